"""How `edge-calibrate fit` scales: python -m benchmarks.reading [ROWS]"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table

CHANNELS = 8
PART = 20_000


def write_recording(path, rows):
    """A reading each second, with an ISO time: half the channels are noise, half follow the day."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print("time", *(f"sensor{at}" for at in range(CHANNELS)), sep=",", file=file)
        for start in range(0, rows, PART):  # A child's peak memory starts from its parent's.
            seconds = np.arange(start, min(start + PART, rows))
            values = rng.normal(20, 1, (len(seconds), CHANNELS))
            values[:, ::2] += 3 * np.sin(2 * np.pi * seconds / 86400)[:, None]
            stamps = (np.datetime64("2026-01-01T00:00:00") + seconds).astype(str)
            line = "%sZ" + ",%.4f" * CHANNELS + "\n"
            file.writelines(
                line % (t, *row) for t, row in zip(stamps, values.tolist(), strict=True)
            )


def measure(*arguments):
    """Seconds on the clock and on the processor, and the peak of memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "calibrate", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes


def scaling_table(folder, most):
    yield "command", "rows", "seconds", "processor seconds", "over the first", "peak MB"
    recording, page, first_s = folder / "recording.csv", folder / "page.html", None
    for rows, runs in ((most // 10, [()]), (most, [(), ("--report", page)])):
        write_recording(recording, rows)
        for flags in runs:
            wall_s, busy_s, megabytes = measure("fit", recording, "-o", folder / "bundle", *flags)
            first_s = first_s or busy_s
            label = f"fit --report ({page.stat().st_size // 1024} KB)" if flags else "fit"
            figures = (f"{figure:.1f}" for figure in (wall_s, busy_s, busy_s / first_s))
            yield label, f"{rows:,}", *figures, f"{megabytes:.0f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
        print_table(f"Fitting {CHANNELS} channels", scaling_table(Path(scratch), rows))

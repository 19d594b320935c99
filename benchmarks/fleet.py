"""Times `fit FOLDER` with one job and with two: python -m benchmarks.fleet [RECORDINGS]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table

ROWS, CHANNELS, ROUNDS = 10_080, 8, 2  # A week, at a reading a minute.


def write_recordings(folder, count):
    header = ",".join(["time", *(f"c{number}" for number in range(CHANNELS))])
    times = 1.78e9 + 60 * np.arange(ROWS)
    for number in range(count):
        table = np.column_stack(
            [times, np.random.default_rng(number).normal(size=(ROWS, CHANNELS))]
        )
        np.savetxt(folder / f"{number}.csv", table, "%.3f", ",", header=header, comments="")


def seconds_for(recordings, jobs):
    """By the clock, from the start of the command to its end."""
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, "-m", "calibrate", "fit", recordings, "-o", output]
        started = time.monotonic()
        subprocess.run([*command, "--jobs", str(jobs)], check=True, capture_output=True)
        return time.monotonic() - started


def table(count):
    yield "recordings", "one job, s", "two jobs, s", "times as fast"
    with tempfile.TemporaryDirectory() as folder:
        write_recordings(Path(folder), count)
        one, two = np.min(
            [[seconds_for(folder, jobs) for jobs in (1, 2)] for _ in range(ROUNDS)], 0
        )
    yield count, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"


if __name__ == "__main__":
    print_table("fleet", table(int(sys.argv[1]) if sys.argv[1:] else 200))

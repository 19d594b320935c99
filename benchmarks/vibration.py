"""How fast the agent watches three axes at 25.6 kHz: python -m benchmarks.vibration [SECONDS]

`replay` reads the bursts from a file. `run` has no bundle, and reads them from a pipe. Both are
timed by the processor, without their start.
"""

import json
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import msgpack
import numpy as np
import psutil

from benchmarks.tables import print_table
from tests.support.processes import Process, module, wait_until

RATE_HZ, AXES, COUNTS_PER_G = 25_600, "xyz", 4096
DIFFERENT = 120  # Bursts. They are learned, and then sent again in a random order.
CONFIG = f"""
[streams.motor]
stdin = true
learn_readings = 100
waveform = {{ counts_per_g = {COUNTS_PER_G} }}
"""
FORMS = {
    "msgpack, whole numbers": (msgpack.packb, 0),
    "msgpack, floats": (lambda one: msgpack.packb(one, use_single_float=True), 4),
    "JSON, whole numbers": (lambda one: json.dumps(one).encode() + b"\n", 0),
    "JSON, four decimals": (lambda one: json.dumps(one).encode() + b"\n", 4),
}


def bursts(rng, window, pack, decimals):
    for _ in range(DIFFERENT):
        samples = rng.normal(0, 0.3, (len(AXES), window))
        samples = samples.round(decimals) if decimals else (COUNTS_PER_G * samples).astype(int)
        yield pack({"rate_hz": RATE_HZ, **dict(zip(AXES, samples.tolist(), strict=True))})


def settled(process):
    """Its processor seconds and resident MB, once it has nothing left to do."""
    wait_until(lambda: process.cpu_percent(0.3) < 5, "the agent to rest")
    return sum(process.cpu_times()[:2]), process.memory_info().rss / 2**20


def processor_s(*arguments):
    before = sum(os.times()[2:4])
    subprocess.run(module(*arguments), check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def replay_s(folder, first, rest):
    short, long, bundle = folder / "short", folder / "long", folder / "bundle"
    short.write_bytes(b"".join(first))
    with long.open("wb") as file:
        file.writelines([*first, *rest])
    processor_s("calibrate", "fit", short, "--counts-per-g", COUNTS_PER_G, "-o", bundle)
    short_s, long_s = (processor_s("edge_agent", "replay", bundle, one) for one in (short, long))
    return long_s - short_s


def run_s(folder, first, rest):
    """With the resident MB after the first bursts, and after each half of the rest."""
    (folder / "agent.toml").write_text(CONFIG)
    with Process(module("edge_agent", "run", "--config", folder / "agent.toml")) as agent:
        process, marks = psutil.Process(agent.popen.pid), []
        for part in (first, rest[: len(rest) // 2], rest[len(rest) // 2 :]):
            agent.popen.stdin.writelines(part)
            agent.popen.stdin.flush()
            agent.wait_for_log("now watching")
            marks.append(settled(process))
        assert agent.end_input() == 0 and not agent.logged("warning"), agent.log
    return marks[2][0] - marks[0][0], [megabytes for _, megabytes in marks]


def table(folder, seconds):
    yield "bursts", "each of", "`replay`, times real time", "`run`", "its MB: start, middle, end"
    rng = np.random.default_rng(0)
    for form, window in product(FORMS, (RATE_HZ, RATE_HZ // 10)):
        first = list(bursts(rng, window, *FORMS[form]))
        rest = [first[at] for at in rng.integers(DIFFERENT, size=seconds * RATE_HZ // window)]
        busy_s, sizes = run_s(folder, first, rest)
        speeds = (f"{seconds / one:.0f}" for one in (replay_s(folder, first, rest), busy_s))
        yield form, f"{window / RATE_HZ:g} s", *speeds, ", ".join(f"{one:.0f}" for one in sizes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        signal_s = int(sys.argv[1]) if sys.argv[1:] else 300
        print_table(f"{signal_s} s of three axes at 25.6 kHz", table(Path(scratch), signal_s))

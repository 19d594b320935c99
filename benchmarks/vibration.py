"""How fast the agent watches three axes at 25.6 kHz: python -m benchmarks.vibration [SECONDS]

A real agent with no bundle reads the bursts from its standard input. It is timed once it has
learned, by its processor time, so that other work on the machine does not count.
"""

import json
import sys
import tempfile
from pathlib import Path

import msgpack
import numpy as np
import psutil

from benchmarks.tables import print_table
from tests.support.processes import Process, module, wait_until

RATE_HZ, AXES, LEARNED = 25_600, "xyz", 100
DIFFERENT = 101  # Bursts, which are sent in a random order.
FORMS = {
    "msgpack, whole numbers": (msgpack.packb, 0),
    "msgpack, doubles": (msgpack.packb, 4),
    "JSON, whole numbers": (lambda one: json.dumps(one).encode() + b"\n", 0),
    "JSON, four decimals": (lambda one: json.dumps(one).encode() + b"\n", 4),
}


def bursts(rng, window, pack, decimals):
    for _ in range(DIFFERENT):
        samples = rng.normal(0, 0.3, (len(AXES), window))
        samples = samples.round(decimals) if decimals else (4096 * samples).astype(int)
        yield pack({"rate_hz": RATE_HZ, **dict(zip(AXES, samples.tolist(), strict=True))})


def settled(process):
    """Its processor seconds and resident MB, once it has nothing left to do."""
    wait_until(lambda: process.cpu_percent(0.3) < 5, "the agent to rest")
    return sum(process.cpu_times()[:2]), process.memory_info().rss / 2**20


def measure(config, window, form, seconds):
    rng = np.random.default_rng(0)
    payloads = list(bursts(rng, window, *FORMS[form]))
    half = seconds * RATE_HZ // window // 2
    with Process(module("edge_agent", "run", "--config", config)) as agent:
        process, marks = psutil.Process(agent.popen.pid), []
        for count in (LEARNED + 20, half, half):
            for at in rng.integers(DIFFERENT, size=count):
                agent.popen.stdin.write(payloads[at])
            agent.popen.stdin.flush()
            agent.wait_for_log("now watching")
            marks.append(settled(process))
        assert agent.end_input() == 0 and not agent.logged("warning"), agent.log
    speed = seconds / (marks[2][0] - marks[0][0])
    return f"{speed:.0f}", *(f"{megabytes:.1f}" for _, megabytes in marks)


def table(folder, seconds):
    yield "bursts", "samples of each axis", "times real time", "MB at the start", "half way", "end"
    config = folder / "agent.toml"
    config.write_text(
        "[streams.motor]\nstdin = true\n"
        f"learn_readings = {LEARNED}\nwaveform = {{ counts_per_g = 4096 }}\n"
    )
    for form in FORMS:
        for window in (2560, 25_600):
            yield form, f"{window:,}", *measure(config, window, form, seconds)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        signal_s = int(sys.argv[1]) if sys.argv[1:] else 300
        print_table(f"{signal_s} s of three axes at 25.6 kHz", table(Path(scratch), signal_s))

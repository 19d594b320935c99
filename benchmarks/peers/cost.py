"""Start-up, calibration and memory on 8 channels. Each contestant has a process of its own."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.peers.contestants import CONTESTANTS
from benchmarks.peers.timing import CHANNELS, REFERENCE, seconds_each

EVERY = 1000


def measure(name):
    rng, started = np.random.default_rng(0), time.process_time()
    contestant = CONTESTANTS[name]()
    loaded = time.process_time()
    contestant.prepare(rng.normal(size=(REFERENCE, CHANNELS)), EVERY)
    calibration = time.process_time() - loaded
    seconds_each(contestant.start(), rng.normal(size=(1000, CHANNELS)))
    peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    calibration = f"{calibration:.2f}" if calibration > 1e-3 else "none"
    return name, f"{loaded - started:.2f}", calibration, round(peak_kb / 1024)


def table():
    yield "detector", "start-up, s", "calibration, s", "peak memory, MB"
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        yield from pool.map(measure, CONTESTANTS)

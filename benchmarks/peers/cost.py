"""Time and memory on 8 channels. Each contestant runs in a process of its own."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.peers.contestants import CONTESTANTS, Ours

CHANNELS, REFERENCE, EVERY = 8, 2000, 1000
BLOCK = 500
BASELINE = "alibi LSDD"
NEVER_ALARMS = 1000  # An alarm would set ours relearning, which is not what is timed here.


def timed(work, *arguments):
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


def seconds_each(take, items, repeats=5):
    """The best of a few rounds, so that other work on the machine counts for little."""

    def feed(part):
        for item in part:
            take(item)

    rounds = np.array_split(items, repeats)
    return min(timed(feed, part)[0] / len(part) for part in rounds)


def measure(name):
    rng = np.random.default_rng(0)
    start_up, contestant = timed(CONTESTANTS[name])
    calibration, _ = timed(contestant.prepare, rng.normal(size=(REFERENCE, CHANNELS)), EVERY)
    ours = isinstance(contestant, Ours)
    take = contestant.start(NEVER_ALARMS if ours else 1)
    readings = 1000 if "KSWIN" in name else 20_000
    single = seconds_each(take, rng.normal(size=(readings, CHANNELS)))
    peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    block = seconds_each(take, rng.normal(size=(200, BLOCK, CHANNELS))) / BLOCK if ours else None
    return start_up, calibration, single, block, peak_kb / 1024


def measure_all():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return dict(zip(CONTESTANTS, pool.map(measure, CONTESTANTS), strict=True))


def table(costs):
    yield (
        "detector",
        "start-up, s",
        "calibration, s",
        "one reading, µs",
        "in blocks, µs",
        "peak memory, MB",
    )
    _, base_calibration, base_single, _, _ = costs[BASELINE]
    for name, (start_up, calibration, single, block, peak_mb) in costs.items():
        yield (
            name,
            f"{start_up:.2f}",
            f"{calibration:.2f} ({base_calibration / calibration:.3g}×)"
            if calibration > 1e-3
            else "none",
            f"{single * 1e6:.1f} ({base_single / single:.2g}×)",
            f"{block * 1e6:.2f} ({base_single / block:.0f}×)" if block else "",
            f"{peak_mb:.0f}",
        )


def plot(costs, path):
    from matplotlib.figure import Figure

    bars = {name: cost[2] for name, cost in costs.items()}
    bars |= {f"{name}, in blocks": cost[3] for name, cost in costs.items() if cost[3]}
    names = sorted(bars, key=bars.get, reverse=True)
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    colours = ["#1f6fb2" if name.startswith(("auto", "lsdd")) else "#9aa3ab" for name in names]
    drawn = axes.barh(names, [bars[name] * 1e6 for name in names], color=colours, log=True)
    axes.bar_label(
        drawn, fmt=lambda value: f"{value:.3g}" if value < 100 else f"{value:.0f}", padding=3
    )
    axes.set_xlabel(f"µs for a reading of {CHANNELS} channels (less is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)

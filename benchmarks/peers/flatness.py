"""Whether a reading costs the same whatever the window, and however old the stream."""

import numpy as np

from benchmarks.peers.timing import BLOCK, CHANNELS, seconds_each
from edge_agent.budget import Budget
from edge_agent.detectors import DETECTORS
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor

NAMES = [f"c{number}" for number in range(CHANNELS)]


def aged(reference, readings, **options):
    """A monitor that has seen so many readings, all from its own reference so that it is quiet."""
    monitor = Monitor(fit_bundle(reference, NAMES, false_alarms=Budget(1e12), **options))
    rng = np.random.default_rng(1)
    for _ in range(readings // 10_000):
        monitor.update(rng.choice(reference, 10_000))
    return monitor


def ratios(first, second, reference):
    """The cost of the second monitor over the first, singly and in blocks. They take turns."""
    rng = np.random.default_rng(2)
    for shape in ((1000,), (5, BLOCK)):
        rounds = [
            [seconds_each(one.update, items) for one in (first, second)]
            for items in rng.choice(reference, (5, *shape))
        ]
        least = np.min(rounds, axis=0)
        yield f"{least[1] / least[0]:.2f}"
    if first.status()["changes"] or second.status()["changes"]:
        raise RuntimeError("an alarm set a monitor relearning, which would flatter the timing")


def table():
    yield "cost of", "over", "one reading", "in blocks"
    reference = np.random.default_rng(0).normal(size=(30_000, CHANNELS))
    narrow, wide = (
        aged(reference, 20_000, detector="lsdd-inc", settings={"window": window, "centres": "100"})
        for window in ("100", "10000")
    )
    yield "`lsdd-inc`, window 10,000", "window 100", *ratios(narrow, wide, reference)
    for name in DETECTORS:
        young, old = (aged(reference, age, detector=name) for age in (10_000, 1_000_000))
        yield f"`{name}` after a million", "after 10,000", *ratios(young, old, reference)

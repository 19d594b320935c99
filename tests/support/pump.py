"""A made-up pump of three channels, whose flow steps when a test wants it to."""

from functools import cache

import numpy as np

from edge_agent.budget import Budget
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor

CHANNELS = ("flow", "pressure", "temperature")
START_S = 1_772_000_000


def readings(*stretches, seed=1):
    """Each stretch is (count, steps): that many readings, with the flow that many steps up."""
    steps = np.concatenate([np.full(count, float(level)) for count, level in stretches])
    values = np.random.default_rng(seed).normal((32, 2.4, 61), (0.5, 0.03, 0.2), (len(steps), 3))
    values[:, 0] += 5 * steps
    return values.round(4)


def lines(values):
    return [",".join(map(repr, row)).encode() for row in values.tolist()]


@cache
def bundle(seed=0, detector="auto"):
    values = readings((3000, 0), seed=100 + seed)
    times = START_S + np.arange(len(values))
    budget = Budget.parse("1/1e9")
    return fit_bundle(values, CHANNELS, times, detector=detector, false_alarms=budget)


def expected(values, of=None):
    """What the Monitor makes of these readings with no edges around it."""
    return gist(Monitor(of or bundle()).update(values))


def gist(events):
    return [(one["event"], one["index"], one["onset_index"], one["channels"]) for one in events]

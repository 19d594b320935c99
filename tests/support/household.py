"""Devices of a home, as (seconds from the start, values)."""

import numpy as np

HOUR, DAY = 3600, 86400


def room(days):
    rng, times = np.random.default_rng(0), np.arange(0, days * DAY, 300.0)
    wander = np.convolve(rng.normal(0, 0.05, len(times) + 99), np.ones(100), "valid")
    return times, (21 + np.sin(2 * np.pi * times / DAY) + wander).round(1)


def freezer(days):
    """It cycles by two degrees, and defrosts for 25 minutes every 17 hours."""
    times = np.arange(0, days * DAY, 300.0)
    noise = np.random.default_rng(0).normal(0, 0.1, len(times))
    return times, (-19 + np.sin(times / 500) + 10 * (times % (17 * HOUR) >= 16.6 * HOUR) + noise)


def sump(days):
    """The changes of a pump that runs for half a minute about every five hours."""
    starts = np.random.default_rng(0).uniform(4 * HOUR, 6 * HOUR, int(days * 4.8)).cumsum()
    run = (0, 500), (2, 400), (30, 0)
    return [(0, 0), *((start + at, watts) for start in starts.round() for at, watts in run)]


def on_change(changes, days, heartbeat_s=600):
    """A device that reports each (time, value) at once, and repeats it at every heartbeat."""
    at, values = np.array(sorted(changes), float).T
    times = np.union1d(at, np.arange(0, days * DAY, heartbeat_s))
    return times, values[at.searchsorted(times, "right") - 1]

"""Finds where a channel comes back after a pause, whether of the stream or of its own values."""

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c

LONGEST_PAUSE = 1e12


def usual_period(times: Array) -> float:
    """The median time between readings, or 0 if they have no times or mostly share them."""
    return max(median_of(np.diff(times)), 0.0)


def is_regular(
    values: Array, times: Array, period_s: float, last_time_s: float, waited: Array
) -> bool:
    """A quick way to know that `pauses` would find nothing of note."""
    if np.count_nonzero(np.isnan(values)) or np.count_nonzero(waited):
        return False
    longest_s = c.SHORTEST_GAP * period_s
    return not period_s or not (
        abs(times[0] - last_time_s) > longest_s
        or np.count_nonzero(abs(times[1:] - times[:-1]) > longest_s)
    )


def pauses(
    values: Array, times: Array, period_s: float, last_time_s: float, waited: Array
) -> tuple[Array, Array]:
    """How many periods each of (channels, readings) came after the channel's last value.

    A missing value has 0. `waited`, and the second result, is how long each channel has gone
    without a value at the start and at the end.
    """
    steps = np.ones(len(times))
    if period_s:
        earlier = np.concatenate([[last_time_s], times[:-1]])
        steps = np.minimum(np.fmax(np.abs(times - earlier) / period_s, 1), LONGEST_PAUSE)
    missing = np.isnan(values)
    if not missing.any() and not waited.any():
        return steps[None], waited
    clock = np.cumsum(steps)
    seen = np.hstack([-waited[:, None], np.where(missing, -np.inf, clock)])
    seen = np.maximum.accumulate(seen, axis=1)
    return np.diff(seen, axis=1), np.minimum(clock[-1] - seen[:, -1], LONGEST_PAUSE)


def usual_limits(found: Array, channels: int) -> Array:
    """For each channel, the pause beyond which the recording says little about what follows."""
    ordered = [np.sort(row[row > 0]) for row in found]
    usual = [row[len(row) * 99 // 100] if len(row) else 1.0 for row in ordered]
    return np.maximum(c.SHORTEST_GAP, 1.5 * np.array(usual)) * np.ones(channels)

"""Measures of one channel's short-term noise that spikes, steps and quantisation do not fool."""

import math

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c


def present(column: Array) -> Array:
    return column[~np.isnan(column)]


def median_of_five(values: Array) -> tuple[Array, Array]:
    """Along the last axis: the running median, and the gap between the two before and after."""
    low = np.minimum(values[..., :-1], values[..., 1:])
    high = np.maximum(values[..., :-1], values[..., 1:])
    # Of the four neighbours, these are the middle two, in either order.
    one, other = np.maximum(low[..., :-3], low[..., 3:]), np.minimum(high[..., :-3], high[..., 3:])
    raised = np.maximum(values[..., 2:-2], np.minimum(one, other))
    return np.minimum(raised, np.maximum(one, other)), np.maximum(one - other, 0)


def trimmed_rms(values: Array) -> float:
    """The root mean square, without the few values that dwarf the rest."""
    size = np.sort(np.abs(present(values)))
    if not len(size):
        return 0.0
    usual = size[int(0.95 * (len(size) - 1))]
    kept = size[size <= c.OUTLIER * usual]
    return float(np.sqrt(np.mean(kept**2)))


def short_term_noise(column: Array) -> float:
    """From successive differences: for independent readings, their standard deviation."""
    return trimmed_rms(np.diff(present(column))) / np.sqrt(2)


def quantum(column: Array) -> tuple[float, float]:
    """The sensor's step, and how coarse that is: 1 if it hardly moves, 0 if noise dithers it."""
    steps = np.abs(np.diff(present(column)))
    moves = steps[steps > 0]
    if not len(moves):
        return 0.0, 1.0
    return median_of(moves), float(np.clip(1 - len(moves) / len(steps) / c.DITHERED, 0, 1))


def smallest_unit(column: Array) -> float:
    """A stand-in for the noise of a constant channel, above the rounding of its value."""
    return max(1e-11 * abs(median_of(column)), 1e-12)


def centre_of(column: Array) -> float:
    """The mean, with spikes pulled in. A median would leap about on a channel with two modes."""
    ordered = np.sort(present(column))
    if not len(ordered):
        return 0.0
    middle, edge = ordered[len(ordered) // 2], len(ordered) // 5
    reach = 2 * (ordered[-1 - edge] - ordered[edge])
    return float(middle + np.clip(ordered - middle, -reach, reach).mean())


def autocorrelation(levels: Array) -> float:
    """At a lag of one reading."""
    centred = levels - levels.mean()
    return float(np.clip(centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300), -0.9, 1))


def deviations(residuals: Array) -> Array:
    """The standard deviation of each row, from percentiles so that spikes do not count."""
    ordered = [np.sort(present(row)) for row in residuals]
    return np.array(
        [(o[len(o) * 19 // 20] - o[len(o) // 20]) / 3.29 if len(o) else 0 for o in ordered]
    )


def strictness(false_alarms: float, period_s: float) -> float:
    """A factor for margins that rest on no distribution. It is 1 at one false alarm in 30 days.

    Daily extremes have about an exponential tail, so it grows as the logarithm of the interval.
    Below ten days it stops shrinking, as a wandering channel sets new records all the time.
    """
    days = (period_s / c.DAY_S if period_s else 1 / c.UNTIMED_DAY) / false_alarms
    return math.log1p(max(days, 10) / c.RANGE_SHARE) / math.log1p(30 / c.RANGE_SHARE)

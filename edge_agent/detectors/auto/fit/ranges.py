"""Measures the range of a recording, and the margin that the budget asks for."""

import math

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.families.ranges import Range, ends_of
from edge_agent.detectors.auto.robust import quantum, short_term_noise, smallest_unit


def strictness(false_alarms: float, period_s: float) -> float:
    """A factor for margins that rest on no distribution. It is 1 at one false alarm in 30 days.

    Daily extremes have about an exponential tail, so it grows as the logarithm of the interval.
    Below ten days it stops shrinking, as a wandering channel sets new records all the time.
    """
    days = (period_s / c.DAY_S if period_s else 1 / c.UNTIMED_DAY) / false_alarms
    return math.log1p(max(days, 10) / c.RANGE_SHARE) / math.log1p(30 / c.RANGE_SHARE)


def fit_range(values: Array, times: Array, period_s: float, false_alarms: float) -> Range:
    days = len(times) / c.UNTIMED_DAY
    if period_s:  # An outage shows nothing of the range.
        days = np.clip(np.diff(times[~np.isnan(times)]) / c.DAY_S, 0, c.RANGE_SLOT_DAYS).sum()
    least = [
        max(
            c.RANGE_LEAST_STEPS * quantum(column)[0],
            c.RANGE_LEAST_NOISES * short_term_noise(column),
            smallest_unit(column),
        )
        for column in values
    ]
    margin = c.RANGE_MARGIN * strictness(false_alarms, period_s)
    return Range(ends_of(values), float(days), margin, np.array(least))

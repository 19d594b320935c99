"""Weighs readings by the clock, as a device that reports only on change calls for."""

from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c


class Pace(NamedTuple):
    """A reading is late after `late_after_s`. Its value holds for up to `longest_gap_s`."""

    late_after_s: float
    longest_gap_s: float
    is_regular: bool

    @classmethod
    def of(cls, times: Array) -> Self:
        intervals = np.diff(times)
        intervals = np.sort(intervals[intervals > 0])
        if not len(intervals):
            return cls(c.OFF, 0.0, True)
        percentiles = intervals[(len(intervals) - 1) * np.array([1, 10, 90, 99]) // 100]
        shortest_s, short_s = np.maximum(1.5 * percentiles[:2], c.SOONEST_LATE_S).tolist()
        long_s, longest_s = percentiles[2:].tolist()
        return cls(shortest_s, c.SHORTEST_GAP * longest_s, long_s <= short_s)

    def weights(self, times: Array) -> Array:
        """For how long each reading held. An outage counts for nothing."""
        held_s = np.diff(times, append=times[-1:])
        return held_s * ((held_s > 0) & (held_s <= self.longest_gap_s))


def span_s(times: Array) -> float:
    """NaN if there are no times."""
    return float(np.fmax.reduce(times) - np.fmin.reduce(times))


def quantiles(values: Array, weights: Array, shares: list[float]) -> list[float]:
    """The values below which these shares of the weight lie."""
    order = values.argsort()
    totals = weights[order].cumsum()
    found: list[float] = values[order[totals.searchsorted(np.array(shares) * totals[-1])]].tolist()
    return found


def starts_by_itself(starts_s: Array) -> bool:
    """Whether it starts at all hours, or by a timer. One that people start may rest for days."""
    if len(starts_s) < c.DUTY_FEWEST_PHASES:
        return False
    intervals = np.diff(starts_s)
    if intervals.max() <= c.TIMER_WITHIN * intervals.min():
        return True
    hours = np.bincount((starts_s % c.DAY_S // 3600).astype(np.intp), minlength=24)
    quarters = np.convolve(np.r_[hours, hours[:5]], np.ones(6), "valid")
    return bool(quarters.min() >= c.QUIETEST_QUARTER * len(starts_s))

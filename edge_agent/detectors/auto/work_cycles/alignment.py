"""Lays one cycle over the usual one, by a shift and a stretch.

A cycle's *window* is its readings as (channels, readings), from a little before its trigger. It is
compared with others at fixed *points*. A point near a missing value is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, mean_of
from edge_agent.detectors.auto import constants as c

_GRID = np.linspace(-1, 1, 5)
_SHIFTS, _STRETCHES = (one.ravel() for one in np.meshgrid(_GRID, _GRID))
_ROUNDS, _ZOOM = 7, 0.45  # The last grid resolves a two-hundredth of a point.


class Geometry(NamedTuple):
    """How a cycle of `length` readings is cut. A point is the mean of `stride` readings.

    The trigger fires `lead` points after the machine has begun to move.
    """

    length: int
    period_s: float
    lead: int = 0

    @property
    def stride(self) -> int:
        return math.ceil(self.length / c.WORK_POINTS)

    @property
    def offsets(self) -> Array:
        """Of the points, in readings from the trigger. Two come before the start, for its edge."""
        return (np.arange(self.length // self.stride) - 2.0 - self.lead) * self.stride

    @property
    def seconds(self) -> Array:
        """Of the points, from the cycle's start."""
        return ((self.offsets + self.lead * self.stride) * self.period_s).round(9)

    @property
    def before(self) -> int:
        return math.ceil((5 + self.lead * (1 + c.WORK_STRETCH)) * self.stride)

    @property
    def after(self) -> int:
        return math.ceil((self.length - self.lead * self.stride) * (1 + c.WORK_STRETCH))

    @property
    def holdoff(self) -> int:
        """A crossing sooner than this is part of the cycle, and starts none."""
        return int(self.length * (1 - 3 * c.WORK_STRETCH))

    def window(self, values: Array, times: Array) -> Array | None:
        """Smoothed, with NaN for lost readings. None if the start fell in a gap.

        The readings after a lost one all come late. After a delayed one they soon catch up.
        """
        count = len(times)
        lateness = times / self.period_s - np.arange(count)
        lasting = np.fmin.accumulate(lateness[::-1])[::-1]
        lost = np.nan_to_num(np.diff(lasting, prepend=np.nan)).round()
        if lost[self.before] > self.stride:
            return None
        places = np.arange(count) + lost.cumsum() - lost[: self.before + 1].sum()
        width = int(min(places[-1] + 1, self.before + self.after))
        kept = (places >= 0) & (places < width)
        window = np.full((len(values), width), np.nan)
        window[:, places[kept].astype(np.intp)] = values[:, kept]
        if self.stride == 1:
            return window
        padded = np.pad(window, ((0, 0), (self.stride // 2, (self.stride - 1) // 2)), "edge")
        return mean_of(np.lib.stride_tricks.sliding_window_view(padded, self.stride, axis=1), 2)

    def sampled(self, window: Array, shifts: Array, stretches: Array) -> Array:
        """At the points, as (trials, channels, points). The last value holds.

        It is a quadratic B-spline, which blurs an edge alike wherever it falls between readings.
        """
        places = self.before + shifts[:, None] + self.offsets * stretches[:, None]
        nearest = places.round()
        rows = np.clip([nearest - 1, nearest, nearest + 1], 0, window.shape[1] - 1).astype(np.intp)
        part = places - nearest
        shares = np.array([(0.5 - part) ** 2 / 2, 0.75 - part**2, (0.5 + part) ** 2 / 2])
        found: Array = (window[:, rows] * shares).sum(axis=1)
        return found.transpose(1, 0, 2)

    def unaligned(self, window: Array, shift: float = 0.0, stretch: float = 1.0) -> Array:
        """As (channels, points)."""
        return self.sampled(window, np.array([shift]), np.array([stretch]))[0]

    def aligned(self, window: Array, usual: Array, weights: Array) -> Array:
        """The cycle at the shift and stretch that suit `usual` best, as (channels, points).

        Errors count by their logarithm and not their square, so that a fault at one moment is not
        explained away by moving all others. Each channel's level is left out of it.
        """
        shift, stretch = 0.0, 1.0
        for zoom in _ZOOM ** np.arange(_ROUNDS):
            shifts = shift + _SHIFTS * zoom * self.stride
            stretches = stretch + _STRETCHES * zoom * c.WORK_STRETCH * (1 - _ZOOM)
            errors = self.sampled(window, shifts, stretches) - usual
            errors -= mean_of(errors, 2)[..., None]
            costs = mean_of(np.log1p(np.abs(errors) * weights[:, None]), 2)
            best = np.nansum(costs, axis=1).argmin()
            shift, stretch = shifts[best], stretches[best]
        return self.unaligned(window, shift, stretch)


def level_of(residuals: Array) -> Array:
    """Their median along the last axis, so that a few points cannot move it. NaN if none."""
    counts = np.count_nonzero(~np.isnan(residuals), axis=-1)[..., None]
    middle = np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    found: Array = np.take_along_axis(np.sort(residuals), middle, axis=-1).mean(axis=-1)
    return found

"""Lays one cycle over the usual one, by a shift and a stretch.

A cycle's *window* is its readings as (channels, readings), from a little before its trigger. It is
compared with others at fixed *points*. A point near a missing value is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, mean_of
from edge_agent.detectors.auto import constants as c

_TAPS = np.arange(-3, 4)[:, None, None]
# Pairs of a shift and a stretch, each as a share of the most that it may be.
_GRID = np.array([(shift, stretch) for shift in (-1, 0, 1) for stretch in range(-4, 5)]) / 4
_NUDGES = np.array([(0, 0), (1e-3, 0), (0, 1e-3)])
_STEPS = 8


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
        return math.ceil((7 + self.lead * (1 + c.WORK_STRETCH)) * self.stride)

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

        A Gaussian of one reading blurs an edge alike wherever it falls between two readings.
        """
        places = self.before + shifts[:, None] + self.offsets * stretches[:, None]
        near = places.round() + _TAPS
        shares = np.exp(-((near - places) ** 2) / 2)
        rows = np.clip(near, 0, window.shape[1] - 1).astype(np.intp)
        found: Array = np.einsum("cnst,nst->cst", window[:, rows], shares / shares.sum(axis=0))
        return found.transpose(1, 0, 2)

    def unaligned(self, window: Array, shift: float = 0.0, stretch: float = 1.0) -> Array:
        """As (channels, points)."""
        return self.sampled(window, np.array([shift]), np.array([stretch]))[0]

    def aligned(self, window: Array, usual: Array, weights: Array) -> Array:
        """The cycle at the shift and stretch that suit `usual` best, as (channels, points).

        A grid finds them roughly, and Gauss-Newton steps refine them. The loss is Cauchy's and not
        the square, so that a fault at one moment is not explained away by moving all others.
        """
        reach = np.array([2.0 * self.stride, c.WORK_STRETCH])

        def errors_at(trials: Array) -> Array:
            shifts, stretches = (trials * reach).T
            errors = self.sampled(window, shifts, 1 + stretches) - usual
            return (errors - level_of(errors)[..., None]) * weights[:, None]

        best = _GRID[np.nansum(mean_of(np.log1p(errors_at(_GRID) ** 2), 2), axis=1).argmin()]
        for _ in range(_STEPS):
            errors, *nudged = np.nan_to_num(errors_at(best + _NUDGES)).reshape(3, -1)
            slopes = np.clip((nudged - errors) / _NUDGES.max(), -1e9, 1e9)
            weighted = slopes / (1 + errors**2)
            step = np.linalg.solve(weighted @ slopes.T + np.eye(2), weighted @ errors)
            best = np.clip(best - step, -1, 1)
        return self.unaligned(window, best[0] * reach[0], 1 + best[1] * reach[1])


def level_of(residuals: Array) -> Array:
    """Their median along the last axis, so that a few points cannot move it. NaN if none."""
    counts = np.count_nonzero(~np.isnan(residuals), axis=-1)[..., None]
    middle = np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    found: Array = np.take_along_axis(np.sort(residuals), middle, axis=-1).mean(axis=-1)
    return found

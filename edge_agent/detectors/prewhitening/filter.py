"""The whitening filter: what neither the hour nor the last reading predicts is the innovation.

On its own such a filter hides faults, so two bounds limit how it follows a channel. A step would
show in one innovation only, so a reading beyond the *gate* is not followed for a while, as in a
Kalman filter. A ramp would not show at all, so nothing is followed beyond the channel's *range*.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.auto.constants import DAY_S
from edge_agent.detectors.auto.contrasts.expectation.baseline import profile_at
from edge_agent.stored import bounded, optional, shaped

_HUGE = 100 * LARGEST_READING
GATE = 1.5  # Times the largest healthy innovation. For Gaussian noise that is five deviations.


def gate_for(innovations: Array) -> Array:
    """A constant channel has none: the test itself alarms at any move of it."""
    largest = np.abs(innovations).max(axis=0)
    return np.where(largest > 0, GATE * largest, _HUGE)


@dataclass
class FilterState:
    """`previous` is the residual last followed, and `rejected` counts the readings since."""

    previous: Array = shaped("previous", "channels", low=-4 * _HUGE, high=4 * _HUGE, gaps=True)
    rejected: Array = shaped("rejected", "channels", dtype=np.int64, low=0, high=2**20)
    last_time_s: float = optional("last_time_s", -1e12, 1e12)

    @classmethod
    def empty(cls, channels: int) -> Self:
        return cls(np.full(channels, np.nan), np.zeros(channels, np.int64), math.nan)


@dataclass(frozen=True)
class Filter:
    """A residual is a reading less its `centre` and its `daily` profile.

    A `coefficient` of 1 takes first differences, for a channel that wanders. `ends` are the lowest
    and highest recorded residuals, and the filter follows a `margin` beyond them. It rejects up to
    `patience` readings in a row whose innovations lie beyond the `gate`.
    """

    centre: Array = shaped("centre", "channels", low=-_HUGE, high=_HUGE)
    daily: Array = shaped("daily", "channels, slots", dtype=np.float32, low=-_HUGE, high=_HUGE)
    coefficient: Array = shaped("coefficient", "channels", low=-1, high=1)
    ends: Array = shaped("ends", "2, channels", low=-_HUGE, high=_HUGE)
    margin: Array = shaped("margin", "channels", low=0, high=_HUGE)
    gate: Array = shaped("gate", "channels", low=0, high=_HUGE)
    patience: int = bounded("patience", 0, 2**20)
    longest_gap_s: float = bounded("longest_gap_s", 0, 1e14)

    @cached_property
    def wanders(self) -> Array:
        return self.coefficient == 1

    @cached_property
    def bounds(self) -> Array:
        """Of the residuals that are followed, as (2, channels)."""
        return self.ends + np.array([-self.margin, self.margin])

    def at_any_hour(self, residuals: Array) -> Array:
        """The lowest and highest readings that these lowest and highest residuals can mean."""
        swing = [self.daily.min(axis=1, initial=0), self.daily.max(axis=1, initial=0)]
        return self.centre + residuals + np.array(swing)

    def cycle(self, times: Array) -> Array:
        """What the hour adds, as (readings, channels)."""
        if not self.daily.size:
            return np.zeros((len(times), len(self.centre)))
        return profile_at(self.daily, DAY_S, times).T

    def residuals(self, values: Array, times: Array) -> Array:
        left = values - self.centre
        return left - self.cycle(times) if self.daily.size else left

    def innovations(
        self, residuals: Array, times: Array, state: FilterState | None = None
    ) -> tuple[Array, FilterState]:
        """Of at least one reading, and the state after them. `state` is not changed."""
        state = state or FilterState.empty(len(self.centre))
        low, high = self.bounds
        previous, is_first = self._previous(residuals, times, state)
        out = residuals - self.coefficient * np.minimum(np.maximum(previous, low), high)
        after = FilterState(residuals[-1].copy(), np.zeros_like(state.rejected), float(times[-1]))
        if (is_far := np.abs(out) > self.gate).any():
            for channel in np.flatnonzero(is_far.any(axis=0)).tolist():
                first = int(is_far[:, channel].argmax())
                begun = previous[first, channel], 0 if first else state.rejected[channel]
                out[first:, channel], after.previous[channel], after.rejected[channel] = (
                    self._gated(channel, residuals[first:, channel], is_first[first:], *begun)
                )
        return np.minimum(np.maximum(out, -LARGEST_READING), LARGEST_READING), after

    def ungated(self, residuals: Array, times: Array) -> Array:
        """The innovations of a filter that follows every reading: a channel's own noise."""
        previous, _ = self._previous(residuals, times, FilterState.empty(len(self.centre)))
        return residuals - self.coefficient * previous

    def _previous(self, residuals: Array, times: Array, state: FilterState) -> tuple[Array, Array]:
        """The first reading, also of those after an outage, stands in for the one before it."""
        previous = np.concatenate([state.previous[None], residuals[:-1]])
        is_first = times - np.append(state.last_time_s, times[:-1]) > self.longest_gap_s
        is_first[0] |= math.isnan(state.previous[0])
        previous[is_first] = residuals[is_first]
        return previous, is_first

    def _gated(
        self, channel: int, residuals: Array, is_first: Array, previous: float, rejected: int
    ) -> tuple[list[float], float, int]:
        """Reading by reading, as each rejection changes the next prediction."""
        terms = self.coefficient, *self.bounds, self.gate
        coefficient, low, high, gate = (float(one[channel]) for one in terms)
        out = []
        for residual, restarts in zip(residuals.tolist(), is_first.tolist(), strict=True):
            predicted = coefficient * min(max(residual if restarts else previous, low), high)
            # It counts for more with each reading that confirms it, so that a spike is no step.
            innovation, most = residual - predicted, gate * (rejected + 1)
            out.append(min(max(innovation, -most), most))
            is_rejected = abs(innovation) > gate and rejected < self.patience
            previous, rejected = (predicted, rejected + 1) if is_rejected else (residual, 0)
        return out, previous, rejected

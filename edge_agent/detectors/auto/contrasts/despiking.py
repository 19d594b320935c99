"""Replaces a spike by the median of the five values around it. This delays all by two readings."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.detectors.auto.contrasts.expectation.baseline import LARGEST_RESIDUAL
from edge_agent.detectors.auto.robust import median_of_five
from edge_agent.stored import shaped

LAG = 2  # A value is judged once the two after it have arrived.
IN_STEP = LAG + 2  # So many rows without a gap put a value in step with other channels.
WARM_UP = 6  # So many values fill a `Tail`.


@dataclass(frozen=True)
class Tail:
    """The last four values of each channel, and the last two that were cleaned of spikes."""

    values: Array = shaped("values", "channels, 4", low=-LARGEST_RESIDUAL, high=LARGEST_RESIDUAL)
    cleaned: Array = shaped("cleaned", "channels, 2", low=-LARGEST_RESIDUAL, high=LARGEST_RESIDUAL)
    blind: Array = shaped("blind", "channels", dtype=np.int64, low=0, high=WARM_UP)
    unbroken: Array = shaped("unbroken", "channels", dtype=np.int64, low=0, high=WARM_UP)

    @property
    def in_step(self) -> bool:
        return not np.count_nonzero(self.blind) and not np.count_nonzero(self.unbroken - WARM_UP)

    @classmethod
    def empty(cls, channels: int) -> Self:
        none = np.zeros(channels, np.int64)
        return cls(np.zeros((channels, 4)), np.zeros((channels, 2)), none + WARM_UP, none)


class Cleaned(NamedTuple):
    """Each is (channels, readings). `usable` and `aligned` are None where all is so."""

    level: Array
    previous: Array
    earlier: Array
    spike: Array  # How far the value stood out from its neighbours, in units of noise.
    usable: Array | None = None
    aligned: Array | None = None  # The value is from exactly LAG rows back, so it pairs up.


def clean(residuals: Array, tail: Tail, noise: Array, limit: float) -> tuple[Cleaned, Tail]:
    """A spike stands out by `limit` times the noise. Each channel passes over missing values."""
    missing = np.isnan(residuals)
    is_whole = not np.count_nonzero(missing) and tail.in_step
    if not is_whole:
        channel = np.arange(len(residuals))[:, None]
        packed = residuals[channel, np.argsort(missing, axis=1, kind="stable")]
        residuals = np.where(np.isnan(packed), 0.0, packed)
    padded = np.concatenate([tail.values, residuals], axis=1)
    value, (median, step) = padded[:, 2:-2], median_of_five(padded)
    # The allowance grows by the step between the values before and after, so a step stays whole.
    spike = (np.abs(value - median) - step) / noise[:, None]
    level = np.where(spike > limit, median, value)
    levels = np.concatenate([tail.cleaned, level], axis=1)
    if is_whole:
        tail = Tail(padded[:, -4:].copy(), levels[:, -2:].copy(), tail.blind, tail.unbroken)
        return Cleaned(level, levels[:, 1:-1], levels[:, :-2], spike), tail

    seen = np.cumsum(~missing, axis=1)
    total, at = seen[:, -1:], np.maximum(seen - 1, 0)
    usable = ~missing & (seen > tail.blind[:, None])
    unbroken = run_lengths(~missing.T, missing.T, tail.unbroken).T
    cleaned = Cleaned(
        level[channel, at],
        levels[channel, at + 1],
        levels[channel, at],
        spike[channel, at],
        usable,
        usable & (unbroken > IN_STEP),
    )
    return cleaned, Tail(
        padded[channel, total + np.arange(4)],
        levels[channel, total + np.arange(2)],
        np.maximum(tail.blind - total[:, 0], 0),
        np.minimum(unbroken[:, -1], WARM_UP),
    )

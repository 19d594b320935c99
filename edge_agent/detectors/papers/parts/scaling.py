"""Brings channels of any units to mean 0 and deviation 1, and singles out the constant ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.stored import bounded, shaped

# No scaled reading lies further out, which bounds what one glitch can do to a sum.
FARTHEST = 30.0

_SMALLEST_UNIT = 1e-100


@dataclass(frozen=True)
class Scaling:
    """A constant channel has a `gain` of 0, so a statistic sees it as 0 whatever it reads."""

    centre: Array = shaped("centre", "channels", low=-2 * LARGEST_READING, high=2 * LARGEST_READING)
    gain: Array = shaped("gain", "channels", low=0, high=1 / _SMALLEST_UNIT)
    clip: float = bounded("clip", 1, FARTHEST, default=FARTHEST)

    @classmethod
    def fit(cls, values: Array, each_channel: bool = True) -> Self:
        """Without `each_channel` all share one unit, which keeps the shape of the cloud."""
        centre, unit = np.array([_centre_and_unit(column) for column in values.T]).T
        varies = unit > 0
        if not each_channel:
            unit = np.full_like(unit, unit.max())
        return cls(centre.copy(), varies / np.maximum(unit, _SMALLEST_UNIT))

    @cached_property
    def constant(self) -> Array:
        """The numbers of the constant channels."""
        return np.flatnonzero(self.gain == 0)

    @property
    def varying(self) -> int:
        """How many channels vary, but at least 1."""
        return max(len(self.gain) - len(self.constant), 1)

    def apply(self, values: Array) -> Array:
        scaled = (values - self.centre) * self.gain
        return np.minimum(np.maximum(scaled, -self.clip, out=scaled), self.clip, out=scaled)

    def undo(self, scaled: Array) -> Array:
        return self.centre + scaled / np.maximum(self.gain, _SMALLEST_UNIT)


def _centre_and_unit(column: Array) -> tuple[float, float]:
    ordered = np.sort(column)
    if ordered[0] == ordered[-1]:
        return ordered[0], 0.0
    trim = max(len(ordered) // 100, 1)
    low, high = ordered[trim], ordered[-trim - 1]
    if high > low:  # A few wild readings would set the unit, and flatten all the rest.
        ordered = np.clip(ordered, low - 2 * (high - low), high + 2 * (high - low))
    return ordered.mean(), max(ordered.std(), _SMALLEST_UNIT)

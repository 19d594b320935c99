"""The columns of the contrast tests: four groups with one for each channel, then one for each pair.

A row of features holds those columns, then each pair's energy, then a weight for each channel and
each pair, which says whether it had a value.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.stored import bounded, shaped

LEVEL, SPREAD, GLITCHES, PEAKEDNESS, RELATION = range(5)
GROUP_NAMES = ("level", "spread", "glitches", "peakedness", "relation")
GROUPS = RELATION  # How many groups have a column for each channel.


@dataclass(frozen=True)
class Layout:
    channels: int = bounded("channels", 1, 2**16)
    pairs: Array = shaped("pairs", "pairs, 2", dtype=np.int64, low=0, high=2**16)

    def __post_init__(self) -> None:
        if (self.pairs >= self.channels).any() or len(self.pairs) > max(
            c.MOST_PAIRS, self.channels
        ):
            raise ValueError("its pairs do not suit its channels")

    @cached_property
    def columns(self) -> int:
        return GROUPS * self.channels + len(self.pairs)

    @cached_property
    def width(self) -> int:
        """Of a row of features."""
        return self.columns + self.channels + 2 * len(self.pairs)

    @cached_property
    def groups(self) -> Array:
        """The group of each column."""
        return np.repeat(np.arange(GROUPS + 1), [self.channels] * GROUPS + [len(self.pairs)])

    @cached_property
    def owners(self) -> Array:
        """(columns, 2): the channels that each column depends on."""
        channels = np.tile(np.arange(self.channels), GROUPS)
        return np.vstack([np.column_stack([channels, channels]), self.pairs])

    @cached_property
    def pair_indices(self) -> Array:
        # On a 32-bit processor `take` refuses the int64 in which the pairs are stored.
        return self.pairs.T.astype(np.intp)

    @cached_property
    def weight_of(self) -> Array:
        """For each column, which of the weights is its own."""
        own = np.tile(np.arange(self.channels), GROUPS)
        return np.r_[own, self.channels + np.arange(len(self.pairs))]

    @cached_property
    def divisor_of(self) -> Array:
        """For each column, the feature that it is divided by: its weight, or its pair's energy."""
        pairs = len(self.pairs)
        own = self.columns + pairs + self.weight_of[: GROUPS * self.channels]
        return np.r_[own, self.columns + np.arange(pairs)]

    def columns_of(self, channels: Array) -> Array:
        """Which columns depend on any of these channels."""
        return channels[self.owners[:, 0]] | channels[self.owners[:, 1]]

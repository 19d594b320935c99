"""The test for a drift so slow that the running baselines would follow it.

A long average is compared with an anchor that stays put until a change is relearned.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import scales
from edge_agent.detectors.auto.features import LEVEL, RELATION, SPIKES, SPREAD, Texture
from edge_agent.detectors.auto.plan import OFF
from edge_agent.stored import shaped

_SMALLEST_EFFECT = {SPREAD: 0.5, SPIKES: 0.7, RELATION: 0.4}
_DEVIATIONS = 8.0
_PARTS = 8


@dataclass(frozen=True)
class Drift:
    """The band widens as a random walk would, by `growth` of its square for each reading.

    An anchor of NaN is yet to be set.
    """

    anchor: Array = shaped("anchor", "columns", low=-OFF, high=OFF, gaps=True)
    band: Array = shaped("band", "columns", low=1e-9, high=OFF)
    growth: Array = shaped("growth", "columns", low=0, high=1)

    @classmethod
    def fit(cls, blocks: Array, readings: int, deviation: Array, texture: Texture) -> Self:
        """`blocks` holds the features' means over consecutive stretches of the recording."""
        channels, groups, pairs = len(deviation), texture.groups, len(texture.pairs)
        rows = scales.weight_rows(channels, pairs)

        def spread_among(means: Array) -> tuple[Array, Array]:
            values, weights = scales.statistics(means, texture)
            usable = (weights > 0.5 * weights.mean(axis=0))[:, rows]
            squares = (values - anchor) ** 2 * usable
            variance = squares.sum(axis=0) / np.maximum(usable.sum(axis=0) - 1, 1)
            return np.sqrt(variance), np.sqrt(squares.max(axis=0))

        anchor, weight = scales.statistics(blocks.mean(axis=0), texture)
        among_blocks, furthest = spread_among(blocks)
        parts = np.array_split(blocks, min(_PARTS, len(blocks)))
        among_parts, _ = spread_among(np.array([part.mean(axis=0) for part in parts]))

        smallest = np.array([_SMALLEST_EFFECT.get(group, OFF / 2) for group in groups.tolist()])
        smallest[groups == LEVEL] = deviation
        band = smallest + np.maximum(_DEVIATIONS * among_blocks, 2 * furthest)
        band[weight[rows] == 0] = OFF
        wandering = np.clip((among_parts / smallest - 0.3) / 0.4, 0, 1) ** 2
        return cls(anchor, np.minimum(band, OFF), np.minimum(6 * wandering / readings, 1))

    def widened(self, columns: Array, factor: float) -> Self:
        return replace(self, band=np.minimum(self.band * np.where(columns, factor, 1), OFF))

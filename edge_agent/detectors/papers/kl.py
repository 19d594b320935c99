"""The Kullback-Leibler distance on clusters: a change in how often each state occurs.

k-means cuts the space into cells, and a sliding window's shares of the cells are held against the
training's. Section 2.1 of Kuncheva, "Change detection in streaming multivariate data using
likelihood detectors".
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from edge_agent.arrays import Array
from edge_agent.detectors.papers.parts import clusters
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.detectors.papers.parts.sliding import (
    SlidingModel,
    SlidingSettings,
    simulated_threshold,
)
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class KlSettings(SlidingSettings):
    clusters: int = bounded("clusters", 1, clusters.MOST_CLUSTERS, default=7)


@dataclass(frozen=True)
class Cells:
    """One cell for each centre, and a last one for all that is beyond `radius` from every centre.

    Distances are Mahalanobis's, under the clusters' pooled covariance, so `centres` are whitened
    already. Without the last cell, readings could run off any distance and stay in the commonest.
    """

    whitening: Array = shaped("whitening", "channels, channels", low=-1e7, high=1e7)
    centres: Array = shaped("centres", "clusters, channels", low=-1e12, high=1e12)
    radius: float = bounded("radius", 0, 1e12)

    @classmethod
    def fit(cls, points: Array, count: int, rng: Generator) -> Self:
        centres = clusters.k_means(points, count, rng)
        whitening = clusters.pooled_whitening(points, centres)
        centres = centres @ whitening
        squares = np.sort(clusters.squared_distances(points @ whitening, centres).min(axis=0))
        return cls(whitening, centres, 2 * math.sqrt(squares[len(squares) * 995 // 1000]) + 1e-6)

    def members(self, points: Array) -> Array:
        """(points, cells), with 1 in each point's cell."""
        # A matrix product may round differently in blocks of other sizes, and so break a tie.
        whitened = np.zeros(points.shape)
        for column, row in zip(points.T, self.whitening, strict=True):
            whitened += column[:, None] * row
        squares = clusters.squared_distances(whitened, self.centres)
        squares = np.vstack([squares, np.full(len(points), self.radius**2)])
        return np.eye(len(squares))[squares.argmin(axis=0)]


def divergence(reference: Array, trained_on: int, excess: Array, window: int) -> Array:
    """Equation (1), for windows whose counts exceed the `reference` shares by `excess`."""
    # Half a training reading is added to each cell, so that none is impossible.
    before = (reference * trained_on + 0.5) / (trained_on + 0.5 * len(reference))
    after = np.maximum(reference + excess / window, 1e-300)
    return (after * np.log(after / before)).sum(axis=1)


@dataclass(frozen=True)
class Kl(SlidingModel):
    usual_false_alarms: ClassVar[float] = 1e-5

    settings: KlSettings = stored("settings")
    reference: Array = shaped("reference", "features", low=0, high=1)
    trained_on: int = bounded("trained_on", 1, 10**12)
    cells: Cells = stored("cells", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < len(self.cells.centres) == len(self.reference) - 1 <= clusters.MOST_CLUSTERS:
            raise ValueError("each cell needs one share")

    @classmethod
    def learn(cls, settings: KlSettings, sample: Sample) -> Self:
        cells = Cells.fit(sample.scaled, settings.clusters, sample.resampler.rng)
        members = cells.members(sample.scaled)
        reference, size = members.mean(axis=0), len(members)
        threshold = simulated_threshold(
            members,
            partial(divergence, reference, size),
            settings.window,
            sample.resampler,
            sample.basis.false_alarms or cls.usual_false_alarms,
        )
        threshold = sample.within_reach(threshold, -math.log(reference[-1] + 0.5 / size))
        # Readings that stay in one cell would otherwise sit right at the threshold.
        threshold += len(reference) / (2 * size) if reference.max() == 1 else 0
        return cls(settings, sample.basis, reference, threshold, size, cells=cells)

    def features(self, scaled: Array) -> Array:
        return self.cells.members(scaled)

    def statistic(self, excess: Array, window: int) -> Array:
        return divergence(self.reference, self.trained_on, excess, window)

    def fitted_values(self) -> dict[str, Any]:
        return super().fitted_values() | {"cell_shares": self.reference.tolist()}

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

from edge_agent.detectors.fields import Array, bounded, shaped
from edge_agent.detectors.parts import clusters
from edge_agent.detectors.parts.paper import Sample
from edge_agent.detectors.parts.scaling import FARTHEST
from edge_agent.detectors.parts.sliding import SlidingModel, SlidingSettings, simulated_threshold


@dataclass(frozen=True)
class KlSettings(SlidingSettings):
    clusters: int = bounded(2, clusters.MOST_CLUSTERS, default=7)


def cells(points: Array, centres: Array) -> Array:
    """(points, centres), with 1 at the nearest centre."""
    return np.eye(len(centres))[clusters.nearest(points, centres)]


def shares_of(members: Array) -> Array:
    """Half a reading is added to each cell, so that none is impossible."""
    return (members.sum(axis=0) + 0.5) / (len(members) + 0.5 * members.shape[1])


def divergence(reference: Array, excess: Array, window: int) -> Array:
    """Equation (1), for windows whose counts exceed the expected ones by `excess`."""
    shares = np.maximum(reference + excess / window, 1e-300)
    return (shares * np.log(shares / reference)).sum(axis=1)


@dataclass(frozen=True)
class Kl(SlidingModel):
    usual_false_alarms: ClassVar[float] = 1e-5

    settings: KlSettings
    reference: Array = shaped("features", low=1e-12, high=1)
    centres: Array = shaped("features", "channels", low=-2 * FARTHEST, high=2 * FARTHEST)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.centres) > clusters.MOST_CLUSTERS:
            raise ValueError("there are too many clusters")

    @classmethod
    def learn(cls, settings: KlSettings, sample: Sample) -> Self:
        centres = clusters.k_means(sample.scaled, settings.clusters, sample.resampler.rng)
        members = cells(sample.scaled, centres)
        reference = shares_of(members)
        threshold = simulated_threshold(
            members,
            partial(divergence, reference),
            settings.window,
            sample.resampler,
            sample.basis.false_alarms or cls.usual_false_alarms,
        )
        # A gross change puts every reading into one cell. Most cells should be rare enough to tell.
        threshold = sample.within_reach(threshold, -math.log(np.sort(reference)[len(centres) // 3]))
        return cls(settings, sample.basis, reference, threshold, centres)

    def features(self, scaled: Array) -> Array:
        return cells(scaled, self.centres)

    def statistic(self, excess: Array, window: int) -> Array:
        return divergence(self.reference, excess, window)

    def fitted_values(self) -> dict[str, Any]:
        return super().fitted_values() | {"cell_shares": self.reference.tolist()}

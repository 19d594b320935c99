"""SPLL, the semi-parametric log-likelihood: readings that no longer fit the training's clusters.

The criterion is a window's mean of the squared Mahalanobis distance to the nearest k-means centre,
under one pooled covariance. Kuncheva, "Change detection in streaming multivariate data using
likelihood detectors".
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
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
    squared_length,
)
from edge_agent.stored import bounded, shaped, stored

# Distances are skewed: a recording with few far readings understates their mean and their spread
# at once, where the simulation draws the two errors apart.
_SKEW_MARGIN = 0.5


@dataclass(frozen=True)
class SpllSettings(SlidingSettings):
    clusters: int = bounded("clusters", 1, clusters.MOST_CLUSTERS, default=3)


@dataclass(frozen=True)
class Mixture:
    """Gaussians with one covariance. `centres` are whitened already."""

    whitening: Array = shaped("whitening", "channels, channels", low=-1e7, high=1e7)
    centres: Array = shaped("centres", "clusters, channels", low=-1e12, high=1e12)

    def __post_init__(self) -> None:
        if not 0 < len(self.centres) <= clusters.MOST_CLUSTERS:
            raise ValueError("the number of clusters is out of range")

    @classmethod
    def fit(cls, points: Array, count: int, rng: Generator) -> Self:
        centres = clusters.k_means(points, count, rng)
        # A glitch would get a cluster of its own, and readings that stayed there would fit well.
        members = np.bincount(clusters.nearest(points, centres), minlength=len(centres))
        centres = centres[members * 100 >= len(points)]
        whitening = clusters.pooled_whitening(points, centres)
        return cls(whitening, centres @ whitening)

    def distances(self, points: Array) -> Array:
        return clusters.squared_distances(points @ self.whitening, self.centres).min(axis=0)


@dataclass(frozen=True, kw_only=True)
class Spll(SlidingModel):
    """No distance counts for more than `ceiling`: a recording says nothing of a tail beyond it."""

    usual_false_alarms: ClassVar[float] = 1e-5

    settings: SpllSettings = stored("settings")
    mixture: Mixture = stored("mixture")
    ceiling: float = bounded("ceiling", 0, 1e30)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.reference) != 1:
            raise ValueError("SPLL has one feature")

    @classmethod
    def learn(cls, settings: SpllSettings, sample: Sample) -> Self:
        rng, varying = sample.resampler.rng, sample.basis.scaling.varying
        # Readings lie too near a mixture that was fitted to them, so the threshold comes from
        # others. It needs more of them than the mixture does.
        rows = sample.resampler.shuffled()
        enough = min(max(len(rows) // 5, 50 * varying, 20 * settings.clusters), len(rows) // 2)
        fitted, held_out = np.split(sample.scaled[rows], [enough])
        mixture = Mixture.fit(fitted, settings.clusters, rng)
        distances = mixture.distances(held_out)
        usual_top = varying + 4 * math.sqrt(2 * varying)  # For χ² with this many degrees.
        ceiling = max(float(np.sort(distances)[len(distances) * 99 // 100 - 1]), usual_top)
        features = np.minimum(distances, ceiling)[:, None]
        threshold = simulated_threshold(
            features,
            squared_length,
            settings.window,
            replace(sample.resampler, size=len(features)),
            _SKEW_MARGIN * (sample.basis.false_alarms or cls.usual_false_alarms),
        )
        reference = features.mean(axis=0)
        threshold = sample.within_reach(threshold, float(ceiling - reference[0]) ** 2)
        return cls(
            settings=settings,
            basis=sample.basis,
            reference=reference,
            threshold=threshold,
            mixture=mixture,
            ceiling=ceiling,
        )

    def features(self, scaled: Array) -> Array:
        return np.minimum(self.mixture.distances(scaled), self.ceiling)[:, None]

    def fitted_values(self) -> dict[str, Any]:
        return {
            "clusters": len(self.mixture.centres),
            "usual_distance": float(self.reference[0]),
            "alarm_beyond": math.sqrt(self.threshold),
        }

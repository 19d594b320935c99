"""What the sliding LSDD tests share: their settings, their model and the paper's thresholds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from edge_agent.arrays import Array
from edge_agent.detectors.papers.parts.kernels import Kernels, KernelSettings
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.detectors.papers.parts.sliding import (
    MOST_CELLS,
    SlidingModel,
    SlidingSettings,
    simulated_threshold,
    squared_length,
)
from edge_agent.errors import InputError
from edge_agent.stored import bounded, stored

_BOOTSTRAPS = 2000
_AT_ONCE = 10


@dataclass(frozen=True)
class LsddSettings(KernelSettings, SlidingSettings):
    level: float = bounded("level", 1e-12, 0.25, default=0.01)

    def __post_init__(self) -> None:
        if 2 * self.window * self.centres > MOST_CELLS:
            raise InputError("the window is too long for this many kernel centres")


@dataclass(frozen=True, kw_only=True)
class LsddModel(SlidingModel):
    kernels: Kernels = stored("kernels")

    def features(self, scaled: Array) -> Array:
        return self.kernels.features(scaled)

    def fitted_values(self) -> dict[str, Any]:
        return self.kernels.describe(self.basis.scaling) | super().fitted_values()

    def in_full(self) -> dict[str, Any]:
        return super().in_full() | self.kernels.in_full(self.basis.scaling)


def bootstrap(features: Array, window: int, rng: Generator) -> Array:
    """D² between pairs of windows drawn with replacement from the training's features."""
    short = min(window, 200)  # Beyond this D² only shrinks with the window, by equation (18).
    signs = np.repeat([1.0, -1.0], short)
    values = [
        squared_length(
            signs @ features[rng.integers(len(features), size=(_AT_ONCE, 2 * short))], short
        )
        for _ in range(_BOOTSTRAPS // _AT_ONCE)
    ]
    return np.concatenate(values) * short / window


def budget_threshold(
    features: Array, window: int, sample: Sample, false_alarms: float, subsample: int | None = None
) -> float:
    threshold = simulated_threshold(
        features, squared_length, window, sample.resampler, false_alarms, subsample
    )
    # Readings far from every centre have no features at all.
    return sample.within_reach(threshold, float(np.square(features.mean(axis=0)).sum()))

"""LSDD-CDT: the density difference between a sliding window and a reservoir of the same size.

It is the baseline of Bu, Zhao and Alippi, "An incremental change detection test based on density
difference estimation". Three thresholds rise from safe through warning to change. The reservoir
stays a uniform sample of the stream, but takes nothing in from a warning until it is safe again.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.papers.parts.kernels import Kernels
from edge_agent.detectors.papers.parts.lsdd import (
    LsddModel,
    LsddSettings,
    bootstrap,
    budget_threshold,
)
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.detectors.papers.parts.resampling import typical_rows
from edge_agent.detectors.papers.parts.scaling import FARTHEST
from edge_agent.detectors.papers.parts.sliding import (
    LARGEST_FEATURE,
    SlidingDetector,
    SlidingWindow,
)
from edge_agent.detectors.papers.parts.thresholds import upper_quantile
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class CdtSettings(LsddSettings):
    threshold_keys: ClassVar[tuple[str, ...]] = ("level",)

    warning_level: float = bounded("warning_level", 1e-12, 0.5, default=0.02)
    safe_level: float = bounded("safe_level", 1e-12, 0.5, default=0.1)

    @property
    def fewest_readings(self) -> int:
        return max(50, self.window)


@dataclass(frozen=True)
class LsddCdt(LsddModel):
    """`reservoir` holds scaled readings: a sample of the `trained_on` that were fitted."""

    settings: CdtSettings = stored("settings")
    reservoir: Array = shaped(
        "reservoir", "reservoir, channels", dtype=np.float32, low=-FARTHEST, high=FARTHEST
    )
    safe: float = bounded("safe", 0, 1e100)
    warning: float = bounded("warning", 0, 1e100)
    trained_on: int = bounded("trained_on", 1, 10**12)
    seed: int = bounded("seed", 0, 2**32)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < len(self.reservoir) <= self.window:
            raise ValueError("the reservoir does not suit the window")

    @classmethod
    def learn(cls, settings: CdtSettings, sample: Sample) -> Self:
        rng, size = sample.resampler.rng, min(settings.window, len(sample.scaled))
        kernels, _ = Kernels.fit(sample, settings)
        features = kernels.features(sample.scaled)
        null = bootstrap(features, settings.window, rng)
        if false_alarms := sample.basis.false_alarms:
            # One unlucky reservoir would overspend the budget for as long as it lasted.
            rows = typical_rows(features, size, rng)
            threshold = budget_threshold(features, settings.window, sample, false_alarms, size)
        else:
            rows = rng.choice(len(features), size, replace=False)
            threshold = upper_quantile(null, settings.level)
        return cls(
            settings,
            sample.basis,
            features[rows].mean(axis=0),
            threshold,
            kernels=kernels,
            reservoir=sample.scaled[rows].astype(np.float32),
            safe=upper_quantile(null, settings.safe_level),
            warning=upper_quantile(null, settings.warning_level),
            trained_on=len(features),
            seed=int(rng.integers(2**32)),
        )

    def start(self) -> CdtDetector:
        reservoir = self.features(self.reservoir.astype(float)).astype(np.float32)
        state = CdtState.at_rest(self.reference, self.window, reservoir, self.trained_on)
        return CdtDetector(self, state)

    def fitted_values(self) -> dict[str, Any]:
        return super().fitted_values() | {"warning_above": self.warning, "safe_below": self.safe}


@dataclass
class CdtState(SlidingWindow):
    """`reservoir` holds features, and `offered` counts the readings that had a chance to enter."""

    reservoir: Array = shaped(
        "reservoir",
        "reservoir, features",
        dtype=np.float32,
        low=-LARGEST_FEATURE,
        high=LARGEST_FEATURE,
    )
    offered: int = bounded("offered", 1, 2**53)
    warned: bool = stored("warned", default=False)


class CdtDetector(SlidingDetector):
    model: LsddCdt
    state: CdtState

    def on_statistics(self, statistics: Array) -> None:
        high = statistics > self.model.warning
        decisive = high[high | (statistics < self.model.safe)]
        if len(decisive):
            self.state.warned = bool(decisive[-1])

    def on_lap(self) -> None:
        """Reservoir sampling of the window, seeded by the count so that a restart draws alike."""
        state = self.state
        if state.warned:
            return
        draws = np.random.default_rng([self.model.seed, state.offered]).random(len(state.ring))
        counts = state.offered + 1 + np.arange(len(draws), dtype=np.int64)
        slots = (draws * counts).astype(np.int64)
        for row in np.flatnonzero(slots < len(state.reservoir)):
            state.reservoir[slots[row]] = state.ring[row]
        state.reference = state.reservoir.mean(axis=0, dtype=float)
        state.offered += len(draws)

"""LSDD-Inc and LSDD-Inc2: any change in the joint distribution of the channels.

A sliding window is held against the whole training set by the least-squares density difference.
Bu, Zhao and Alippi, "An incremental change detection test based on density difference estimation".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.papers.parts.kernels import Kernels
from edge_agent.detectors.papers.parts.lsdd import (
    LsddModel,
    LsddSettings,
    bootstrap,
    budget_threshold,
)
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.detectors.papers.parts.scaling import FARTHEST
from edge_agent.detectors.papers.parts.sliding import (
    LARGEST_FEATURE,
    SlidingDetector,
    SlidingWindow,
)
from edge_agent.detectors.papers.parts.thresholds import (
    SMALLEST_THRESHOLD,
    chi_square_mixture_quantile,
    upper_quantile,
)
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class IncSettings(LsddSettings):
    threshold_keys: ClassVar[tuple[str, ...]] = ("level", "threshold")

    threshold: Literal["bootstrap", "theorem"] = stored("threshold", default="bootstrap")
    grow_to: int = bounded("grow_to", 0, 10**12, default=0)


@dataclass(frozen=True)
class LsddInc(LsddModel):
    """`variance` is C₁ of equation (18), and `trained_on` the size n′ of the reference."""

    enlargement: ClassVar[int] = 1

    settings: IncSettings = stored("settings")
    variance: float = bounded("variance", 0, 1e30)
    trained_on: int = bounded("trained_on", 1, 10**12)

    @classmethod
    def learn(cls, settings: IncSettings, sample: Sample) -> Self:
        rng, size = sample.resampler.rng, len(sample.scaled)
        kernels, _ = Kernels.fit(sample, settings)
        features = kernels.features(sample.scaled)
        reference, variance = features.mean(axis=0), float(features.var(axis=0).sum())
        window = cls.enlargement * settings.window
        if false_alarms := sample.basis.false_alarms:
            threshold = budget_threshold(features, window, sample, false_alarms)
        else:
            both = 2 / settings.window  # 1/n + 1/m
            if settings.threshold == "theorem":  # Theorem 1, along the principal axes.
                weights = np.linalg.eigvalsh(np.atleast_2d(np.cov(features.T))) * both
                threshold = chi_square_mixture_quantile(weights, settings.level)
            else:
                threshold = upper_quantile(
                    bootstrap(features, settings.window, rng), settings.level
                )
            # Equations (19) and (20). Rare blips can put the quantile below the mean.
            margin = max(threshold - both * variance, SMALLEST_THRESHOLD)
            threshold = (1 / size + 1 / window) * variance + margin
        return cls(settings, sample.basis, reference, threshold, variance, size, kernels=kernels)

    @property
    def window(self) -> int:
        return self.enlargement * self.settings.window

    def start(self) -> IncDetector:
        state = IncState.at_rest(
            self.reference, self.window, self.trained_on, self.reference.copy()
        )
        return IncDetector(self, state)


@dataclass(frozen=True)
class LsddInc2(LsddInc):
    """Tests twice the window that set the threshold, so only a lasting change is confirmed."""

    enlargement: ClassVar[int] = 2


@dataclass
class IncState(SlidingWindow):
    """`last_lap` is the mean of the ring a lap ago, if `lapped`."""

    reference_size: int = bounded("reference_size", 1, 2 * 10**12)
    last_lap: Array = shaped("last_lap", "features", low=-LARGEST_FEATURE, high=LARGEST_FEATURE)
    lapped: bool = stored("lapped", default=False)


class IncDetector(SlidingDetector):
    model: LsddInc
    state: IncState

    def __init__(self, model: LsddInc, state: IncState) -> None:
        super().__init__(model, state)
        self._lifted = np.ones(len(model.kernels.exponents))  # (x, ‖x‖², 1)
        self._scaled = self._lifted[:-2]

    @property
    def threshold(self) -> float:
        """Equation (19), for a reference that has grown. Never below half the fitted one."""
        model = self.model
        gain = 1 / model.trained_on - 1 / self.state.reference_size
        return max(model.threshold - gain * model.variance, model.threshold / 2)

    def on_lap(self) -> None:
        """Readings join the reference once they have passed through the window without alarm."""
        state, window = self.state, len(self.state.ring)
        if state.reference_size < self.model.settings.grow_to:
            if state.lapped:
                state.reference_size += window
                share = window / state.reference_size
                state.reference += share * (state.last_lap - state.reference)
            state.last_lap, state.lapped = state.ring.mean(axis=0), True

    def update(self, values: Array, times: Array) -> Alarm | None:
        """One ordinary reading takes a short cut, as numpy's calls cost more than their sums."""
        scaling = self.model.basis.scaling
        if len(values) != 1 or len(scaling.constant):
            return super().update(values, times)
        scaled, lifted = self._scaled, self._lifted
        np.multiply(values[0] - scaling.centre, scaling.gain, scaled)
        lifted[-2] = length = scaled.dot(scaled)
        if length > FARTHEST**2:
            return super().update(values, times)
        kernels, state = self.model.kernels, self.state
        features = np.exp(lifted.dot(kernels.exponents)).dot(kernels.factor)
        excess, slot = state.excess, state.ring[state.position]
        excess += features - slot  # (22)
        slot[...] = features
        self.score = float(excess.dot(excess)) / len(state.ring) ** 2 / self.threshold
        self.advance(1)
        return Alarm(0) if self.score > 1 else None

"""Hotelling's T²: a change in the mean of the channels, taken together.

The criterion is the squared Mahalanobis distance between the means of a sliding window and of the
training set. Section 2.2 of Kuncheva, "Change detection in streaming multivariate data using
likelihood detectors".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

from edge_agent.arrays import Array
from edge_agent.detectors.papers.parts import clusters
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.detectors.papers.parts.sliding import (
    SlidingModel,
    SlidingSettings,
    simulated_threshold,
    squared_length,
)
from edge_agent.detectors.papers.parts.thresholds import f_quantile
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class HotellingSettings(SlidingSettings):
    threshold_keys: ClassVar[tuple[str, ...]] = ("level",)

    level: float | None = bounded("level", 1e-12, 0.25, default=None)


def whitening_of(points: Array) -> Array:
    return clusters.whitening(points - points.mean(axis=0), points)


@dataclass(frozen=True)
class Hotelling(SlidingModel):
    """The covariance is the training's alone, so that no reading needs a matrix inverted."""

    usual_false_alarms: ClassVar[float] = 1e-5

    settings: HotellingSettings = stored("settings")
    whitening: Array = shaped("whitening", "channels, features", low=-1e7, high=1e7)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.reference) != len(self.whitening):
            raise ValueError("each channel needs one mean")

    @classmethod
    def learn(cls, settings: HotellingSettings, sample: Sample) -> Self:
        scaled, window = sample.scaled, settings.window
        size, varying = len(scaled), sample.basis.scaling.varying
        free = max(size - varying, 3)
        whitening = whitening_of(scaled)
        features = scaled @ whitening
        if settings.level:
            to_distance = (1 / size + 1 / window) * varying * size / free
            threshold = to_distance * f_quantile(varying, free, settings.level)
        else:
            false_alarms = sample.basis.false_alarms or cls.usual_false_alarms
            threshold = simulated_threshold(
                features, squared_length, window, sample.resampler, false_alarms
            )
            # New readings lie further out than those that gave the covariance, by this factor.
            threshold *= size / max(free - 2, 1)
        return cls(settings, sample.basis, features.mean(axis=0), threshold, whitening)

    def features(self, scaled: Array) -> Array:
        return scaled @ self.whitening

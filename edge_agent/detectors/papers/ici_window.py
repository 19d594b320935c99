"""The window-wise ICI test: a change in the mean or the variance of any one channel.

The mean of a window is about Gaussian whatever the readings are, and so is a power of its
variance. Described in section III-B of Boracchi and Roveri, "A reconfigurable and element-wise
ICI-based change-detection test for streaming data".
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.papers.parts.batches import Batches
from edge_agent.detectors.papers.parts.ici_rule import (
    IciDetector,
    IciModel,
    IciSettings,
    IciState,
    Rule,
)
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.stored import bounded, shaped, stored

_SMALLEST_POWER = 0.1


@dataclass(frozen=True)
class WindowSettings(IciSettings):
    window: int = bounded("window", 2, 10_000, default=20)
    variance: bool = stored("variance", default=True)

    @property
    def fewest_readings(self) -> int:
        return max(50, 5 * self.window)

    @property
    def usual_relearn(self) -> int:
        return 50 * self.window


def variance_powers(scaled: Array, window: int) -> Array:
    """For each channel, the power that takes the skew out of a window's variance.

    It is 1 − κ₁κ₃/3κ₂² in the cumulants of the sample variance, and 1/3 for Gaussian readings.
    """
    centred = scaled - scaled.mean(axis=0)
    standard = centred / np.maximum(centred.std(axis=0), 1e-12)
    third, fourth, sixth = ((standard**order).mean(axis=0) for order in (3, 4, 6))
    kurtosis, sixth_cumulant = fourth - 3, sixth - 15 * fourth - 10 * third**2 + 30
    free = window - 1
    spread = kurtosis / window + 2 / free
    skew = sixth_cumulant / window**2 + 12 * kurtosis / (window * free) + 8 / free**2
    skew += 4 * (window - 2) * third**2 / (window * free**2)
    return np.clip(1 - skew / np.maximum(3 * spread**2, 1e-12), _SMALLEST_POWER, 1)


def _window_features(scaled: Array, settings: WindowSettings, powers: Array) -> Array:
    windows = scaled.reshape(-1, settings.window, scaled.shape[1])
    if not settings.variance:
        return windows.mean(axis=1)
    # Less the first reading, equal readings have a variance of exactly 0. A small power would
    # blow up any rounding error.
    variances = (windows - windows[:, :1]).var(axis=1, ddof=1)
    return np.hstack([windows.mean(axis=1), variances**powers])


@dataclass(frozen=True)
class IciWindow(IciModel):
    settings: WindowSettings = stored("settings")
    powers: Array = shaped("powers", "channels", low=_SMALLEST_POWER, high=1)

    def __post_init__(self) -> None:
        if len(self.rule.mean) != len(self.powers) * (1 + self.settings.variance):
            raise ValueError("each feature needs one test")
        if self.relearn_size < 5 * self.step:
            raise ValueError("too few windows to relearn from")

    @classmethod
    def learn(cls, settings: WindowSettings, sample: Sample) -> Self:
        powers = variance_powers(sample.scaled, settings.window)
        whole = sample.scaled[len(sample.scaled) % settings.window :]
        rule = Rule.fit(
            _window_features(whole, settings, powers), settings.window, settings, sample
        )
        return cls(settings, sample.basis, rule, powers)

    @property
    def step(self) -> int:
        return self.settings.window

    def features(self, scaled: Array) -> Array:
        return _window_features(scaled, self.settings, self.powers)

    def start(self) -> WindowWise:
        return WindowWise(self, WindowState(*self.begin(), Batches.of(self.step, len(self.powers))))

    def fitted_values(self) -> dict[str, Any]:
        return super().fitted_values() | {"variance_power": self.powers.tolist()}


@dataclass
class WindowState(IciState):
    batches: Batches = stored("batches")


class WindowWise(IciDetector):
    state: WindowState

    def test(self, scaled: Array) -> Alarm | None:
        windows, ends = self.state.batches.take(scaled)
        if not ends:
            return None
        alarm = self.test_steps(windows.reshape(-1, scaled.shape[1]))
        return replace(alarm, offset=ends[alarm.offset]) if alarm else None

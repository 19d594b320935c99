"""The fitted values of the contrast tests."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.contrasts.ewma import SLOTS
from edge_agent.detectors.auto.contrasts.expectation.baseline import Baseline
from edge_agent.detectors.auto.contrasts.expectation.load import Load
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.gaps import LONGEST_PAUSE
from edge_agent.detectors.auto.contrasts.thresholds.allocation import Allocation, Drift
from edge_agent.detectors.auto.contrasts.thresholds.quantiles import find_thresholds
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class Parameters:
    """A pause of more periods than `longest_pause` is a gap."""

    load: Load = stored("load")
    baseline: Baseline = stored("baseline")
    features: Features = stored("features")
    allocation: Allocation = stored("plan")
    moments: Array = shaped("tallies", f"4, columns, {len(SLOTS)}", low=0, high=1e120)
    drift: Drift = stored("drift")
    longest_pause: Array = shaped("longest_pause", "channels", low=1, high=2 * LONGEST_PAUSE)
    period_s: float = bounded("period_s", 0, 1e12)

    def __post_init__(self) -> None:
        layout, load = self.features.layout, self.load
        named = [*load.followers, *load.drivers.ravel()]
        if len(self.drift.anchor) != layout.columns or max(named, default=0) >= layout.channels:
            raise ValueError("its tests do not suit its channels")
        if 0 < self.period_s < 1e-9:
            raise ValueError("its period is too short")

    def residuals(self, values: Array, times: Array, unassigned: int = 0) -> tuple[Array, int]:
        """Of (channels, readings), once load, regimes and cycles are taken out."""
        return self.baseline.residuals(self.load.removed(values), times, unassigned)

    def departure(self, channel: int, values: Array, times: Array) -> Array:
        """How far a channel is from what the others say of it. Its followers judge a driver."""
        load, baseline = self.load, self.baseline
        judges = list(load.followers_of(channel)) or [channel]
        cycles = np.array([baseline.cycles_at(one, times) for one in judges])
        unit = baseline.noise[judges].max(axis=1, keepdims=True)
        residuals = (load.removed(values)[judges] - baseline.centres[judges, :1] - cycles) / unit
        response = load.response(channel, values)[judges] / unit
        fitted = (response * residuals).sum(axis=0) / np.maximum((response**2).sum(axis=0), 1e-100)
        return np.clip(fitted, -1e50, 1e50)

    def thresholds_for(self, moments: Array) -> Array:
        return find_thresholds(moments, self.allocation, self.features.predictor.bursty)

    def adjusted(self, offset: Array, noise_gain: Array) -> Self:
        """With each channel's level moved by `offset`, and with this noise."""
        predictor = replace(self.features.predictor, noise_gain=noise_gain.copy())
        features = replace(self.features, predictor=predictor)
        return replace(self, baseline=self.baseline.shifted(offset), features=features)

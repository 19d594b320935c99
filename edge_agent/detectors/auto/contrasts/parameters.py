"""The fitted values of the contrast tests."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import SLOTS, STEP_RESPONSE
from edge_agent.detectors.auto.contrasts.expectation.baseline import Baseline
from edge_agent.detectors.auto.contrasts.expectation.load import Load
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.gaps import LONGEST_PAUSE
from edge_agent.detectors.auto.contrasts.layout import LEVEL
from edge_agent.detectors.auto.contrasts.thresholds.quantiles import find_thresholds
from edge_agent.stored import bounded, shaped, stored

_EACH_TEST = f"columns, {len(SLOTS)}"


@dataclass(frozen=True)
class Allocation:
    """For each (column, slot): the normal quantile of its share of the budget, and a floor."""

    quantile: Array = shaped("normal", _EACH_TEST, dtype=np.float32, low=1, high=40)
    floor: Array = shaped("least", _EACH_TEST, dtype=np.float32, low=0, high=2 * c.OFF)
    false_alarms: float = bounded("false_alarms", 1e-30, 1)


@dataclass(frozen=True)
class Drift:
    """The test for a drift so slow that the running baselines would follow it.

    A long average is compared with an anchor, which stays put until a change is relearned. An
    anchor of NaN is yet to be set.
    """

    anchor: Array = shaped("anchor", "columns", low=-c.OFF, high=c.OFF, gaps=True)
    threshold: Array = shaped("band", "columns", low=1e-9, high=c.OFF)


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

    def residuals(
        self, values: Array, times: Array, unassigned: int = 0, as_evidence: bool = False
    ) -> tuple[Array, int]:
        """Of (channels, readings), once load, regimes and cycles are taken out."""
        return self.baseline.residuals(self.load.removed(values, as_evidence), times, unassigned)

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
        found = find_thresholds(moments, self.allocation.quantile, self.features.predictor.bursty)
        return np.clip(found, np.maximum(self.allocation.floor, 1e-6), c.OFF)

    def with_minimum_effect(self, effect: Array) -> Self:
        layout = self.features.layout
        noises = np.minimum(effect / self.baseline.noise.min(axis=1), c.OFF)
        steps = noises[:, None] * STEP_RESPONSE
        floor, drift = self.allocation.floor.astype(float), self.drift.threshold.copy()
        is_level = layout.groups == LEVEL
        floor[is_level] = np.maximum(floor[is_level], steps)
        drift[is_level] = np.maximum(drift[is_level], noises)
        # Where all the noise lies within the effect, its spread and shape matter to nobody.
        is_muted = layout.columns_of(noises > c.SPIKE) & ~is_level
        floor[is_muted] = drift[is_muted] = c.OFF
        allocation = replace(self.allocation, floor=np.minimum(floor, c.OFF).astype(np.float32))
        return replace(self, allocation=allocation, drift=Drift(self.drift.anchor, drift))

    def adjusted(self, offset: Array, noise_gain: Array) -> Self:
        """With each channel's level moved by `offset`, and with this noise."""
        predictor = replace(self.features.predictor, noise_gain=noise_gain.copy())
        features = replace(self.features, predictor=predictor)
        return replace(self, baseline=self.baseline.shifted(offset), features=features)

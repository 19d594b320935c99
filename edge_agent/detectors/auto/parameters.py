"""The fitted values of `auto`."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import gaps, tally
from edge_agent.detectors.auto.baseline import Baseline
from edge_agent.detectors.auto.drift import Drift
from edge_agent.detectors.auto.features import GROUPS, Texture
from edge_agent.detectors.auto.plan import Plan
from edge_agent.detectors.auto.scales import SPANS
from edge_agent.detectors.base import Model
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class Parameters(Model):
    takes_missing: ClassVar[bool] = True
    takes_time: ClassVar[bool] = True
    carries_on: ClassVar[bool] = True

    baseline: Baseline = stored("baseline")
    texture: Texture = stored("texture")
    plan: Plan = stored("plan")
    drift: Drift = stored("drift")
    tallies: Array = shaped("tallies", f"4, columns, {len(tally.SLOTS)}", low=0, high=1e120)
    coverage: Array = shaped("coverage", "weights", low=1e-6, high=1)
    longest_pause: Array = shaped("longest_pause", "channels", low=1, high=2 * gaps.LONGEST_PAUSE)
    period_s: float = bounded("period_s", 0, 1e12)

    def __post_init__(self) -> None:
        channels, pairs = len(self.longest_pause), len(self.texture.pairs)
        sizes = (len(self.coverage), len(self.drift.band))
        if sizes != (channels + pairs, GROUPS * channels + pairs) or 0 < self.period_s < 1e-9:
            raise ValueError("its tests do not suit its channels")
        if self.texture.constants.spans != tuple(SPANS):
            raise ValueError("its averages have other spans")

    def merged(self, other: Self, channels: Array) -> Self:
        columns, drift = self.texture.columns_of(channels), self.drift
        return replace(
            self,
            baseline=self.baseline.merged(other.baseline, channels),
            texture=self.texture.merged(other.texture, channels),
            drift=replace(
                drift,
                anchor=np.where(columns, other.drift.anchor, drift.anchor),
                band=np.where(columns, other.drift.band, drift.band),
            ),
            tallies=np.where(columns[:, None], other.tallies, self.tallies),
        )

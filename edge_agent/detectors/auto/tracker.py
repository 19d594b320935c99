"""Carries residuals through features and averages to contrasts. Fitting and watching share it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import scales, tally
from edge_agent.detectors.auto.features import GROUPS, SPIKES, WARM_UP, Tail, Texture, clean
from edge_agent.detectors.auto.scales import BASE, DRIFT_SPAN, SPANS, TICK
from edge_agent.stored import shaped, stored

_KINK_WEIGHT = 0.85
_FEW = 0.03
_MATURE = 0.6  # The weight from which a baseline average no longer flatters its contrast.
_FULL = np.where(scales.TESTED[-1] >= SPANS, 0.999, _MATURE + 0.001)[:, None]


class Contrasts(NamedTuple):
    """Time runs along the first axis here, so that each tick's tests lie together."""

    spans: Array  # (ticks, tested spans, columns), squared.
    jumps: Array  # (readings, channels), squared.
    kinks: Array  # (ticks, channels), squared. Zero while the averages are filling.
    long: Array  # (ticks, columns): the statistic that the drift test compares with its anchor.
    long_weight: Array | float  # The same shape, or 1: the share of its usual data that it has.
    mature: Array | None  # Like `spans`: whether it may be tallied. None if all may.
    usable: Array | None  # The same for `jumps`.
    ticks: Array  # (ticks, features)

    def tally(self, into: Array | None = None) -> Array:
        """Add to (4, columns, slots) tallies, or to new ones."""
        if into is None:
            into = np.zeros((4, self.spans.shape[2], len(tally.SLOTS)))
        by_slot, channels = into.swapaxes(1, 2), self.jumps.shape[1]
        filled = None if self.mature is None else self.mature[:, 0, :channels]
        tally.add(by_slot[:, : tally.JUMP], self.spans, self.mature, TICK)
        tally.add(by_slot[:, tally.JUMP, :channels], self.jumps, self.usable, 1)
        tally.add(by_slot[:, tally.KINK, :channels], self.kinks, filled, TICK)
        return into


@dataclass(frozen=True)
class Tracker:
    """Frozen, so that a block can be tried and then taken again only as far as its alarm."""

    tail: Tail = stored("tail")
    averages: Array = shaped("averages", f"{len(SPANS)}, features", low=-1e21, high=1e21)
    means: Array = shaped(
        "means", "channels", low=-1e43, high=1e43
    )  # The recent level of each channel.

    @classmethod
    def empty(cls, texture: Texture) -> Self:
        channels = len(texture.memory)
        features = (GROUPS + 1) * channels + 3 * len(texture.pairs)
        return cls(Tail.empty(channels), np.zeros((len(SPANS), features)), np.zeros(channels))

    def check(self) -> None:
        """Raise ValueError unless the averages could have come from readings."""
        channels = len(self.means)
        own, rest = np.split(self.averages.T, [GROUPS * channels])
        pairs = (len(rest) - channels) // 3
        products, energies, weights = np.split(rest, [pairs, 2 * pairs])
        squares = own[channels : (SPIKES + 1) * channels]
        if (
            squares.min() < 0
            or weights.min() < 0
            or (abs(products) > 0.999 * energies + 1e-13).any()
        ):
            raise ValueError("its averages are impossible")

    def advance(
        self, residuals: Array, texture: Texture, coverage: Array
    ) -> tuple[Self, Contrasts]:
        """Take whole ticks of (channels, readings). `coverage` is each weight's usual value."""
        channels = len(residuals)
        cleaned, tail = clean(residuals, self.tail, texture.noise, texture.constants.spike)
        ticks = scales.in_ticks(texture.features(cleaned, self.means))
        averages = scales.smooth(self.averages, ticks)
        values, weights = scales.statistics(averages, texture)
        spans = values[:, :-BASE] - values[:, BASE:]
        spans *= spans
        jumps = ((cleaned.level - cleaned.previous).T / texture.noise) ** 2
        kinks = (scales.KINK_WEIGHTS @ values[:, :3, :channels]) ** 2
        usable = None if cleaned.usable is None else cleaned.usable.T
        mature = None
        long_weight: Array | float = 1.0
        if usable is not None:
            jumps *= usable
        # With no value missing the weights only rise, so the first tick has the least.
        if usable is not None or np.count_nonzero(weights[0] < coverage * _FULL):
            # An average of fewer values than usual is noisier, so its contrast counts for less.
            filled = np.minimum(weights / coverage / _FULL, 1)
            filled = filled.take(scales.weight_rows(channels, len(texture.pairs)), axis=-1)
            spans *= filled[:, :-BASE]
            kinks *= filled[:, 0, :channels] * (filled[:, 2, :channels] >= _KINK_WEIGHT)
            long_weight = filled[:, DRIFT_SPAN]
            mature = (filled[:, BASE:] * _FULL[BASE:] >= _MATURE) & (filled[:, :-BASE] >= 0.5)
        contrasts = Contrasts(
            spans, jumps, kinks, values[:, DRIFT_SPAN], long_weight, mature, usable, ticks
        )
        return type(self)(tail, averages[-1].copy(), self.means), contrasts

    def restarted(self, channels: Array, texture: Texture, like: Self | None = None) -> Self:
        """Forget these channels' averages, or take them from `like`."""
        owned = texture.columns_of(channels)
        paired = owned[GROUPS * len(channels) :]
        rows = np.r_[owned, paired, channels, paired]
        averages = np.where(rows, like.averages if like else 0.0, self.averages)
        blind = np.where(channels, WARM_UP, self.tail.blind)
        return type(self)(replace(self.tail, blind=blind), averages, self.means * ~channels)

    def following_means(self, texture: Texture) -> Self:
        """Called at checkpoints only, so that the features need not wait for the averages."""
        channels = len(self.means)
        values, weights = scales.statistics(self.averages[DRIFT_SPAN], texture)
        known = weights[:channels] > _FEW
        return replace(self, means=np.where(known, values[:channels] * texture.noise, self.means))

"""Carries residuals through features and averages to contrasts. Fitting and watching share it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from edge_agent.detectors.auto import bands, scales
from edge_agent.detectors.auto.features import GROUPS, SPIKES, WARM_UP, Tail, Texture, clean
from edge_agent.detectors.auto.scales import BASE, DRIFT_SPAN, SPANS, TICK
from edge_agent.detectors.fields import Array, shaped

_FEW = 0.03
_MATURE = 0.6  # The weight from which a baseline average no longer flatters its contrast.


class Contrasts(NamedTuple):
    spans: Array  # (columns, tested spans, ticks)
    jumps: Array  # (channels, readings)
    long: Array  # (columns, ticks): the statistic that the drift test compares with its anchor.
    long_weight: Array  # (columns, ticks): from 0 to 1, how much data is behind it.
    mature: Array | None  # Like `spans`: whether it may be tallied. None if all may.
    usable: Array | None  # The same for `jumps`.
    ticks: Array  # (features, ticks)

    def tallies(self) -> Array:
        """(4, columns, slots)"""
        out = np.zeros((4, len(self.spans), len(bands.SLOTS)))
        out[:, :, : bands.JUMP] = bands.tally(self.spans, self.mature, TICK)
        out[:, : len(self.jumps), bands.JUMP] = bands.tally(self.jumps, self.usable, 1)
        return out


@dataclass(frozen=True)
class Tracker:
    """Frozen, so that a block can be tried and then taken again only as far as its alarm."""

    tail: Tail
    averages: Array = shaped("features", len(SPANS), low=-1e21, high=1e21)
    means: Array = shaped("channels", low=-1e43, high=1e43)  # The recent level of each channel.

    @classmethod
    def empty(cls, texture: Texture) -> Self:
        channels = len(texture.memory)
        features = (GROUPS + 1) * channels + 3 * len(texture.pairs)
        return cls(Tail.empty(channels), np.zeros((features, len(SPANS))), np.zeros(channels))

    def check(self) -> None:
        """Raise ValueError unless the averages could have come from readings."""
        channels = len(self.means)
        own, rest = np.split(self.averages, [GROUPS * channels])
        pairs = (len(rest) - channels) // 3
        products, energies, weights = np.split(rest, [pairs, 2 * pairs])
        squares = own[channels : (SPIKES + 1) * channels]
        if squares.min() < 0 or weights.min() < 0 or (2 * abs(products) > energies + 1e-12).any():
            raise ValueError("its averages are impossible")

    def advance(
        self, residuals: Array, texture: Texture, coverage: Array
    ) -> tuple[Self, Contrasts]:
        """Take whole ticks of (channels, readings). `coverage` is each weight's usual value."""
        channels = len(residuals)
        cleaned, tail = clean(residuals, self.tail, texture.noise)
        ticks = scales.in_ticks(texture.features(cleaned, self.means))
        averages = scales.smooth(self.averages, ticks)
        values, weights = scales.statistics(averages, channels, len(texture.pairs))
        spans = values[:, :-BASE] - values[:, BASE:]
        jumps = (cleaned.level - cleaned.previous) / texture.noise[:, None]
        if cleaned.usable is not None:
            jumps *= cleaned.usable
        mature, long_weight = None, np.ones((1, ticks.shape[1]))
        filled = weights / coverage[:, None, None]
        if filled[:, :-BASE].min() < 1 - 1e-12 or filled.min() < _MATURE:
            # An average of fewer values than usual is noisier, so its contrast counts for less.
            rows = scales.weight_rows(channels, len(texture.pairs))
            trust = np.sqrt(np.minimum(filled[:, :-BASE], 1))[rows]
            spans *= trust
            long_weight = trust[:, DRIFT_SPAN]
            mature = ((filled[:, BASE:] >= _MATURE) & (filled[:, :-BASE] >= 0.5))[rows]
        long = values[:, DRIFT_SPAN]
        contrasts = Contrasts(spans, jumps, long, long_weight, mature, cleaned.usable, ticks)
        return type(self)(tail, averages[:, :, -1].copy(), self.means), contrasts

    def restarted(self, channels: Array, texture: Texture, like: Self | None = None) -> Self:
        """Forget these channels' averages, or take them from `like`."""
        owned = channels[texture.owners].any(axis=1)
        paired = owned[GROUPS * len(channels) :]
        rows = np.r_[owned, paired, channels, paired]
        averages = np.where(rows[:, None], like.averages if like else 0.0, self.averages)
        blind = np.where(channels, WARM_UP, self.tail.blind)
        return type(self)(replace(self.tail, blind=blind), averages, self.means * ~channels)

    def following_means(self, texture: Texture) -> Self:
        """Called at checkpoints only, so that the features need not wait for the averages."""
        channels = len(self.means)
        values, weights = scales.statistics(
            self.averages[:, DRIFT_SPAN], channels, len(texture.pairs)
        )
        known = weights[:channels] > _FEW
        return replace(self, means=np.where(known, values[:channels] * texture.noise, self.means))

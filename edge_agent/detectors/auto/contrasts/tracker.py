"""Carries residuals through features and averages to contrasts. Fitting and watching share it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import ABOVE_BURST, BURST_LENGTH, DRIFT_SPAN, MATURE, TICK
from edge_agent.detectors.auto.constants import BASELINE_DOUBLINGS as BASE
from edge_agent.detectors.auto.contrasts.despiking import WARM_UP, Tail
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SLOTS, SPANS, TESTED, in_ticks, smooth
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.layout import GLITCHES, GROUPS, Layout
from edge_agent.detectors.auto.contrasts.thresholds import moments
from edge_agent.stored import shaped, stored

FULL = np.where(TESTED[-1] >= SPANS, 0.999, MATURE + 0.001)[:, None]


class Contrasts(NamedTuple):
    """Time runs along the first axis here, so that each tick's tests lie together."""

    spans: Array  # (ticks, tested spans, columns), squared.
    jumps: Array  # (readings, channels), squared.
    isolated: Array  # The same, but without those of a bursty channel that come in a burst.
    long: Array  # (ticks, columns): the statistic that the drift test compares with its anchor.
    long_weight: Array | float  # The same shape, or 1: the share of its usual data that it has.
    mature: Array | None  # Like `spans`: whether it may count in the moments. None if all may.
    usable: Array | None  # The same for `jumps`.
    ticks: Array  # (ticks, features)

    def moments(self, into: Array | None = None) -> Array:
        """Add to (4, columns, slots) moments, or to new ones."""
        if into is None:
            into = np.zeros((4, self.spans.shape[2], len(SLOTS)))
        by_slot, channels = into.swapaxes(1, 2), self.jumps.shape[1]
        moments.add(by_slot[:, :JUMP], self.spans, self.mature, TICK)
        moments.add(by_slot[:, JUMP, :channels], self.jumps, self.usable, 1)
        return into


@dataclass(frozen=True)
class Tracker:
    """`means` are the channels' recent levels.

    It is frozen, so that a block can be tried and then taken again only as far as its alarm.
    """

    tail: Tail = stored("tail")
    averages: Array = shaped("averages", f"{len(SPANS)}, features", low=-1e21, high=1e21)
    means: Array = shaped("means", "channels", low=-1e43, high=1e43)
    recent_jumps: Array = shaped("recent_jumps", f"{BURST_LENGTH}, channels", low=0, high=1e43)

    @classmethod
    def empty(cls, layout: Layout) -> Self:
        averages = np.zeros((len(SPANS), layout.width))
        jumps = np.zeros((BURST_LENGTH, layout.channels))
        return cls(Tail.empty(layout.channels), averages, np.zeros(layout.channels), jumps)

    def check(self) -> None:
        """Raise ValueError unless the averages could have come from readings."""
        channels = len(self.means)
        own, rest = np.split(self.averages.T, [GROUPS * channels])
        pairs = (len(rest) - channels) // 3
        products, energies, weights = np.split(rest, [pairs, 2 * pairs])
        squares = own[channels : (GLITCHES + 1) * channels]
        if (
            min(squares.min(), weights.min()) < 0
            or (abs(products) > 0.999 * energies + 1e-13).any()
        ):
            raise ValueError("its averages are impossible")

    def advance(self, residuals: Array, features: Features) -> tuple[Self, Contrasts]:
        """Take whole ticks of (channels, readings)."""
        predictor, coverage = features.predictor, features.coverage
        cleaned, tail = features.clean(residuals, self.tail)
        ticks = in_ticks(features.of(cleaned, self.means))
        averages = smooth(self.averages, ticks)
        values, weights = features.statistics(averages)
        spans = values[:, :-BASE] - values[:, BASE:]
        spans *= spans
        moves = (cleaned.level - cleaned.previous).T
        usable = None if cleaned.usable is None else cleaned.usable.T
        if usable is not None:
            moves *= usable
        isolated = jumps = (moves / predictor.noise_gain) ** 2
        recent = self.recent_jumps
        if predictor.has_bursty:
            # Among others of its size, as on a day of passing clouds, a jump is no step.
            recent = np.concatenate([recent, jumps])
            largest = sliding_window_view(recent[:-1], BURST_LENGTH, axis=0).max(axis=2)
            isolated = jumps * (~predictor.bursty | (jumps > ABOVE_BURST**2 * largest))
            recent = recent[-BURST_LENGTH:].copy()
        mature = None
        long_weight: Array | float = 1.0
        # With no value missing the weights only rise, so the first tick has the least.
        if usable is not None or np.count_nonzero(weights[0] < coverage * FULL):
            # An average of fewer values than usual is noisier, so its contrast counts for less.
            filled = np.minimum(weights / coverage / FULL, 1)
            filled = filled.take(features.layout.weight_of, axis=-1)
            spans *= filled[:, :-BASE]
            long_weight = filled[:, DRIFT_SPAN]
            mature = (filled[:, BASE:] * FULL[BASE:] >= MATURE) & (filled[:, :-BASE] >= 0.5)
        long = values[:, DRIFT_SPAN]
        contrasts = Contrasts(spans, jumps, isolated, long, long_weight, mature, usable, ticks)
        return type(self)(tail, averages[-1].copy(), self.means, recent), contrasts

    def restarted(self, channels: Array, layout: Layout, like: Self | None = None) -> Self:
        """Forget these channels' averages, or take them from `like`."""
        owned = layout.columns_of(channels)
        paired = owned[GROUPS * len(channels) :]
        rows = np.r_[owned, paired, channels, paired]
        averages = np.where(rows, like.averages if like else 0.0, self.averages)
        blind = np.where(channels, WARM_UP, self.tail.blind)
        tail = replace(self.tail, blind=blind)
        return type(self)(tail, averages, self.means * ~channels, self.recent_jumps * ~channels)

    def following_means(self, features: Features) -> Self:
        """Called at checkpoints only, so that the features need not wait for the averages."""
        channels = len(self.means)
        values, weights = features.statistics(self.averages[DRIFT_SPAN])
        levels = values[:channels] * features.predictor.noise_gain
        is_known = weights[:channels] * SPANS[DRIFT_SPAN] > 2 * TICK - 0.5
        return replace(self, means=np.where(is_known, levels, self.means))

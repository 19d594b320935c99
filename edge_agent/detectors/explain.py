"""Explains an alarm: when the change began, which channels moved, and in what way.

Each kind of change is scored by its Gaussian log-likelihood ratio for every possible onset, so
that kinds and channels can be ranked against each other.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.stored import bounded, shaped, stored

Kind = Literal["level", "spread", "relation", "shape", "load", "run", "pause", "cycle"]

FURTHEST = 1e100  # Bounds a stored value, so that its square is still a number.

_CLEAR_EVIDENCE = 8.0  # A log-likelihood ratio of four standard errors.
CLEAR_STEP = 4.0  # In deviations.
_SHARE_OF_STRONGEST = 0.02
_MOST_PAIRS = 64
_FEWEST_FOR_SPREAD = 6


@dataclass(frozen=True)
class Moved:
    """One channel's part in a change. `partner` is the other channel of a relation.

    `expected` is the part of `before` that moves by itself, such as a daily cycle. With
    `is_edge`, `before` is the furthest that was normal, and not the usual value. `predictors` are
    the channels that a `load` is judged by. An overdue excursion, or rest, has the `longest_s`
    normal one. `moment_s` is the second of a work cycle that is off, or 0 if none has started.
    """

    channel: int = bounded("channel", 0, 2**16)
    kind: Kind = stored("kind", default="level")
    before: float = bounded("before", -FURTHEST, FURTHEST, default=0.0)
    after: float = bounded("after", -FURTHEST, FURTHEST, default=0.0)
    partner: int | None = bounded("partner", 0, 2**16, default=None)
    expected: float = bounded("expected", -FURTHEST, FURTHEST, default=0.0)
    is_edge: bool = stored("is_edge", default=False)
    predictors: tuple[int, ...] = bounded("predictors", 0, 2**16, default=())
    longest_s: float | None = bounded("longest_s", 0, FURTHEST, default=None)
    moment_s: float | None = bounded("moment_s", -FURTHEST, FURTHEST, default=None)

    @property
    def step(self) -> float:
        return self.after - self.before

    @property
    def is_timed(self) -> bool:
        return self.longest_s is not None

    @property
    def channels(self) -> tuple[int, ...]:
        return (self.channel,) if self.partner is None else (self.channel, self.partner)

    def departure_of(self, later: Moved) -> float:
        """How far a later change of the same thing ends from this one's normal."""
        has_both = later.kind == self.kind and not (later.is_edge or self.is_edge)
        if later.kind == "load" != self.kind or self.kind == "load" != later.kind:
            return later.step
        return later.after - self.before - (later.expected - self.expected) * has_both

    def is_like(self, other: Moved) -> bool:
        """Whether both are about the same thing, whatever their values."""
        is_level = {self.kind, other.kind} <= {"level", "load"}
        is_same_kind = is_level or (self.kind, self.moment_s) == (other.kind, other.moment_s)
        return is_same_kind and set(self.channels) == set(other.channels)


class CycleCurves(NamedTuple):
    """One channel at these seconds of a work cycle."""

    seconds: Array
    usual: Array
    latest: Array


class Hypothesis(NamedTuple):
    """One way in which a channel may have moved, and the log-likelihood ratio for it."""

    strength: float
    channel: int
    kind: Kind
    partner: int | None = None


@dataclass(frozen=True)
class Finding:
    """`onset` counts readings back from the alarm. `moved` is strongest first.

    A `clear` change is a step that stands well out of the readings before it.
    """

    onset: int
    moved: tuple[Moved, ...]
    clear: bool = False


@dataclass(frozen=True)
class Summary:
    """A stretch of readings, in the terms that alerts use."""

    mean: Array = shaped("mean", "channels")
    deviation: Array = shaped("deviation", "channels", low=0)
    median: Array = shaped("median", "channels")
    correlation: Array = shaped(
        "correlation", "channels, channels", dtype=np.float32, low=-1, high=1
    )

    @classmethod
    def of(cls, values: Array) -> Self:
        """Summarise (readings, channels). A channel with no value at all gets zeros."""
        present = ~np.isnan(values)
        count = np.maximum(present.sum(axis=0), 1)
        median = np.array([median_of(column) for column in values.T])
        centred = np.where(present, values - median, 0.0)
        offset = centred.sum(axis=0) / count
        centred -= offset
        centred *= present
        products = centred.T @ centred
        norm = np.sqrt(np.diag(products))
        # Each pair is judged on the readings that have both.
        shared = norm[:, None] if present.all() else np.sqrt((centred**2).T @ present)
        correlation = products / np.maximum(shared * shared.T, 1e-300)
        return cls(
            median + offset,
            norm / np.sqrt(count),
            median,
            np.clip(correlation, -1, 1).astype(np.float32),
        )

    def value(self, kind: Kind, channel: int, partner: int | None = None) -> float:
        if kind == "relation":
            return float(self.correlation[channel, partner])
        by_kind = {"level": self.mean, "spread": self.deviation, "shape": self.median}
        return float(by_kind[kind][channel])

    @property
    def unit(self) -> Array:
        """The deviation, or for a constant channel something so small that any move is large."""
        return np.maximum(self.deviation, 1e-9 * np.maximum(np.abs(self.mean), 1.0))


def _suffix_means(values: Array, count: Array) -> Array:
    return np.cumsum(values[::-1], axis=0) / np.maximum(count, 1)


def _changed_pairs(standard: Array, correlation: Array) -> tuple[Array, Array]:
    first, second = np.triu_indices(standard.shape[1], 1)
    latest = Summary.of(standard[-100:]).correlation
    order = np.argsort(-np.abs(latest - correlation)[first, second], kind="stable")[:_MOST_PAIRS]
    return first[order], second[order]


@dataclass(frozen=True)
class Evidence:
    """Log-likelihood ratios of each kind of change. Row k supposes an onset k readings back."""

    level: Array  # (readings, channels)
    spread: Array  # (readings, channels)
    relation: Array  # (readings, pairs)
    pairs: tuple[Array, Array]
    joint: Array  # (readings, channels): mean and variance together, which is sharpest in time.

    @classmethod
    def of(cls, standard: Array, correlation: Array) -> Self:
        """`standard` had mean 0, variance 1 and this correlation before the change."""
        present = ~np.isnan(standard)
        filled = np.where(present, np.clip(standard, -1e6, 1e6), 0.0)
        count = np.cumsum(present[::-1], axis=0)
        mean = _suffix_means(filled, count)
        variance = np.maximum(_suffix_means(filled**2, count) - mean**2, 0.0)
        # Two made-up normal readings keep a few equal ones from looking like a collapse.
        tempered = (count * variance + 2) / (count + 1 + (count == 0))
        spread = (count - 1) / 2 * (tempered - 1 - np.log(tempered))
        shift = count * mean**2 / 2

        first, second = _changed_pairs(standard, correlation)
        both = np.cumsum((present[:, first] & present[:, second])[::-1], axis=0)
        comparable = both >= 0.9 * np.maximum(count[:, first], count[:, second])
        product = _suffix_means(filled[:, first] * filled[:, second], both)
        scale = np.sqrt(variance[:, first] * variance[:, second])
        now = (product - mean[:, first] * mean[:, second]) / np.maximum(scale, 1e-9)
        then = np.clip(correlation[first, second].astype(float), -0.999, 0.999)
        now = np.clip(now, -0.999, 0.999)
        # The likelihood ratio of a correlation, with both variances left free.
        ratio = np.log((1 - now * then) / np.sqrt((1 - now**2) * (1 - then**2)))
        relation = np.maximum(both - 3, 0) * ratio * (comparable & (scale > 1e-9))
        return cls(
            shift / np.maximum(variance, 1.0),
            spread * (count >= _FEWEST_FOR_SPREAD),
            relation,
            (first, second),
            shift + np.maximum(spread, 0.0),
        )

    def onset(self) -> int:
        """The onset that best suits the channels and pairs that clearly moved."""
        curves = np.hstack([self.joint, self.relation])
        peaks = curves.max(axis=0)
        clear = peaks >= min(max(_CLEAR_EVIDENCE, peaks.max() / 4), peaks.max())
        return int(curves[:, clear].sum(axis=1).argmax())

    def ranked(self, onset: int) -> list[Hypothesis]:
        """Each channel's best account, best first."""
        best: list[Hypothesis] = []
        for channel in range(self.level.shape[1]):
            level, spread = self.level[onset, channel], self.spread[onset, channel]
            kind: Kind = "level" if level >= spread or level >= 4 * _CLEAR_EVIDENCE else "spread"
            best.append(Hypothesis(float(max(level, spread)), channel, kind))
        own = [one.strength for one in best]
        for one, other, strength in zip(*self.pairs, self.relation[onset], strict=True):
            # More noise in one channel lowers its correlations too, and is the simpler account.
            if max(own[one], own[other]) >= max(_CLEAR_EVIDENCE, strength / 8):
                continue
            for channel, partner in ((int(one), int(other)), (int(other), int(one))):
                if strength > best[channel].strength:
                    best[channel] = Hypothesis(float(strength), channel, "relation", partner)
        involvement = np.zeros(len(best))
        for side in self.pairs:
            np.add.at(involvement, side, self.relation[onset])
        return sorted(best, key=lambda one: (-round(one.strength, 6), -involvement[one.channel]))


def _clearly_moved(ranked: list[Hypothesis], failed: tuple[int, ...]) -> list[Hypothesis]:
    """Those worth reporting, never none. A channel whose own test failed always is."""
    best = ranked[0]
    bar = max(_CLEAR_EVIDENCE, best.strength * _SHARE_OF_STRONGEST)
    reported = [one for one in ranked if one.strength >= bar or one.channel in failed]
    return reported or [
        best if best.strength >= _CLEAR_EVIDENCE / 2 else Hypothesis(0, best.channel, "shape")
    ]


def explain_against(
    normal: Summary, values: Array, onset: int | None = None, failed: tuple[int, ...] = ()
) -> Finding:
    """Explain how the end of `values` differs from a normal that is taken to be stationary."""
    evidence = Evidence.of((values - normal.mean) / normal.unit, normal.correlation)
    if onset is None:
        onset = evidence.onset()
    within = min(onset, len(values) - 1)
    after = Summary.of(values[-within - 1 :])
    moved = tuple(
        Moved(
            channel,
            kind,
            normal.value(kind, channel, partner),
            after.value(kind, channel, partner),
            partner,
        )
        for _, channel, kind, partner in _clearly_moved(evidence.ranked(within), failed)
    )
    first = moved[0]
    clear = first.kind == "level" and abs(first.step) >= CLEAR_STEP * normal.unit[first.channel]
    return Finding(onset, moved, clear=bool(clear))

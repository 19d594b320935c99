"""How far each contrast goes when nothing is wrong, and from that its threshold."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from edge_agent.detectors.auto import scales
from edge_agent.detectors.auto.features import (
    LEVEL,
    PEAKEDNESS,
    RELATION,
    SKEW,
    SPIKES,
    SPREAD,
    Texture,
)
from edge_agent.detectors.auto.scales import TESTED, TICK, WHITE_VARIANCE
from edge_agent.detectors.fields import Array, bounded, shaped

OFF = 1e30  # The band of a test that is not made.
COUNT, SQUARES, FOURTHS, PEAK = range(4)
RESTLESS = 2.0  # A variance this many times the known one is a change of character.
JUMP = len(TESTED)  # The slot, after the spans, of the test of one reading against the last.
SLOTS = np.r_[TESTED, 1]
STEP_RESPONSE = np.r_[np.full(len(TESTED), 0.65), 1]  # The most of a step that each shows.

# How the budget is shared. The jump's share is only spent on channels that wander.
_SHARES = {LEVEL: 0.5, SPREAD: 0.12, SPIKES: 0.02, PEAKEDNESS: 0.03, SKEW: 0.03, RELATION: 0.2}
_JUMP_SHARE = 0.7
_SHORTEST_SPAN = {LEVEL: 4, SPREAD: 16, SPIKES: 16, PEAKEDNESS: 32, SKEW: 32, RELATION: 16}
_SMALLEST_EFFECT = {
    LEVEL: 0.0,
    SPREAD: 0.1,
    SPIKES: 0.2,
    PEAKEDNESS: 0.03,
    SKEW: 0.03,
    RELATION: 0.1,
}
_WANDERING_EFFECT = 4
_UNSTEADY = 3.5  # About twice what steady noise gives.
_FEWEST_SPIKES = 5
_SPENT_PER_DOUBLING = 0.01
_NOT_GAUSSIAN = 2.0  # Spread, shape and relation are known less well than their count suggests.
_CARRIED = 0.7
_FEWEST_DEGREES = 2.5
_TAIL_KEPT = 0.8
_ABOVE_PEAK = 1.3
_FAR_ABOVE_PEAK = 6.0
_LONGEST_MEMORY = 2.0**21


def tally(into: Array, squares: Array, valid: Array | None, readings_each: int) -> None:
    """Add squared contrasts, which run along the first axis, to (4, ...) tallies.

    These hold the readings counted, the sums of squares and fourth powers, and the greatest square.
    """
    if valid is not None:
        squares = squares * valid
    into[COUNT] += readings_each * (len(squares) if valid is None else valid.sum(axis=0))
    if len(squares) == 1:
        total, fourths, peak = squares[0], squares[0] ** 2, squares[0]
    else:
        total, peak = np.add.reduce(squares), np.maximum.reduce(squares)
        fourths = np.einsum("t...,t...->...", squares, squares)
    into[SQUARES] += readings_each * total
    into[FOURTHS] += readings_each * fourths
    np.maximum(into[PEAK], peak, out=into[PEAK])


def mean_squares(tallies: Array) -> Array:
    return tallies[SQUARES] / np.maximum(tallies[COUNT], 1e-9)


def merge(into: Array, more: Array) -> None:
    into[:PEAK] += more[:PEAK]
    np.maximum(into[PEAK], more[PEAK], out=into[PEAK])


def forget(tallies: Array, readings: Array | float = _LONGEST_MEMORY) -> None:
    """Let the tallies count for at most this many readings."""
    kept = np.minimum(1, readings / np.maximum(tallies[COUNT], 1))
    tallies[:PEAK] *= kept
    tallies[PEAK] *= np.sqrt(kept)


def widen_to(tallies: Array, fresh: Array, columns: Array) -> None:
    """Where a short, fresh stretch is clearly more restless than the tallies, go by its noise."""
    white = mean_squares(fresh)[:, :1] * np.r_[WHITE_VARIANCE / WHITE_VARIANCE[0], 0]
    restless = (columns & (white[:, 0] > RESTLESS * mean_squares(tallies)[:, 0]))[:, None]
    squares = np.maximum(tallies[SQUARES], restless * white * tallies[COUNT])
    tallies[FOURTHS] += 3 * (squares**2 - tallies[SQUARES] ** 2) / np.maximum(tallies[COUNT], 1)
    tallies[SQUARES] = squares


def student_quantile(normal: Array, degrees: Array) -> Array:
    """Student's t with the tail probability of this normal quantile, by Wallace's approximation."""
    exponent = normal**2 * (degrees - 1.5) / (degrees - 1) ** 2
    return np.sqrt(degrees * np.expm1(np.minimum(exponent, 60)))


@dataclass(frozen=True)
class Plan:
    """For each (column, slot): the normal quantile that the budget allows, and the least band."""

    normal: Array = shaped("columns", len(SLOTS), dtype=np.float32, low=0, high=40)
    least: Array = shaped("columns", len(SLOTS), dtype=np.float32, low=0, high=2 * OFF)
    false_alarms: float = bounded(1e-30, 1)

    @classmethod
    def of(cls, false_alarms: float, texture: Texture, steps: Array, tallies: Array) -> Self:
        """`steps` is each channel's quantum in units of noise, or 0 where noise dithers it."""
        groups, memory = texture.groups, texture.memory
        rates = np.zeros((len(groups), len(SLOTS)))
        least = np.full(rates.shape, OFF)
        for group, share in _SHARES.items():
            tests = (groups == group)[:, None] & (_SHORTEST_SPAN[group] <= SLOTS)
            rates[tests] = share / max(tests.sum(), 1)
            least[tests] = _SMALLEST_EFFECT[group]
        # Where the level wanders, the noise and the relations are seldom constant either.
        least[(memory[texture.owners] == 1).any(axis=1)] *= _WANDERING_EFFECT
        # Where the noise itself comes and goes, only levels can be judged.
        spread = tallies[:, groups == SPREAD, 3]
        doubt = 1 + 2 * np.sqrt(3 * TESTED[3] / np.maximum(spread[COUNT], 1))
        unsteady = mean_squares(spread) / WHITE_VARIANCE[3] > _UNSTEADY * doubt
        wanders = memory == 1
        if 2 * (unsteady & wanders).sum() > wanders.sum():  # The place has busy and quiet hours.
            unsteady |= wanders
        least[unsteady[texture.owners].any(axis=1)] = OFF
        np.minimum(least, OFF, out=least)
        level = groups == LEVEL
        rates[level, JUMP] = _JUMP_SHARE * np.where(memory > 0.8, 1, 0.02) / len(memory)
        # Neighbouring ticks and spans cross their bands together, and that makes one alarm.
        tail = rates * (false_alarms / rates.sum()) * np.r_[np.maximum(1.5 * TICK, TESTED / 8), 1]
        quantile = np.vectorize(lambda p: -NormalDist().inv_cdf(min(max(p / 2, 1e-30), 0.1)))

        least[level] = steps[:, None] * np.r_[np.full(len(TESTED), 0.8), 1.5]
        few = np.log1p(_FEWEST_SPIKES / SLOTS / scales.SPIKE_FLOOR)
        least[groups == SPIKES] = np.maximum(least[groups == SPIKES], few)
        for group, flicker in ((SPREAD, 2.5), (PEAKEDNESS, 1.0), (SKEW, 1.0)):
            coarse = flicker * np.minimum(steps, 1)[:, None]
            least[groups == group] = np.maximum(least[groups == group], coarse)
        return cls(quantile(tail).astype(np.float32), least.astype(np.float32), false_alarms)


def variances(tallies: Array, least: Array) -> tuple[Array, Array]:
    """Each contrast's variance and its degrees of freedom, both (columns, slots).

    A long span has few independent values. Where the noise has been white up to it and it agrees
    with that, it borrows from the span below. Where the noise wanders it stands nearly alone.
    """
    white = np.r_[WHITE_VARIANCE, 2.0]
    measured = mean_squares(tallies) / white
    pooled = np.maximum(measured, least[:, None])
    degrees = tallies[COUNT] / SLOTS
    degrees[:, JUMP] /= 1.5
    growth = np.clip(pooled[:, 1] / pooled[:, 0], 1, 4)
    degrees[:, 0] /= np.minimum(growth, 3)
    for span in range(1, len(TESTED)):
        below = pooled[:, span - 1]
        predicted = below * growth
        own = degrees[:, span] / np.maximum(growth, np.minimum(pooled[:, span] / below, 4)) ** 1.4
        surprise = np.log(pooled[:, span] / predicted) * np.sqrt(degrees[:, span] / 2)
        trust = 1 / (1 + np.exp(np.minimum(2 * (surprise - 2), 50)))
        borrowed = (
            _CARRIED * degrees[:, span - 1] * trust / growth**2 * np.minimum(own / 2, 1) + 1e-9
        )
        degrees[:, span] = own + borrowed
        pooled[:, span] = (own * pooled[:, span] + borrowed * predicted) / degrees[:, span]
        growth = np.clip(pooled[:, span] / below, 1, 4)
    return pooled * white, degrees


def _excess_kurtosis(tallies: Array, variance: Array, channels: int) -> Array:
    """As much of each contrast's excess kurtosis as is beyond doubt."""
    count = tallies[COUNT]
    kurtosis = tallies[FOURTHS] * count / np.maximum(tallies[SQUARES] ** 2, 1e-60) - 3
    excess = np.clip(kurtosis - 2 * np.sqrt(24 / np.maximum(count / SLOTS, 1)), 1e-9, 1e9)
    colour = variance[:, :JUMP] / WHITE_VARIANCE
    colour[channels:] /= colour[channels:, :1].copy()
    wander = 1 - 1 / np.maximum(colour, 1)
    for span in range(1, len(TESTED)):
        # Averaging thins the tails of white noise, but not those of wander.
        kept = _TAIL_KEPT * wander[:, span] * excess[:, span - 1]
        excess[:, span] = np.maximum(excess[:, span], kept)
    return excess


def bands(tallies: Array, plan: Plan, channels: int) -> Array:
    """(columns, slots): the size of contrast that raises an alarm."""
    least_variance = np.full(len(plan.least), 1e-6)
    least_variance[:channels] = 0.7  # Levels are in units of their short-term noise.
    variance, degrees = variances(tallies, least_variance)
    excess = _excess_kurtosis(tallies, variance, channels)
    # A coarse sensor's flicker between two values is rare, but is no sign of a heavy tail.
    flicker = tallies[PEAK] <= np.square(plan.least, dtype=float)
    excess[flicker] = 1e-9
    degrees[channels:] /= _NOT_GAUSSIAN
    degrees /= 1 + excess / 2  # A variance that rests on a few bursts is known less well.
    degrees[:, :JUMP] = np.minimum.accumulate(degrees[:, :JUMP], axis=1)
    deviation, peak = np.sqrt(variance), np.sqrt(tallies[PEAK])
    normal = plan.normal.astype(float)

    # The error of a level's estimate only lasts until more readings have refined it. That stretch
    # is short, so it may use up more than its share of a strict budget.
    stretch = tallies[COUNT, :channels, :1] * plan.false_alarms / _SPENT_PER_DOUBLING
    early = normal.copy()
    early[:channels] = np.sqrt(
        np.maximum(normal[:channels] ** 2 + 2 * np.log(np.clip(stretch, 1e-9, 1)), 1)
    )
    uncertain = student_quantile(early, np.maximum(degrees, _FEWEST_DEGREES)) / early

    tail_degrees = 4 + 6 / excess  # Those of the t distribution with this kurtosis.
    tail = student_quantile(normal, tail_degrees) * np.sqrt(1 - 2 / tail_degrees) * deviation
    # What was seen in quiet times is normal, and says little of what lies far beyond it.
    outlying = peak > deviation * (np.sqrt(2 * np.log1p(tallies[COUNT])) + 0.5)
    outlying &= ~flicker
    tail *= np.where(outlying, uncertain, 1)
    tail = np.clip(
        tail, _ABOVE_PEAK * peak * outlying, _FAR_ABOVE_PEAK * np.maximum(peak, 3 * deviation)
    )
    width = np.maximum(np.maximum(normal, early * uncertain) * deviation, tail)
    return np.where(degrees < _FEWEST_DEGREES, OFF, np.clip(width, plan.least, OFF))

"""How far each contrast goes when nothing is wrong, and from that its threshold."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from edge_agent.detectors.auto import scales
from edge_agent.detectors.auto.features import LEVEL, PEAKEDNESS, RELATION, SKEW, SPIKES, SPREAD
from edge_agent.detectors.auto.scales import TESTED, TICK, WHITE_VARIANCE
from edge_agent.detectors.fields import Array, shaped

OFF = 1e30  # The band of a test that is not made.
COUNT, SQUARES, FOURTHS, PEAK = range(4)
JUMP = len(TESTED)  # The slot, after the spans, of the test of one reading against the last.
SLOTS = np.r_[TESTED, 1]

# How the budget is shared. The jump's share is only spent on channels that wander.
_SHARES = {LEVEL: 0.3, SPREAD: 0.12, SPIKES: 0.02, PEAKEDNESS: 0.03, SKEW: 0.03, RELATION: 0.2}
_JUMP_SHARE = 0.6
_SHORTEST_SPAN = {LEVEL: 4, SPREAD: 16, SPIKES: 16, PEAKEDNESS: 32, SKEW: 32, RELATION: 16}
_SMALLEST_EFFECT = {
    LEVEL: 0.0,
    SPREAD: 0.1,
    SPIKES: 0.2,
    PEAKEDNESS: 0.03,
    SKEW: 0.03,
    RELATION: 0.1,
}
_FEWEST_SPIKES = 5
_CARRIED = 0.7
_FEWEST_DEGREES = 2.5
_ABOVE_PEAK = 1.3
_LONGEST_MEMORY = 2.0**21


def tally(contrasts: Array, valid: Array | None, readings_each: int) -> Array:
    """(4, ...): readings counted, sums of squares and fourth powers, and the greatest square."""
    squares = contrasts * contrasts
    out = np.empty((4, *contrasts.shape[:-1]))
    if valid is None:
        out[COUNT] = contrasts.shape[-1]
    else:
        squares *= valid
        out[COUNT] = valid.sum(axis=-1)
    out[SQUARES] = squares @ np.ones(squares.shape[-1])
    out[FOURTHS] = np.einsum("...t,...t->...", squares, squares)
    out[:PEAK] *= readings_each
    out[PEAK] = squares.max(axis=-1)
    return out


def merge(into: Array, more: Array) -> None:
    into[:PEAK] += more[:PEAK]
    np.maximum(into[PEAK], more[PEAK], out=into[PEAK])


def forget(tallies: Array, readings: Array | float = _LONGEST_MEMORY) -> None:
    """Let the tallies count for at most this many readings."""
    kept = np.minimum(1, readings / np.maximum(tallies[COUNT], 1))
    tallies[:PEAK] *= kept
    tallies[PEAK] *= np.sqrt(kept)


def student_quantile(normal: Array, degrees: Array) -> Array:
    """Student's t with the tail probability of this normal quantile, by Wallace's approximation."""
    exponent = normal**2 * (degrees - 1.5) / (degrees - 1) ** 2
    return np.sqrt(degrees * np.expm1(np.minimum(exponent, 60)))


@dataclass(frozen=True)
class Plan:
    """For each (column, slot): the normal quantile that the budget allows, and the least band."""

    normal: Array = shaped("columns", len(SLOTS), dtype=np.float32, low=0, high=40)
    least: Array = shaped("columns", len(SLOTS), dtype=np.float32, low=0, high=2 * OFF)

    @classmethod
    def of(cls, false_alarms: float, groups: Array, memory: Array, steps: Array) -> Self:
        """`steps` is each channel's quantum in units of noise, or 0 where noise dithers it."""
        rates = np.zeros((len(groups), len(SLOTS)))
        least = np.full(rates.shape, OFF)
        for group, share in _SHARES.items():
            tests = (groups == group)[:, None] & (_SHORTEST_SPAN[group] <= SLOTS)
            rates[tests] = share / max(tests.sum(), 1)
            least[tests] = _SMALLEST_EFFECT[group]
        level = groups == LEVEL
        rates[level, JUMP] = _JUMP_SHARE * np.where(memory > 0.8, 1, 0.02) / len(memory)
        # A long average crosses its band in fewer, longer visits than there are ticks.
        tail = rates * (false_alarms / rates.sum()) * np.r_[np.maximum(TICK, TESTED / 10), 1]
        quantile = np.vectorize(lambda p: -NormalDist().inv_cdf(min(max(p / 2, 1e-30), 0.1)))

        least[level] = steps[:, None] * np.r_[np.full(len(TESTED), 0.8), 1.5]
        few = np.log1p(_FEWEST_SPIKES / SLOTS / scales.SPIKE_FLOOR)
        least[groups == SPIKES] = np.maximum(least[groups == SPIKES], few)
        for group, flicker in ((SPREAD, 2.5), (PEAKEDNESS, 1.0), (SKEW, 1.0)):
            coarse = flicker * np.minimum(steps, 1)[:, None]
            least[groups == group] = np.maximum(least[groups == group], coarse)
        return cls(quantile(tail).astype(np.float32), least.astype(np.float32))


def variances(tallies: Array, least: Array) -> tuple[Array, Array]:
    """Each contrast's variance and its degrees of freedom, both (columns, slots).

    A long span has few independent values. Where the noise has been white up to it and it agrees
    with that, it borrows from the span below. Where the noise wanders it stands nearly alone.
    """
    white = np.r_[WHITE_VARIANCE, 2.0]
    measured = tallies[SQUARES] / np.maximum(tallies[COUNT], 1e-9) / white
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


def bands(tallies: Array, plan: Plan, channels: int) -> Array:
    """(columns, slots): the size of contrast that raises an alarm."""
    least_variance = np.full(len(plan.least), 1e-6)
    least_variance[:channels] = 0.7  # Levels are in units of their short-term noise.
    variance, degrees = variances(tallies, least_variance)
    count = np.maximum(tallies[COUNT], 1e-9)
    independent = np.maximum(count / SLOTS, 1)
    kurtosis = tallies[FOURTHS] * count / np.maximum(tallies[SQUARES] ** 2, 1e-60) - 3
    excess = np.maximum(kurtosis - 2 * np.sqrt(24 / independent), 1e-9)
    tail_degrees = 4 + 6 / excess  # Those of the t distribution with this kurtosis.
    together = 1 / (1 / np.maximum(degrees, _FEWEST_DEGREES) + 1 / tail_degrees)
    width = student_quantile(plan.normal, np.maximum(together, _FEWEST_DEGREES))
    width *= np.sqrt(variance * (1 - 2 / tail_degrees))
    # What was seen in quiet times is normal, however unlikely the fitted tail finds it.
    outlying = tallies[PEAK] > variance * (np.sqrt(2 * np.log(count + 1)) + 0.5) ** 2
    width = np.maximum(width, _ABOVE_PEAK * np.sqrt(tallies[PEAK]) * outlying)
    return np.where(degrees < _FEWEST_DEGREES, OFF, np.clip(width, plan.least, OFF))

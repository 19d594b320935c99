"""Turns the tallies of each contrast into its band: the size at which it raises an alarm."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.plan import OFF, Plan
from edge_agent.detectors.auto.scales import TESTED, WHITE_VARIANCE
from edge_agent.detectors.auto.tally import (
    COUNT,
    FOURTHS,
    JUMP,
    PEAK,
    SLOTS,
    SQUARES,
    WHITE,
    mean_squares,
)

_SPENT_PER_DOUBLING = 0.01
_NOT_GAUSSIAN = 2.0  # Spread, shape and relation are known less well than their count suggests.
_CARRIED = 0.7
_FEWEST_DEGREES = 2.5
_TAIL_KEPT = 0.8
_ABOVE_PEAK = 1.3
_FAR_ABOVE_PEAK = 6.0


def student_quantile(normal: Array, degrees: Array) -> Array:
    """Student's t with the tail probability of this normal quantile, by Wallace's approximation."""
    exponent = normal**2 * (degrees - 1.5) / (degrees - 1) ** 2
    return np.sqrt(degrees * np.expm1(np.minimum(exponent, 60)))


def variances(tallies: Array, least: Array) -> tuple[Array, Array]:
    """Each contrast's variance and its degrees of freedom, both (columns, slots).

    A long span has few independent values. Where the noise has been white up to it and it agrees
    with that, it borrows from the span below. Where the noise wanders it stands nearly alone.
    """
    measured = mean_squares(tallies) / WHITE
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
    return pooled * WHITE, degrees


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
    tallies = np.asarray(tallies, np.float64)
    least_variance = np.full(len(plan.least), 1e-6)
    least_variance[:channels] = 0.7  # Levels are in units of their short-term noise.
    variance, degrees = variances(tallies, least_variance)
    excess = _excess_kurtosis(tallies, variance, channels)
    # A coarse sensor's flicker between two values is rare, but is no sign of a heavy tail.
    flicker = tallies[PEAK] <= np.square(plan.flicker, dtype=float)
    degrees[channels:] /= _NOT_GAUSSIAN
    degrees /= (
        1 + ~flicker * excess / 2
    )  # A variance that rests on a few bursts is known less well.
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
    beyond_gaussian = peak / deviation / (np.sqrt(2 * np.log1p(tallies[COUNT])) + 0.5)
    outlying = beyond_gaussian > 1
    tail *= np.where(outlying & ~flicker, uncertain, 1)
    furthest = np.where(flicker, plan.flicker, _FAR_ABOVE_PEAK * np.maximum(peak, 3 * deviation))
    tail = np.maximum(
        np.minimum(tail, furthest), np.minimum(beyond_gaussian, _ABOVE_PEAK) * peak * outlying
    )
    width = np.maximum(np.maximum(normal, early * uncertain) * deviation, tail)
    return np.where(degrees < _FEWEST_DEGREES, OFF, np.clip(width, plan.least, OFF))

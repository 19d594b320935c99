"""Turns the moments of each contrast into the size at which it raises an alarm."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SLOTS, WHITE
from edge_agent.detectors.auto.contrasts.thresholds.moments import (
    COUNT,
    FOURTHS,
    PEAK,
    SQUARES,
    mean_squares,
)


def student_quantile(normal: Array, degrees: Array) -> Array:
    """Student's t with the tail probability of this normal quantile, by Wallace's approximation."""
    exponent = normal**2 * (degrees - 1.5) / (degrees - 1) ** 2
    return np.sqrt(degrees * np.expm1(np.minimum(exponent, 60)))


def find_thresholds(moments: Array, quantile: Array, bursty: Array) -> Array:
    """(columns, slots). `bursty` has a flag for each channel."""
    moments, channels = np.asarray(moments, np.float64), len(bursty)
    variance, degrees = _variances(moments)
    count = moments[COUNT]
    kurtosis = moments[FOURTHS] * count / np.maximum(moments[SQUARES] ** 2, 1e-60) - 3
    # As much of it as is beyond doubt.
    excess = np.clip(kurtosis - 2 * np.sqrt(24 / np.maximum(count / SLOTS, 1)), 1e-9, 1e9)
    degrees[channels:] /= c.NOT_GAUSSIAN
    degrees /= 1 + excess / 2  # A variance that rests on a few bursts is known less well.
    deviation, peak = np.sqrt(variance), np.sqrt(moments[PEAK])
    normal = quantile.astype(float)
    uncertain = student_quantile(normal, np.maximum(degrees, c.FEWEST_DEGREES))

    tail_degrees = 4 + 6 / excess  # Those of the t distribution with this kurtosis.
    tail = student_quantile(normal, tail_degrees) * np.sqrt(1 - 2 / tail_degrees) * deviation
    beyond_gaussian = peak / deviation / (np.sqrt(2 * np.log1p(moments[COUNT])) + 0.5)
    outlying = beyond_gaussian > 1
    tail *= np.where(outlying, uncertain / normal, 1)
    tail = np.minimum(tail, c.FAR_ABOVE_PEAK * np.maximum(peak, 3 * deviation))
    seen = np.minimum(beyond_gaussian, c.ABOVE_PEAK) * peak * outlying

    width = np.maximum(np.maximum(uncertain * deviation, tail), seen)
    width[degrees < c.FEWEST_DEGREES] = c.OFF
    width[:channels, JUMP][bursty] = c.BURSTY_ABOVE_PEAK * peak[:channels, JUMP][bursty]
    return width


def _variances(moments: Array) -> tuple[Array, Array]:
    """Each contrast's variance and its degrees of freedom, both (columns, slots).

    A long span has few independent values. Where the noise has been white up to it and it agrees
    with that, it borrows from the span below. Where the noise wanders it stands nearly alone.
    """
    # In these units white noise has one variance at all spans. A random walk's grows fourfold.
    pooled = np.maximum(mean_squares(moments) / WHITE, 1e-6)
    degrees = moments[COUNT] / SLOTS
    degrees[:, JUMP] /= 1.5  # Neighbouring jumps share a reading.
    growth = np.clip(pooled[:, 1] / pooled[:, 0], 1, 4)
    degrees[:, 0] /= np.minimum(growth, 3)
    for span in range(1, JUMP):
        below = pooled[:, span - 1]
        predicted = below * growth
        steepest = np.maximum(growth, np.minimum(pooled[:, span] / below, 4))
        own = degrees[:, span] / steepest**c.WANDER_PENALTY
        # Trust fades as the span exceeds its prediction by more than two standard errors.
        errors = np.log(pooled[:, span] / predicted) * np.sqrt(degrees[:, span] / 2)
        trust = np.minimum(own / 2, 1) / (1 + np.exp(np.minimum(2 * (errors - 2), 50)))
        borrowed = c.BORROWED * degrees[:, span - 1] * trust / growth**2 + 1e-9
        degrees[:, span] = own + borrowed
        pooled[:, span] = (own * pooled[:, span] + borrowed * predicted) / degrees[:, span]
        growth = np.clip(pooled[:, span] / below, 1, 4)
    return pooled * WHITE, degrees

"""Running averages of the features at every span, and the contrasts between them."""

from functools import cache

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.features import GROUPS, SPIKES, SPREAD, Texture

TICK = 4  # Readings are averaged, and the tests made, in ticks of this many.
EPOCH = 64  # Ticks between two refinements of the bands.
SPANS = TICK * 2 ** np.arange(10)
BASE = 3  # A span is compared with the one this many doublings above it.
TESTED = SPANS[:-BASE]
DRIFT_SPAN = 6  # The index of the span that is compared with the anchor.

_DECAY = np.exp(-TICK / SPANS)
_TICKS_AT_ONCE = 8  # The product costs more for each tick the more it takes; each call costs too.
_IN_TICK = np.full(TICK, 1 / TICK)
# Of the averages, and then of each contrast, for independent readings of variance 1.
_COVARIANCE = np.outer(1 - _DECAY, 1 - _DECAY) / (1 - np.outer(_DECAY, _DECAY)) / TICK
WHITE_VARIANCE = (
    np.diag(_COVARIANCE)[:-BASE] + np.diag(_COVARIANCE)[BASE:] - 2 * np.diag(_COVARIANCE, BASE)
)

# Weights of the three shortest averages that cancel both a level and a steady slope.
_LAGS = _DECAY[:3] / (1 - _DECAY[:3])
KINK_WEIGHTS = np.cross(np.ones(3), _LAGS) / (_LAGS[1] - _LAGS[0])
KINK_VARIANCE = float(KINK_WEIGHTS @ _COVARIANCE[:3, :3] @ KINK_WEIGHTS)


@cache
def _smoothing(ticks: int) -> Array:
    """Maps the averages so far and the coming ticks to the averages after each of those ticks."""
    age = np.arange(ticks)[:, None, None] - np.arange(ticks)
    decay = _DECAY[:, None]
    fresh = (1 - decay) * decay ** np.maximum(age, 0) * (age >= 0)
    kept = np.eye(len(SPANS)) * decay ** np.arange(1, ticks + 1)[:, None, None]
    return np.concatenate([kept, fresh], axis=2).reshape(-1, len(SPANS) + ticks)


def in_ticks(features: Array) -> Array:
    """(features, readings) gives (ticks, features)."""
    return (features.reshape(-1, TICK) @ _IN_TICK).reshape(len(features), -1).T


def smooth(averages: Array, ticks: Array) -> Array:
    """(spans, features) and (ticks, features) give (ticks, spans, features)."""
    out = np.empty((len(ticks), *averages.shape))
    for start in range(0, len(ticks), _TICKS_AT_ONCE):
        part = ticks[start : start + _TICKS_AT_ONCE]
        rows = out[start : start + _TICKS_AT_ONCE]
        known = np.concatenate([averages, part])
        np.matmul(_smoothing(len(part)), known, out=rows.reshape(-1, ticks.shape[1]))
        averages = rows[-1]
    return out


def statistics(averages: Array, texture: Texture) -> tuple[Array, Array]:
    """Near-Gaussian statistics of (..., features), and the weights of the channels and pairs.

    They are the mean level, the logarithms of variance and spike rate, the two kernel means, and
    Fisher's z of each correlation.
    """
    channels, pairs = len(texture.memory), len(texture.pairs)
    first_pair = GROUPS * channels
    columns = first_pair + pairs
    out = averages.take(_divisors(channels, pairs), axis=-1, mode="wrap")
    np.maximum(out, 1e-12, out=out)
    np.divide(averages[..., :columns], out, out=out)
    constants = texture.constants
    out += _floors(channels, pairs, constants.spread_floor, constants.spike_floor)
    logarithmic, related = (
        out[..., SPREAD * channels : (SPIKES + 1) * channels],
        out[..., first_pair:],
    )
    np.log(logarithmic, out=logarithmic)
    np.arctanh(related, out=related)
    return out, averages[..., columns + pairs :]


@cache
def weight_rows(channels: int, pairs: int) -> Array:
    """For each column, which of the weights is its own."""
    return np.r_[np.tile(np.arange(channels), GROUPS), channels + np.arange(pairs)]


@cache
def _divisors(channels: int, pairs: int) -> Array:
    """For each column, the feature that it is divided by: its weight, or its pair's energy."""
    columns = GROUPS * channels + pairs
    return np.r_[columns + pairs + np.tile(np.arange(channels), GROUPS), columns + np.arange(pairs)]


@cache
def _floors(channels: int, pairs: int, spread: float, spikes: float) -> Array:
    floors = np.zeros(GROUPS)
    floors[[SPREAD, SPIKES]] = spread, spikes
    return np.r_[np.repeat(floors, channels), np.zeros(pairs)]

"""Running averages of the features at every span, and the contrasts between them."""

from functools import lru_cache

import numpy as np

from edge_agent.detectors.auto.features import GROUPS, SPIKES, SPREAD
from edge_agent.detectors.fields import Array

TICK = 4  # Readings are averaged, and the tests made, in ticks of this many.
EPOCH = 64  # Ticks between two refinements of the bands.
SPANS = TICK * 2 ** np.arange(10)
BASE = 3  # A span is compared with the one this many doublings above it.
TESTED = SPANS[:-BASE]
DRIFT_SPAN = 6  # The index of the span that is compared with the anchor.

# Added before the logarithm, to make it near Gaussian and to keep a calm channel from zero.
SPREAD_FLOOR = 0.25
SPIKE_FLOOR = 0.05
_CORRELATION_FLOOR = 0.02

_DECAY = np.exp(-TICK / SPANS)
_IN_TICK = np.full(TICK, 1 / TICK)


def _white_variance() -> Array:
    fast, slow = _DECAY[:-BASE], _DECAY[BASE:]
    shared = (1 - fast) * (1 - slow) / (1 - fast * slow)
    return ((1 - fast) / (1 + fast) + (1 - slow) / (1 + slow) - 2 * shared) / TICK


WHITE_VARIANCE = _white_variance()  # Of each contrast, for independent readings of variance 1.


@lru_cache(maxsize=4)
def _smoothing(ticks: int) -> Array:
    """Maps the averages so far and the coming ticks to the averages after each of those ticks."""
    age = np.arange(ticks) - np.arange(ticks)[:, None, None]
    decay = _DECAY[:, None]
    powers = decay ** np.arange(ticks + 1)
    fresh = (1 - decay) * powers[np.arange(len(SPANS))[:, None], np.maximum(age, 0)] * (age >= 0)
    kept = np.eye(len(SPANS))[:, :, None] * powers[:, 1:]
    return np.concatenate([kept, fresh]).reshape(len(SPANS) + ticks, -1)


def in_ticks(features: Array) -> Array:
    return (features.reshape(-1, TICK) @ _IN_TICK).reshape(len(features), -1)


def smooth(averages: Array, ticks: Array) -> Array:
    """(features, spans) and (features, ticks) give (features, spans, ticks)."""
    count = ticks.shape[1]
    flat = np.concatenate([averages, ticks], axis=1) @ _smoothing(count)
    return flat.reshape(len(ticks), len(SPANS), count)


def statistics(averages: Array, channels: int, pairs: int) -> tuple[Array, Array]:
    """Near-Gaussian statistics of averaged features, and the weights of the channels and pairs.

    They are the mean level, the logarithms of variance and spike rate, the two kernel means, and
    Fisher's z of each correlation.
    """
    first_pair = GROUPS * channels
    columns = first_pair + pairs
    energies, weights = averages[columns : columns + pairs], averages[columns + pairs :]
    out = np.empty((columns, *averages.shape[1:]))
    own = out[:first_pair].reshape(GROUPS, channels, *averages.shape[1:])
    np.multiply(averages[:first_pair].reshape(own.shape), 1 / (weights[:channels] + 1e-12), out=own)
    half_energy = energies / 2 + (_CORRELATION_FLOOR * weights[channels:] + 1e-12)
    correlation = np.divide(averages[first_pair:columns], half_energy, out=out[first_pair:])
    np.arctanh(correlation, out=correlation)
    own[SPREAD] += SPREAD_FLOOR
    own[SPIKES] += SPIKE_FLOOR
    np.log(own[SPREAD : SPIKES + 1], out=own[SPREAD : SPIKES + 1])
    return out, weights


def weight_rows(channels: int, pairs: int) -> Array:
    """For each column, which of the weights is its own."""
    return np.r_[np.tile(np.arange(channels), GROUPS), channels + np.arange(pairs)]

"""Exponentially weighted moving averages at spans that double, and the contrasts' slots.

The contrast in a slot is the statistic at one span less that at a longer one. The last slot holds
the jump instead: a level less the one before it, which is the best test for a random walk.
"""

from functools import cache

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import BASELINE_DOUBLINGS as BASE
from edge_agent.detectors.auto.constants import SPAN_COUNT, TICK

SPANS = TICK * 2 ** np.arange(SPAN_COUNT)
TESTED = SPANS[:-BASE]
JUMP = len(TESTED)
SLOTS = np.r_[TESTED, 1]  # The span of each.

_DECAY = np.exp(-TICK / SPANS)
_TICKS_AT_ONCE = 8  # The product costs more for each tick the more it takes; each call costs too.
_IN_TICK = np.full(TICK, 1 / TICK)
_COVARIANCE = np.outer(1 - _DECAY, 1 - _DECAY) / (1 - np.outer(_DECAY, _DECAY)) / TICK
_VARIANCE = np.diag(_COVARIANCE)

# For each slot: its variance for white noise of variance 1, and the most of a step that it shows.
WHITE = np.r_[_VARIANCE[:-BASE] + _VARIANCE[BASE:] - 2 * np.diag(_COVARIANCE, BASE), 2]
STEP_RESPONSE = np.r_[np.full(JUMP, 0.65), 1]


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

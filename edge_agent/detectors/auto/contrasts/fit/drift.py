"""Sets the anchors of the drift test, and how far a long average may stray from them."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.layout import GLITCHES, LEVEL, RELATION, SPREAD
from edge_agent.detectors.auto.contrasts.thresholds.allocation import Drift

_SMALLEST = {SPREAD: c.DRIFT_SPREAD, GLITCHES: c.DRIFT_GLITCHES, RELATION: c.DRIFT_RELATION}


def fit_drift(blocks: Array, smallest_level: Array, features: Features, is_tested: Array) -> Drift:
    """`blocks` holds the features' means over consecutive stretches of the recording."""
    groups, weight_of = features.layout.groups, features.layout.weight_of
    anchor, weight = features.statistics(blocks.mean(axis=0))
    values, weights = features.statistics(blocks)
    usable = (weights > 0.5 * weights.mean(axis=0))[:, weight_of]
    squares = (values - anchor) ** 2 * usable
    deviation = np.sqrt(squares.sum(axis=0) / np.maximum(usable.sum(axis=0) - 1, 1))
    smallest = np.array([_SMALLEST.get(group, c.OFF) for group in groups.tolist()])
    smallest[groups == LEVEL] = smallest_level
    threshold = smallest + np.maximum(
        c.DRIFT_DEVIATIONS * deviation, 2 * np.sqrt(squares.max(axis=0))
    )
    threshold[(weight[weight_of] == 0) | ~is_tested] = c.OFF
    return Drift(anchor, np.minimum(threshold, c.OFF))

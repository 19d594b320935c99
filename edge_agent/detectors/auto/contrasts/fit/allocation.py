"""Shares the contrasts' budget among their tests, and sets the least that each may respond to."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SLOTS, STEP_RESPONSE, TESTED, WHITE
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.layout import GLITCHES, LEVEL, PEAKEDNESS, RELATION, SPREAD
from edge_agent.detectors.auto.contrasts.parameters import Allocation, Drift
from edge_agent.detectors.auto.contrasts.thresholds.moments import COUNT, mean_squares

_RULES = {
    LEVEL: c.LEVEL_RULE,
    SPREAD: c.SPREAD_RULE,
    GLITCHES: c.GLITCH_RULE,
    PEAKEDNESS: c.PEAK_RULE,
    RELATION: c.RELATION_RULE,
}


class Marginals(NamedTuple):
    """Of each channel's residuals. `quantum` and `smallest_step` are in units of noise.

    `smallest_step` is 0 unless the channel makes steps of its own that no noise model covers.
    """

    quantum: Array
    coarseness: Array
    skewness: Array
    smallest_step: Array


def allocate(rate: float, features: Features, marginals: Marginals, moments: Array) -> Allocation:
    layout, wanders = features.layout, features.predictor.wanders
    groups, level = layout.groups, layout.groups == LEVEL
    coarse_step = np.minimum(marginals.quantum * marginals.coarseness, 1)[layout.owners[:, :1]]
    level_alone = _unsteady(moments[:, groups == SPREAD]) | (marginals.smallest_step > 0)
    # If most channels wander, the place has busy and quiet times, and so has the noise of each.
    level_alone |= 2 * wanders.sum() > len(wanders) > 1
    judged = level | ~layout.columns_of(level_alone)
    shares, floor = np.zeros((2, *moments.shape[1:]))
    for group, (share, shortest_span, smallest_effect, effect_of_tipping) in _RULES.items():
        tests = (judged & (groups == group))[:, None] & (shortest_span <= SLOTS)
        shares[tests] = share / max(tests.sum(), 1)
        floor += tests * np.maximum(smallest_effect, effect_of_tipping * coarse_step)
    shares[level, JUMP] = c.JUMP_SHARE * np.where(wanders, 1, 0.01) / len(wanders)
    # Neighbouring ticks and spans cross their thresholds together, and that makes one alarm.
    readings_each = np.r_[np.maximum(1.5 * c.TICK, TESTED / 8), 1]
    tails = np.clip(shares * (rate / shares.sum()) * readings_each / 2, 1e-30, 0.1)
    quantile = -np.vectorize(NormalDist().inv_cdf)(tails)

    glitches = np.log1p(c.FEWEST_GLITCHES / SLOTS / features.constants.glitch_floor)
    floor[groups == GLITCHES] = np.maximum(floor[groups == GLITCHES], glitches)
    steps = np.tile(marginals.smallest_step[:, None], len(SLOTS))
    steps[features.predictor.bursty, :JUMP] *= c.GRADUAL_EFFECT
    tipping = (c.NEXT_VALUE * marginals.quantum * marginals.coarseness)[:, None]
    floor[level] = np.maximum(steps, tipping) * STEP_RESPONSE
    # A short average keeps part of its readings' skew. This is Cornish and Fisher's first term.
    skew, normal = marginals.skewness[:, None] * 0.85 / np.sqrt(TESTED), quantile[level, :JUMP]
    deviation = np.sqrt(mean_squares(moments[:, level])[:, :1] * WHITE[:JUMP] / WHITE[0])
    skewed = (normal + skew * (normal**2 - 1) / 6) * deviation * (skew > 0)
    floor[level, :JUMP] = np.maximum(floor[level, :JUMP], skewed)
    floor[shares == 0] = c.OFF
    return Allocation(
        quantile.astype(np.float32), np.minimum(floor, c.OFF).astype(np.float32), rate
    )


def fit_drift(blocks: Array, smallest_level: Array, features: Features, is_tested: Array) -> Drift:
    """`blocks` holds the features' means over consecutive stretches of the recording."""
    groups, weight_of = features.layout.groups, features.layout.weight_of
    anchor, weight = features.statistics(blocks.mean(axis=0))
    values, weights = features.statistics(blocks)
    usable = (weights > 0.5 * weights.mean(axis=0))[:, weight_of]
    squares = (values - anchor) ** 2 * usable
    deviation = np.sqrt(squares.sum(axis=0) / np.maximum(usable.sum(axis=0) - 1, 1))
    smallest = np.array([c.DRIFT_EFFECTS[group] for group in groups.tolist()])
    smallest[groups == LEVEL] = smallest_level
    threshold = smallest + np.maximum(
        c.DRIFT_DEVIATIONS * deviation, 2 * np.sqrt(squares.max(axis=0))
    )
    threshold[(weight[weight_of] == 0) | ~is_tested] = c.OFF
    return Drift(anchor, np.minimum(threshold, c.OFF))


def _unsteady(spread_moments: Array) -> Array:
    """The channels whose noise itself comes and goes, so that only their level can be judged."""
    slot = int(np.searchsorted(TESTED, 32))
    spread = spread_moments[:, :, slot]
    allowance = 1 + 2 * np.sqrt(3 * SLOTS[slot] / np.maximum(spread[COUNT], 1))
    return mean_squares(spread) / WHITE[slot] > c.UNSTEADY * allowance

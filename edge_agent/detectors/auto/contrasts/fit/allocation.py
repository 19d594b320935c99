"""Shares the contrasts' budget among their tests, and sets the least that each may respond to."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SLOTS, STEP_RESPONSE, TESTED, WHITE
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.layout import GLITCHES, LEVEL, PEAKEDNESS, RELATION, SPREAD
from edge_agent.detectors.auto.contrasts.thresholds.allocation import Allocation
from edge_agent.detectors.auto.contrasts.thresholds.moments import COUNT, mean_squares

_RULES = {
    LEVEL: c.LEVEL_RULE,
    SPREAD: c.SPREAD_RULE,
    GLITCHES: c.GLITCH_RULE,
    PEAKEDNESS: c.PEAK_RULE,
    RELATION: c.RELATION_RULE,
}


class Marginals(NamedTuple):
    """Of each channel's residuals. The first and the last are in units of noise.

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
    leeway = np.where(layout.columns_of(wanders), c.WANDERING_EFFECT, 1)[:, None]
    level_alone = _unsteady(moments[:, groups == SPREAD], wanders) | (marginals.smallest_step > 0)
    judged = level | ~layout.columns_of(level_alone)
    shares, floor = np.zeros((2, *moments.shape[1:]))
    for group, (share, shortest_span, smallest_effect, effect_of_tipping) in _RULES.items():
        tests = (judged & (groups == group))[:, None] & (shortest_span <= SLOTS)
        shares[tests] = share / max(tests.sum(), 1)
        floor += tests * np.maximum(leeway * smallest_effect, effect_of_tipping * coarse_step)
    shares[level, JUMP] = c.JUMP_SHARE * np.where(wanders, 1, 0.01) / len(wanders)
    # Neighbouring ticks and spans cross their thresholds together, and that makes one alarm.
    readings_each = np.r_[np.maximum(1.5 * c.TICK, TESTED / 8), 1]
    tails = np.clip(shares * (rate / shares.sum()) * readings_each / 2, 1e-30, 0.1)
    quantile = -np.vectorize(NormalDist().inv_cdf)(tails)

    glitches = np.log1p(c.FEWEST_GLITCHES / SLOTS / features.constants.glitch_floor)
    floor[groups == GLITCHES] = np.maximum(floor[groups == GLITCHES], glitches)
    floor[level] = _level_floors(features, marginals, quantile[level], moments[:, level])
    floor[shares == 0] = c.OFF
    return Allocation(
        quantile.astype(np.float32), np.minimum(floor, c.OFF).astype(np.float32), rate
    )


def _level_floors(
    features: Features, marginals: Marginals, quantile: Array, moments: Array
) -> Array:
    predictor = features.predictor
    steps = np.tile(marginals.smallest_step[:, None], len(SLOTS))
    steps[predictor.bursty, :JUMP] *= c.GRADUAL_EFFECT
    tipping = (c.NEXT_VALUE * marginals.quantum * marginals.coarseness)[:, None]
    floors = np.maximum(steps, tipping) * STEP_RESPONSE
    # A short average keeps part of its readings' skew. This is Cornish and Fisher's first term.
    skew = np.abs(marginals.skewness * ~predictor.wanders)[:, None] * 0.85 / np.sqrt(TESTED)
    corrected = quantile[:, :JUMP] + skew * (quantile[:, :JUMP] ** 2 - 1) / 6
    deviation = np.sqrt(mean_squares(moments)[:, :1] * WHITE[:JUMP] / WHITE[0])
    floors[:, :JUMP] = np.maximum(floors[:, :JUMP], corrected * deviation * (skew > 0))
    return floors


def _unsteady(spread_moments: Array, wanders: Array) -> Array:
    """The channels whose noise itself comes and goes, so that only their level can be judged."""
    slot = int(np.searchsorted(TESTED, 32))
    spread = spread_moments[:, :, slot]
    doubt = 1 + 2 * np.sqrt(3 * SLOTS[slot] / np.maximum(spread[COUNT], 1))
    unsteady = mean_squares(spread) / WHITE[slot] > c.UNSTEADY * doubt
    # If most wandering channels are so, the place has busy and quiet hours, and the rest follow.
    return unsteady | wanders if 2 * (unsteady & wanders).sum() > wanders.sum() else unsteady

"""Shares the false-alarm budget among the tests, and sets the least that each may respond to."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.features import (
    LEVEL,
    PEAKEDNESS,
    RELATION,
    SKEW,
    SPIKES,
    SPREAD,
    Texture,
)
from edge_agent.detectors.auto.scales import TESTED, TICK
from edge_agent.detectors.auto.tally import (
    COUNT,
    JUMP,
    KINK,
    SLOTS,
    STEP_RESPONSE,
    WHITE,
    mean_squares,
)
from edge_agent.stored import bounded, shaped

OFF = 1e30  # The band of a test that is not made.


class _Rule(NamedTuple):
    share: float  # Of the budget, before the shares are scaled to add up to 1.
    shortest_span: int
    smallest_effect: float
    effect_of_flicker: float = 0.0  # What a coarse sensor does by tipping between two values.


_RULES = {
    LEVEL: _Rule(0.5, 4, 0.0),
    SPREAD: _Rule(0.12, 16, 0.1, 2.5),
    SPIKES: _Rule(0.02, 16, 0.2),
    PEAKEDNESS: _Rule(0.03, 32, 0.03, 1.0),
    SKEW: _Rule(0.03, 32, 0.03, 1.0),
    RELATION: _Rule(0.2, 16, 0.1),
}
_JUMP_SHARE, _KINK_SHARE = 1.2, 0.1  # If every channel wanders.
_WANDERING_EFFECT = 4
_UNSTEADY = 3.5  # About twice what steady noise gives.
_UNSTEADY_SLOT = 3
_FEWEST_SPIKES = 5
_NEXT_VALUE = 1.4  # In quanta: more than one, and less than two.


class Marginals(NamedTuple):
    """Of each channel's residuals. `quantum` is in units of noise."""

    quantum: Array
    coarseness: Array
    skewness: Array


@dataclass(frozen=True)
class Plan:
    """For each (column, slot): the normal quantile that the budget allows, and the least band.

    A contrast up to `flicker` may be a coarse sensor tipping to its next value.
    """

    normal: Array = shaped("normal", f"columns, {len(SLOTS)}", dtype=np.float32, low=1, high=40)
    least: Array = shaped("least", f"columns, {len(SLOTS)}", dtype=np.float32, low=0, high=2 * OFF)
    flicker: Array = shaped(
        "flicker", f"columns, {len(SLOTS)}", dtype=np.float32, low=0, high=2 * OFF
    )
    false_alarms: float = bounded("false_alarms", 1e-30, 1)

    @classmethod
    def of(
        cls, false_alarms: float, texture: Texture, marginals: Marginals, tallies: Array
    ) -> Self:
        groups, wanders = texture.groups, texture.memory == 1
        level = groups == LEVEL
        coarse_step = np.minimum(marginals.quantum * marginals.coarseness, 1)[texture.owners[:, :1]]
        # Where the level wanders, the noise and the relations are seldom constant either.
        leeway = np.where(texture.columns_of(wanders), _WANDERING_EFFECT, 1)[:, None]
        judged = level | ~texture.columns_of(_unsteady(tallies[:, groups == SPREAD], wanders))
        shares, least = np.zeros(tallies.shape[1:]), np.zeros(tallies.shape[1:])
        for group, rule in _RULES.items():
            tests = (judged & (groups == group))[:, None] & (rule.shortest_span <= SLOTS)
            tests[:, JUMP:] = False
            shares[tests] = rule.share / max(tests.sum(), 1)
            least += tests * np.maximum(
                leeway * rule.smallest_effect, rule.effect_of_flicker * coarse_step
            )
        for slot, share in ((JUMP, _JUMP_SHARE), (KINK, _KINK_SHARE)):
            shares[level, slot] = share * np.where(wanders, 1, 0.01) / len(wanders)
        # Neighbouring ticks and spans cross their bands together, and that makes one alarm.
        readings_each = np.r_[np.maximum(1.5 * TICK, TESTED / 8), 1, TICK]
        tails = np.clip(shares * (false_alarms / shares.sum()) * readings_each / 2, 1e-30, 0.1)
        normal = -np.vectorize(NormalDist().inv_cdf)(tails)

        spikes = np.log1p(_FEWEST_SPIKES / SLOTS / texture.constants.spike_floor)
        least[groups == SPIKES] = np.maximum(least[groups == SPIKES], spikes)
        flicker = least.copy()
        next_value = _NEXT_VALUE * marginals.quantum[:, None] * STEP_RESPONSE
        flicker[level] = next_value * (marginals.coarseness > 0)[:, None]
        least[level] = next_value * marginals.coarseness[:, None]
        # A short average keeps part of its readings' skew. This is Cornish and Fisher's first term.
        skew = np.abs(marginals.skewness * ~wanders)[:, None] * 0.85 / np.sqrt(TESTED)
        quantile = normal[level, :JUMP]
        skewed = (quantile + skew * (quantile**2 - 1) / 6) * np.sqrt(
            mean_squares(tallies)[level, :1] * WHITE[:JUMP] / WHITE[0]
        )
        least[level, :JUMP] = np.maximum(least[level, :JUMP], skewed * (skew > 0))
        least[shares == 0] = OFF
        normal, least, flicker = np.minimum([normal, least, flicker], OFF).astype(np.float32)
        return cls(normal, least, flicker, false_alarms)


def _unsteady(spread_tallies: Array, wanders: Array) -> Array:
    """The channels whose noise itself comes and goes, so that only their level can be judged."""
    spread = spread_tallies[:, :, _UNSTEADY_SLOT]
    doubt = 1 + 2 * np.sqrt(3 * SLOTS[_UNSTEADY_SLOT] / np.maximum(spread[COUNT], 1))
    unsteady = mean_squares(spread) / WHITE[_UNSTEADY_SLOT] > _UNSTEADY * doubt
    busy_and_quiet_hours = 2 * (unsteady & wanders).sum() > wanders.sum()
    return unsteady | wanders if busy_and_quiet_hours else unsteady

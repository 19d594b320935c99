"""How much more it takes to alarm, for a model whose readings nobody has vouched for.

That matters little for a steady channel, whose days are alike, and much for one that weather or
people move.
"""

from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.timing import Pace, span_s
from edge_agent.detectors.base import Training


def margin_factor(training: Training) -> float:
    """A factor for margins. It is 2 for one day's readings, and falls to 1 at two weeks'."""
    if not training.is_unattended:
        return 1.0
    share = span_s(training.times) / (0.98 * c.REFERENCE_S)
    return float(np.clip(share if share > 0 else 0, c.LARGEST_MARGIN_FACTOR**-4, 1)) ** -0.25


def cautious_effect(facts: dict[str, Any], values: Array, training: Training) -> Array:
    """The smallest move that counts by its size alone, for each of (channels, readings)."""
    widths = np.array([np.ptp(ends or 0.0) for ends in facts["normal_range"]])
    spans = np.nanmax(values, axis=1) - np.nanmin(values, axis=1)
    has_regimes = np.array(facts["has_regimes"])

    def is_kind(*kinds: str) -> Array:
        return np.array([any(one["kind"] in kinds for one in own) for own in facts["excursions"]])

    # Peaks and short runs pass for steps, or for noise that comes and goes.
    is_spiky = is_kind("flag") | (is_kind("machine") & ~has_regimes)
    is_spiky |= is_kind("peaks") & training.is_unattended
    of_spikes = is_spiky * np.maximum(spans, 2 * c.SPIKE * np.array(facts["noise"]))
    if not training.is_unattended:
        return of_spikes * (not Pace.of(training.times).is_regular)
    is_uncertain = np.array(facts["wanders"]) | (values.shape[1] < c.CAUTIOUS_BELOW_READINGS)
    # If most wander, the place has busy and quiet times, and the rest have not met one yet.
    is_uncertain |= (2 * is_uncertain.sum() > len(widths)) | (spans == 0)
    # A machine moves the other channels of its device, as it does its plug's voltage.
    is_machine = is_kind("machine")
    is_uncertain |= is_machine.any() & ~is_machine
    if margin_factor(training) == 1:
        shares = np.maximum(is_uncertain * c.UNATTENDED_EFFECT, is_machine * c.SAG)
        return np.maximum(widths * shares, of_spikes)
    # A first shower or wash may be of any size, so only its length tells it from a fault.
    is_uncertain |= (
        has_regimes | is_machine | is_spiky | np.array(list(map(bool, facts["follows"])))
    )
    is_unknown = (spans == 0) | (not span_s(training.times) >= 0.98 * c.WEEK_S)
    effects = np.where(is_unknown, np.inf, np.maximum(widths * c.YOUNG_EFFECT, of_spikes))
    return np.where(is_uncertain, effects, 0.0)

"""How large a change must be for a model whose readings nobody has vouched for.

That matters little for a steady channel, whose days are alike, and much for one that weather or
people move.
"""

from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c


def cautious_effect(facts: dict[str, Any], times: Array) -> Array:
    """For each channel of a described model, in its units."""
    widths = np.array([np.ptp(ends or 0.0) for ends in facts["normal_range"]])
    is_uncertain = np.array(facts["wanders"]) | (len(times) < c.CAUTIOUS_BELOW_READINGS)
    # If most wander, the place has busy and quiet times, and the rest have not met one yet.
    is_uncertain |= 2 * is_uncertain.sum() > len(widths)
    is_young = not np.fmax.reduce(times) - np.fmin.reduce(times) >= 0.98 * c.WEEK_S
    return widths * is_uncertain * (c.YOUNG_EFFECT if is_young else c.UNATTENDED_EFFECT)

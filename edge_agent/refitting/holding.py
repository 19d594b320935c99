"""Lets a device that seldom reports be fitted. Its values hold from one reading to the next."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.fitting import FEWEST_READINGS

ENOUGH_S = 86400.0  # A door that is used at all opens within a day.


def with_held_values(values: Array, times: Array, until_s: float) -> tuple[Array, Array]:
    """Too few readings of a day or more get repeats between them. Others stay as they are."""
    if not (0 < len(times) < FEWEST_READINGS and until_s - times[0] >= ENOUGH_S):
        return values, times
    times = np.maximum.accumulate(times)
    filled = np.sort(np.r_[times, np.linspace(times[0], until_s, FEWEST_READINGS + 1)[1:]])
    return values[times.searchsorted(filled, "right") - 1], filled

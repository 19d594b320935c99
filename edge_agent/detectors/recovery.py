"""Measures a channel that changed against its normal from before, to tell when it is back."""

import math
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.explain import Moved, Summary

STILL_OFF = 1 / 3  # A channel is not back while more than this share of its change is left.
_STANDARD_ERRORS = 9.0  # The window makes the change this large, so three fit in that third.
_FEWEST = {"level": 8, "load": 8, "spread": 32, "relation": 32}
_MOST = 768


class Comparison(NamedTuple):
    """`is_back` is None while there are too few readings to be sure of `present`.

    `is_tolerable` says that the reference would not object to it in the long run. A channel that
    wanders need never come back to `normal`, even when all is well.
    """

    normal: float
    present: float
    is_back: bool | None
    is_tolerable: bool = False


def compare_series(moved: Moved, series: Array, tolerance: float = math.inf) -> Comparison | None:
    """For a level, spread or relation. `series` is (readings, 1), or 2 for a relation.

    `moved.after` is the worst that the channel has been. A level must also have come within
    `tolerance` of its normal.
    """
    series = series[~np.isnan(series).any(axis=1)]
    if len(series) < 2:
        return None
    size = abs(_stabilised(moved, moved.after) - _stabilised(moved, moved.before))
    noise = 1.0  # Of one reading, on the scale of `_stabilised`.
    if moved.kind in ("level", "load"):
        noise = 1.05 * median_of(np.abs(np.diff(series[-64:, 0])))
    needed = min(_STANDARD_ERRORS * noise / max(size, 1e-150), _MOST) ** 2
    count = int(min(max(needed, _FEWEST[moved.kind]), _MOST))
    window = series[-count:]
    if moved.kind in ("level", "load"):
        # In a short window the median ignores a spike. In a long one it would mislead on skew.
        present = median_of(window[:, 0]) if count <= 16 else float(window.mean())
    else:
        present = Summary.of(window).value(moved.kind, 0, 1)
    off = abs(_stabilised(moved, present) - _stabilised(moved, moved.before))
    is_back = off <= min(size * STILL_OFF, tolerance)
    return Comparison(moved.before, present, is_back if len(window) == count else None)


def _stabilised(moved: Moved, value: float) -> float:
    """The value on a scale where its sampling error does not depend on it."""
    if moved.kind == "relation":
        return math.atanh(min(max(value, -0.995), 0.995))
    if moved.kind == "spread":  # The floor keeps a channel that was constant within reach.
        return math.log(max(value, max(moved.before, moved.after) / 20, 1e-300))
    return value

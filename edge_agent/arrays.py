"""The array type, and the few array functions that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# No sensor reports more, and fourth powers of it still fit a float64.
LARGEST_READING = 1e30


def run_lengths(counted: Array, ended: Array, carried: Array | int = 0) -> Array:
    """For each row, how many rows were `counted` since the last one that `ended` a run."""
    total = np.cumsum(counted, axis=0)
    return total - np.maximum.accumulate(np.where(ended, total, -carried), axis=0)


def median_of(column: Array) -> float:
    """The median of the values that are present, or 0. `np.median` would load `numpy.ma`."""
    ordered = np.sort(column[~np.isnan(column)])
    size = len(ordered)
    return float(ordered[(size - 1) // 2] + ordered[size // 2]) / 2 if size else 0.0


def mean_of(values: Array, axis: int) -> Array:
    """The mean of the values that are present, or NaN. `np.nanmean` would warn of that."""
    means: Array = values.sum(axis=axis) / values.shape[axis]
    if not np.isnan(means).any():
        return means
    count = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)

"""Arrays, and declarations of what a stored field may hold, which the codec enforces."""

from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# No sensor reports more, and fourth powers of it still fit a float64.
LARGEST_READING = 1e30


def shaped(
    *dims: str | int,
    dtype: type = np.float64,
    low: float = -1e200,
    high: float = 1e200,
    gaps: bool = False,
) -> Any:
    """An array field with values in [low, high], or NaN where `gaps` allows it.

    A named dimension has one size throughout the dataclass and those nested in it, and
    "channels" is the bundle's number of channels. `dtype` is float64, float32, int64 or bool.
    """
    return field(metadata={"dims": dims, "dtype": dtype, "low": low, "high": high, "gaps": gaps})


def bounded(low: float, high: float, **default: Any) -> Any:
    """A number field in [low, high]. Bound every number that sizes an allocation or a loop."""
    return field(metadata={"low": low, "high": high}, **default)


def run_lengths(counted: Array, ended: Array, carried: Array | int = 0) -> Array:
    """For each row, how many rows were `counted` since the last one that `ended` a run."""
    total = np.cumsum(counted, axis=0)
    return total - np.maximum.accumulate(np.where(ended, total, -carried), axis=0)

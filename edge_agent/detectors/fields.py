"""Declarations of what a stored dataclass field may hold. The codec enforces them on loading."""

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

"""Declares how the field of a dataclass is stored: its key, and what it may hold.

The key is spelled out, so that renaming a field does not change a format. `formats.codec` refuses
to store a field that has no declaration, and enforces the limits when it loads one.
"""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np


def stored(key: str, **options: Any) -> Any:
    """A field that its type describes fully. `options` go to `dataclasses.field`."""
    return field(metadata={"key": key}, **options)


def bounded(key: str, low: float, high: float, **options: Any) -> Any:
    """A number in [low, high]. Bound every number that sizes an allocation or a loop."""
    return field(metadata={"key": key, "low": low, "high": high}, **options)


def optional(key: str, low: float, high: float) -> Any:
    """A number in [low, high], or NaN for one that is not known."""
    return field(metadata={"key": key, "low": low, "high": high, "gaps": True})


def tagged(key: str, choices: Mapping[str, type]) -> Any:
    """Dataclasses of several types. Each is stored with its type's name in `choices`."""
    return field(metadata={"key": key, "choices": choices})


def shaped(
    key: str,
    dims: str,
    *,
    dtype: type = np.float64,
    low: float = -1e200,
    high: float = 1e200,
    gaps: bool = False,
) -> Any:
    """An array with values in [low, high], or NaN where `gaps` allows it.

    `dims` is the shape, such as "channels, 4". A named dimension has one size throughout the
    dataclass and those nested in it, and "channels" is the bundle's number of channels. `dtype`
    is float64, float32, int64 or bool.
    """
    shape = tuple(int(dim) if dim.isdigit() else dim for dim in dims.split(", "))
    limits = {"dtype": dtype, "low": low, "high": high, "gaps": gaps}
    return field(metadata={"key": key, "dims": shape, **limits})

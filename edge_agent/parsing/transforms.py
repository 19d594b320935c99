"""Channels that are worked out from a meter's total.

`rate(NAME)` is how much the field NAME rises in an hour, so kWh give kW. `increase(NAME)` is how
much it has risen since the last reading. The name is all that a bundle needs to hold.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from edge_agent.arrays import Array

_DERIVED = re.compile(r"(?:rate|increase)\((.+)\)", re.S)
_SHORTEST_STEP_S = 1.0  # Below it, the jitter of arrival would outweigh the meter.


def source_of(channel: str) -> str:
    """The field that a channel is read or worked out from."""
    match = _DERIVED.fullmatch(channel)
    return match[1] if match else channel


def renamed(channel: str, field: str, name: str) -> str:
    """The same channel, of a `field` that is now called `name`."""
    return name if channel == field else f"{channel.partition('(')[0]}({name})"


def channel_for_total(name: str, times: Array) -> str:
    steps = np.diff(times[~np.isnan(times)])
    is_timed = 2 * np.count_nonzero(steps >= _SHORTEST_STEP_S) > len(steps)
    return f"rate({name})" if is_timed else f"increase({name})"


class _Meter:
    def __init__(self, per_hour: bool, missing: Sequence[float]) -> None:
        self._per_hour = per_hour
        self._missing = missing
        self._total = self._time = self._before_reset = math.nan

    def read(self, total: float, time: float) -> float:
        """NaN at the first reading and at a reset, where the rise is unknown."""
        if math.isnan(total) or total in self._missing or (self._per_hour and time == self._time):
            return math.nan
        rise, hours = total - self._total, (time - self._time) / 3600
        # A meter that reads 0 once and then goes on has not used its whole total in a moment.
        is_back = total >= self._before_reset
        self._before_reset = self._total if rise < 0 else math.nan
        self._total, self._time = total, time
        if not rise >= 0 or is_back or (self._per_hour and not hours > 0):
            return math.nan
        # Rounded, so that equal rises are equal numbers however large the total has grown.
        result = float(f"{rise / hours if self._per_hour else rise:.6g}")
        return result if math.isfinite(result) else math.nan


class Derivation:
    """From blocks with a column for each of `fields` to blocks with one for each of `channels`."""

    def __init__(
        self, fields: Sequence[str], channels: Sequence[str], missing: Sequence[float] = ()
    ) -> None:
        self.fields, self.channels = tuple(fields), tuple(channels)
        self._columns = [fields.index(one if one in fields else source_of(one)) for one in channels]
        self._meters = {
            at: _Meter(one.startswith("rate"), missing)
            for at, one in enumerate(channels)
            if one not in fields
        }

    def apply(self, values: Array, times: Array) -> Array:
        if self.fields == self.channels:
            return values
        result = values[:, self._columns]
        for at, meter in self._meters.items():
            result[:, at] = list(map(meter.read, result[:, at].tolist(), times.tolist()))
        return result

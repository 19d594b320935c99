"""Joins messages or rows that each hold some of the channels into whole readings.

A reading is complete when every channel has a new value. It is closed early, with the other
channels missing, when a channel speaks twice or time runs out. No value is ever used twice.
"""

from __future__ import annotations

import math

import numpy as np

from edge_agent.arrays import Array

Reading = tuple[list[float], float]  # The values, and the time.

JOIN_WITHIN_S = 90.0


class _Round:
    """The channels that have spoken for one reading, as the bits of a number."""

    def __init__(self, within_s: float) -> None:
        self._within_s = within_s
        self._opened_at = math.nan
        self.heard = 0

    def is_ended_by(self, channels: int, now: float) -> bool:
        """Whether this part belongs to a new reading, which it then opens."""
        is_new = not self.heard or self.heard & channels or now - self._opened_at > self._within_s
        if is_new:
            self.heard, self._opened_at = 0, now
        self.heard |= channels
        return bool(is_new)


class Joiner:
    """For parts that come one by one."""

    def __init__(self, within_s: float) -> None:
        self._round = _Round(within_s)
        self._values: list[float | None] = []
        self._time = math.nan

    @property
    def is_open(self) -> bool:
        return bool(self._values)

    def add(self, values: list[float | None], time: float, arrival: float) -> list[Reading]:
        now = time if math.isnan(arrival) else arrival  # The parts' own clocks may disagree.
        spoken = sum(1 << at for at, value in enumerate(values) if value is not None)
        if self._round.is_ended_by(spoken, now):
            readings = self._take()
        else:
            pairs = zip(self._values, values, strict=True)
            readings, values = [], [new if old is None else old for old, new in pairs]
        self._values, self._time = values, time
        return readings if None in values else readings + self.close()

    def close(self) -> list[Reading]:
        self._round.heard = 0
        return self._take()

    def _take(self) -> list[Reading]:
        values, self._values = self._values, []
        if not values:
            return []
        return [([math.nan if value is None else value for value in values], self._time)]


def join_all(values: Array, absent: Array, seconds: Array, within_s: float) -> tuple[Array, Array]:
    """For parts that are all at hand, as (parts, channels). Also gives each reading's last part."""
    spoken = [int.from_bytes(row.tobytes()) for row in np.packbits(~absent, axis=1)]
    reading = np.cumsum(list(map(_Round(within_s).is_ended_by, spoken, seconds.tolist()))) - 1
    joined = np.full((reading[-1] + 1, values.shape[1]), np.nan)
    rows, channels = np.nonzero(~absent)
    joined[reading[rows], channels] = values[rows, channels]
    return joined, np.flatnonzero(np.diff(reading, append=len(joined)))

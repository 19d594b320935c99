"""Joins messages that each hold some of the channels into whole readings.

A reading is complete when every channel has a new value. It is closed early, with the other
channels missing, when a channel speaks twice or time runs out. No value is ever used twice.
"""

from __future__ import annotations

import math

Reading = tuple[list[float], float]  # The values, and the time.


class Joiner:
    def __init__(self, within_s: float) -> None:
        self._within_s = within_s
        self._values: list[float | None] = []
        self._opened_at = self._time = math.nan

    @property
    def is_open(self) -> bool:
        return bool(self._values)

    def add(self, values: list[float | None], time: float, arrival: float) -> list[Reading]:
        readings = []
        now = time if math.isnan(arrival) else arrival  # The parts' own clocks may disagree.
        if self._values:
            pairs = list(zip(self._values, values, strict=True))
            repeats = any(old is not None and new is not None for old, new in pairs)
            if repeats or now - self._opened_at > self._within_s:
                readings = self.close()
            else:
                values = [new if old is None else old for old, new in pairs]
        if not self._values:
            self._opened_at = now
        self._values, self._time = values, time
        return readings if None in values else readings + self.close()

    def close(self) -> list[Reading]:
        values, self._values = self._values, []
        if not values:
            return []
        return [([math.nan if value is None else value for value in values], self._time)]

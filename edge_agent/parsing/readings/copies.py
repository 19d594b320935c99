"""Counts the copies of a message once. A radio repeats itself, and a broker may deliver twice."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from edge_agent.arrays import Array

_REMEMBERED = 16
_MOST_COPIES = 8  # More are a clock that has stopped, beside a value that holds.
_LATEST_COPY_S = 5.0  # After the first, by their arrival. Later ones are such a clock too.
_ECHO_S = 2.0
_SLOW_FROM_S = 20.0


class StampedCopies:
    """Messages with the time and the values of a recent one.

    A clock that has given one time to different values is coarse or stuck, and proves nothing.
    """

    def __init__(self) -> None:
        self._recent: dict[tuple[object, ...], tuple[object, float, int]] = {}
        self._is_coarse = False

    def is_copy(self, stamp: object, values: Sequence[float | None], arrival: float) -> bool:
        if self._is_coarse or type(stamp) not in (str, int, float):
            return False
        key, content = (stamp, *(one is None for one in values)), _comparable(values)
        first, first_arrival, count = self._recent.get(key, (content, arrival, -1))
        self._recent[key] = first, first_arrival, count + 1
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        self._is_coarse = first != content or count >= _MOST_COPIES
        return count >= 0 and not (self._is_coarse or arrival - first_arrival > _LATEST_COPY_S)

    def among(self, stamps: Sequence[str], values: Array, arrivals: Sequence[float]) -> list[int]:
        """The places of the copies among whole readings."""
        seen = {*stamps, *(key[0] for key in self._recent)}
        are_new = len(seen) == len(stamps) + len(self._recent)
        start = max(len(stamps) - _REMEMBERED, 0) if are_new or self._is_coarse else 0
        rows = enumerate(values[start:].tolist(), start)
        return [at for at, row in rows if self.is_copy(stamps[at], row, arrivals[at])]


def _comparable(values: Sequence[float | None]) -> tuple[float | None, ...]:
    return tuple([one if one == one else None for one in values])


class Retransmissions:
    """Readings that repeat the first after a pause, within moments. Their times may differ."""

    def __init__(self) -> None:
        self._last_s = self._first_s = math.nan
        self._first = np.zeros(0)

    def among(self, values: Array, times: Array) -> list[int]:
        found = []
        last_s, first_s = self._last_s, self._first_s
        for at, time_s in enumerate(times.tolist()):
            if time_s - last_s >= _SLOW_FROM_S:
                first_s, self._first = time_s, values[at]
            elif 0 <= time_s - first_s <= _ECHO_S:
                if np.array_equal(values[at], self._first, equal_nan=True):
                    found.append(at)
                else:  # The device sends its readings in bursts.
                    first_s = math.nan
            last_s = time_s
        self._last_s, self._first_s, self._first = last_s, first_s, self._first.copy()
        return found

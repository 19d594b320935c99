"""Holds a recording's readings back after a leap, until later ones show whether it is a gap."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.timekeeping.pace import LEAP_FACTOR, LONGEST_STRAY


class _Leap(NamedTuple):
    before_s: float
    after_s: float
    reading: int


class Leaps:
    def __init__(self) -> None:
        self._leaps: deque[_Leap] = deque(maxlen=LONGEST_STRAY)
        self._stray_s = math.inf  # Where a leap led, from which the stamps have come back.
        self._held: tuple[Array, Array] | None = None
        self._released = 0
        self._last_given = math.nan

    @property
    def is_holding(self) -> bool:
        return self._held is not None

    def add(self, before_s: float, after_s: float, reading: int) -> None:
        self._leaps.append(_Leap(before_s, after_s, reading))

    def clear(self) -> None:
        self._leaps.clear()

    def end_at(self, time: float) -> bool:
        """Whether this time goes on from before a leap, whose stamps were then strays."""
        for at, leap in enumerate(self._leaps):
            if 0 <= LEAP_FACTOR * (time - leap.before_s) < leap.after_s - time:
                self._leaps = deque(list(self._leaps)[:at], LONGEST_STRAY)
                self._stray_s = min(self._stray_s, leap.after_s)
                return True
        return False

    def sift(
        self, block: tuple[Array, Array] | None, count: int, release: bool
    ) -> tuple[Array, Array] | None:
        """Gives the values and times that need not wait. `count` stamps have come so far."""
        if self._held:
            (values, times), self._held = self._held, None
            if block:
                values, times = np.concatenate([values, block[0]]), np.append(times, block[1])
        elif block:
            values, times = block
        else:
            return None
        end = len(times)
        if self._stray_s < math.inf:
            times = _without_leaps(times, self._last_given)
            # The reading that came back may still be waiting for its other channels.
            if release or not 0 < np.count_nonzero(times >= self._stray_s) <= LONGEST_STRAY:
                self._stray_s = math.inf
        if release:
            self._released = count
        elif self._leaps or self._stray_s < math.inf:
            since = max(count - LONGEST_STRAY, self._released)
            after_s = next((one.after_s for one in self._leaps if one.reading >= since), math.inf)
            while end and times[end - 1] >= min(after_s, self._stray_s):
                end -= 1
            self._held = (values[end:], times[end:]) if end < len(times) else None
        if not end:
            return None
        self._last_given = times[end - 1]
        return values[:end], times[:end]


def _without_leaps(times: Array, earlier_s: float) -> Array:
    """Spread the few times before each fall evenly between their neighbours."""
    times = times.copy()
    for fall in (np.flatnonzero(np.diff(times) < 0) + 1).tolist():
        start = fall
        while start and times[start - 1] > times[fall]:
            start -= 1
        before_s = times[start - 1] if start else earlier_s
        if fall - start <= LONGEST_STRAY and before_s <= times[fall]:
            times[start:fall] = np.linspace(before_s, times[fall], fall - start + 2)[1:-1]
    return times

"""Turns a meter's total into its rate, without the quirks that meters have."""

from __future__ import annotations

import math

import numpy as np

from edge_agent.arrays import Array
from edge_agent.error_codes import CODES

_SURGE = 10  # Times the highest recent rate. A rise beyond it waits for the next reading.
_FADING = 0.99  # Of the highest rate, at each rise.


class Rate:
    """NaN at the first reading, at a reset, a wrap or a dip, and on the way back from a dip.

    So it is at an error code, and at a surge, which is given if the next reading confirms it.
    """

    def __init__(self, per_hour: bool, doubts_surges: bool = True) -> None:
        self._per_hour, self._doubts_surges = per_hour, doubts_surges
        self._count = 0
        self._total = self._time = self._highest = math.nan
        self._before_fall = self._highest_before_fall = math.inf
        self._surge: tuple[float, float, float] | None = None  # Its total, time and rate.

    def __call__(self, times: Array, /, *inputs: Array) -> Array:
        return np.array(list(map(self.read, inputs[0].tolist(), times.tolist())))

    def read(self, total: float, time: float) -> float:
        if math.isnan(total):
            return math.nan
        self._count += 1
        time = time if self._per_hour else self._count  # A reading that is passed over counts too.
        if time == self._time:
            return math.nan
        # A meter may count through such a number, but does not jump to it.
        if total in CODES and (not total >= self._total or self._is_surge(total, time)):
            return math.nan
        surge, self._surge = self._surge, None
        if surge and total >= surge[0]:
            self._total, self._time, self._highest = surge
            rate = self._advance(total, time)
            return rate if rate > surge[2] else surge[2]
        if self._doubts_surges and self._is_surge(total, time):
            self._surge = total, time, self._rate(total, time)
            return math.nan
        return self._advance(total, time)

    def _is_surge(self, total: float, time: float) -> bool:
        if math.isnan(self._highest):  # With no rate yet, only the total gives a scale.
            is_high = total > _SURGE * self._total > 0
            return is_high and not math.isnan(self._rate(total, time))
        return self._rate(total, time) > _SURGE * self._highest

    def _rate(self, total: float, time: float) -> float:
        earlier, span = self._total, (time - self._time) / (3600 if self._per_hour else 1)
        # A meter that reads 0 for a while and then goes on has not used its total in a moment.
        is_back = (
            earlier < self._before_fall <= total or earlier < self._highest_before_fall <= total
        )
        if is_back or not total >= earlier or not span > 0:
            return math.nan
        # Rounded, so that equal rises are equal numbers however large the total has grown.
        result = float(f"{(total - earlier) / span:.6g}")
        return result if math.isfinite(result) else math.nan

    def _advance(self, total: float, time: float) -> float:
        rate, earlier = self._rate(total, time), self._total
        self._total, self._time = total, time
        if total < earlier:
            self._before_fall = earlier
            if math.isinf(self._highest_before_fall) or earlier > self._highest_before_fall:
                self._highest_before_fall = earlier
        if rate > 0 or math.isnan(self._highest):
            self._highest = max(rate, _FADING * self._highest)
        return rate


class HeldRate:
    """For a meter that is read less often than it is sent: the rate between its own two stamps."""

    def __init__(self, per_hour: bool) -> None:
        # Its next reading may be an hour away, and its telegram has a checksum.
        self._rate = Rate(per_hour, doubts_surges=False)
        self._read_at = self._held = math.nan

    def __call__(self, times: Array, /, *inputs: Array) -> Array:
        return np.array(list(map(self._read, inputs[0].tolist(), inputs[1].tolist())))

    def _read(self, total: float, read_at: float) -> float:
        if math.isnan(total) or math.isnan(read_at):
            return math.nan
        if read_at != self._read_at:
            self._read_at, self._held = read_at, self._rate.read(total, read_at)
        return self._held

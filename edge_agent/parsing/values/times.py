"""Chooses each reading's time: the device's own where that is plausible, else its arrival."""

from __future__ import annotations

import math
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.parsing.values.dates import DAY_S, read_date, zone_in

END_OF_1970 = 365 * DAY_S  # Earlier dates are those of a clock that was never set.
YEAR_2001 = 1e9  # Smaller numbers are counters or uptimes.
YEAR_2200 = 7.26e9
DATE_ORDERS = ("day-first", "month-first")
LONGEST_STRAY = 8  # More stamps than this in a row are the clock's own doing.

_LEAP_S = 60.0
_NEAR_S = 300.0
_HOUR_S = 3600.0
_EPOCH = datetime(1970, 1, 1)


def epoch_unit(number: float) -> float | None:
    """How many of this number's units make a second, if it may count from 1970."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if YEAR_2001 <= number / per_second < YEAR_2200:
            return per_second
    return None


def utc_offsets(wall_s: float, local: tzinfo) -> tuple[float, float]:
    """For a time on the wall. The two differ in the hour that comes twice when summer time ends."""
    moment = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=local)
    first, second = moment.utcoffset(), moment.replace(fold=1).utcoffset()
    return (first or timedelta()).total_seconds(), (second or timedelta()).total_seconds()


def strays_ahead(times: Array) -> Array:
    """Marks the few times that leap ahead, after which the clock goes on from where it was."""
    rows = np.flatnonzero(~np.isnan(times))
    known, strays = times[rows], np.zeros(len(times), bool)
    for fall in (np.flatnonzero(np.diff(known) < -_LEAP_S) + 1).tolist():
        start = fall
        while start and fall - start <= LONGEST_STRAY and known[start - 1] > known[fall]:
            start -= 1
        before = known[start - 1] if start else known[fall] - _HOUR_S / 5
        goes_on = known[fall : fall + 3]
        is_leap = known[start] - known[fall] > 5 * (known[fall] - before)
        if fall - start <= LONGEST_STRAY and is_leap and goes_on.max() < known[start]:
            strays[rows[start:fall]] = len(goes_on) > 1 and bool(np.all(np.diff(goes_on) >= 0))
    return strays


class DeviceClock:
    """`date_order` says whether 01/02/2026 has the day first, until a date shows otherwise."""

    def __init__(self, timezone: str = "UTC", date_order: str | None = None) -> None:
        self._usual_zone = self._zone = zone(timezone)
        self._order = DATE_ORDERS.index(date_order) if date_order else None
        self._latest = self._before_leap = -math.inf
        self._step_s = 0.0
        self._chosen = 0
        self.distrusted = 0
        self.went_back = False

    def name_field(self, name: str) -> None:
        """The time field's name may give its zone, as in "Date Time, GMT-07:00"."""
        self._zone = zone_in(name) or self._usual_zone

    def choose(self, stamp: object, arrival: float) -> float:
        """Seconds since 1970 for a reading that carries `stamp`, or None."""
        if stamp is None:
            return arrival
        time = self.read(stamp, arrival)
        if time is None or (time < self._latest and not self._ends_leap(time, arrival)):
            self.distrusted += 1
            self.went_back |= time is not None
            return arrival
        step_s = time - self._latest
        if step_s > _LEAP_S and step_s > 5 * self._step_s:
            self._before_leap = self._latest
        self._latest, self._step_s = time, step_s if step_s < math.inf else 0.0
        self._chosen += 1
        return time

    def _ends_leap(self, time: float, arrival: float) -> bool:
        """A wild time in the future must not make all later times a jump back."""
        back_s = self._latest - time
        if abs(time - arrival) < _NEAR_S < self._latest - arrival:
            return True
        if self._chosen <= LONGEST_STRAY and back_s > _HOUR_S and self._before_leap < 0:
            return True
        return 0 <= 5 * (time - self._before_leap) < back_s

    def read(self, stamp: object, arrival: float = math.nan) -> float | None:
        """The time that `stamp` names, unless it is unreadable or its clock was never set."""
        if isinstance(stamp, str):
            if ":" in stamp:
                return self._read_date(stamp, arrival)
            try:
                number = float(stamp.replace(",", "."))
            except ValueError:
                return self._read_date(stamp, arrival)
            if epoch_unit(number) is None:
                return self._read_date(stamp, arrival)  # Such as 20260301100000.
            stamp = number
        if not isinstance(stamp, int | float):
            return None
        per_second = epoch_unit(stamp)
        return None if per_second is None else stamp / per_second

    def _read_date(self, text: str, arrival: float) -> float | None:
        time, month_first, offset_s = read_date(text)
        if time != month_first:
            time = self._settle_order((time, month_first), arrival)
        if not END_OF_1970 <= time < YEAR_2200:
            return None
        if not math.isnan(offset_s):
            return time - offset_s
        if self._zone is UTC:
            return time
        first, second = (time - offset for offset in utc_offsets(time, self._zone))
        return max(first, second) if first < self._latest else first

    def _settle_order(self, both: tuple[float, float], arrival: float) -> float:
        possible = [at for at, time in enumerate(both) if not math.isnan(time)]
        if len(possible) == 2:
            near = (arrival, self._latest)
            possible = [at for at in possible if any(abs(both[at] - to) < DAY_S for to in near)]
            if self._order is not None:
                return both[self._order]
        if len(possible) != 1:
            return math.nan
        self._order = possible[0]
        return both[self._order]

"""Reads the devices' stamps. `timekeeping/` weighs each against its arrival, if it has one."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.parsing.values.dates import DAY_S, read_date, zone_in
from edge_agent.timekeeping.keeper import Fault, Timekeeper, zone_offset_s
from edge_agent.timekeeping.pace import LEAP_FACTOR, LEAP_S, LONGEST_STRAY, StampIntervals

END_OF_1970 = 365 * DAY_S  # Earlier dates are those of a clock that was never set.
YEAR_2001 = 1e9  # Smaller numbers are counters or uptimes.
YEAR_2200 = 7.26e9
DATE_ORDERS = ("day-first", "month-first")

_HOUR_S = 3600.0
_EPOCH = datetime(1970, 1, 1)
_COMPLAINTS: dict[Fault, str] = {
    "unreadable": "is unreadable, an uptime, unset or jumps back to 1970: ignoring it",
    "stuck": "stands still: ignoring it until it moves",
    "slow": "crawls or repeats itself: ignoring it until it keeps pace",
    "ahead": "leaps ahead: ignoring the leap",
    "back": "jumps back: ignoring the jump. "
    "If devices share this source, set device_by to the field that names them",
    "zone": "names no zone, and seems to be local time: set timezone, or it is read as UTC",
}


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
    for fall in (np.flatnonzero(np.diff(known) < -LEAP_S) + 1).tolist():
        start = fall
        while start and fall - start <= LONGEST_STRAY and known[start - 1] > known[fall]:
            start -= 1
        before = known[start - 1] if start else known[fall] - _HOUR_S / 5
        goes_on = known[fall : fall + 3]
        is_leap = known[start] - known[fall] > LEAP_FACTOR * (known[fall] - before)
        if fall - start <= LONGEST_STRAY and is_leap and goes_on.max() < known[start]:
            strays[rows[start:fall]] = len(goes_on) > 1 and bool(np.all(np.diff(goes_on) >= 0))
    return strays


class DeviceClock:
    """`date_order` says whether 01/02/2026 has the day first, until a date shows otherwise."""

    def __init__(self, timezone: str = "UTC", date_order: str | None = None) -> None:
        self._usual_zone = self._zone = zone(timezone)
        self._order = DATE_ORDERS.index(date_order) if date_order else None
        self._latest = self._before_leap = -math.inf  # Stamps, before any correction.
        self._step_s = 0.0
        self._chosen = self._reported = 0
        self._pace = StampIntervals()
        self._is_zoneless = self._is_receivers = False
        self.keeper = Timekeeper()
        self.distrusted = 0  # Stamps that were unreadable, or went back in a file.

    def name_field(self, name: str) -> None:
        """The time field's name may give its zone, as in "Date Time, GMT-07:00"."""
        self._zone = zone_in(name) or self._usual_zone

    def note_fields(self, names: Container[str]) -> None:
        """rtl_433 stamps a message as it receives it, in local time, which gives away the zone."""
        self._is_receivers = "model" in names and ("id" in names or "channel" in names)

    def go_on_from(self, other: DeviceClock) -> None:
        """Take over what the stream's earlier clock has learned, if its stamps read the same."""
        if other._usual_zone != self._usual_zone:
            return
        self.keeper, self._reported, self._latest = other.keeper, other._reported, other._latest

    def take_complaints(self) -> list[tuple[Fault, str]]:
        """Each fault's kind and what the time does. It gives a kind only once."""
        new, self._reported = self.keeper.faults[self._reported :], len(self.keeper.faults)
        return [(fault, _COMPLAINTS[fault]) for fault in new]

    def choose(self, stamp: object, arrival: float) -> float:
        """Seconds since 1970 for a reading that carries `stamp`, or None.

        A line of a file has NaN for its arrival, and gets NaN if its stamp is wrong.
        """
        self._is_zoneless = False
        time = None if stamp is None else self.read(stamp, arrival)
        if time is None and stamp is not None:
            self._distrust("unreadable")
        if arrival != arrival:
            return arrival if time is None else self._choose_in_a_file(time)
        if time is not None:
            is_first, self._latest = self._latest < 0, time
            is_utc_in_doubt = is_first and self._is_zoneless and not self._is_receivers
            if is_utc_in_doubt and zone_offset_s(time, arrival):
                self.keeper.note_fault("zone")
        return self.keeper.choose(time, arrival, self._is_zoneless and self._is_receivers)

    def choose_all(
        self, stamps: Sequence[object] | None, arrivals: Sequence[float]
    ) -> Sequence[float]:
        if stamps:
            return list(map(self.choose, stamps, arrivals))
        if arrivals[0] != arrivals[0]:
            return arrivals
        # The lines of one read share their arrival.
        times = {one: self.choose(None, one) for one in dict.fromkeys(arrivals)}
        return list(map(times.__getitem__, arrivals))

    def _choose_in_a_file(self, time: float) -> float:
        if time < self._latest and not self._ends_leap(time):
            return self._distrust("back")
        self._pace.note(time)
        if self._pace.repeats and self._pace.has_stopped:
            self.keeper.note_fault("stuck")
            return math.nan
        step_s = time - self._latest
        if step_s > LEAP_S and step_s > LEAP_FACTOR * self._step_s:
            self._before_leap = self._latest
        self._latest, self._step_s = time, step_s if step_s < math.inf else 0.0
        self._chosen += 1
        return time

    def _distrust(self, fault: Fault) -> float:
        self.distrusted += 1
        self.keeper.note_fault(fault)
        return math.nan

    def _ends_leap(self, time: float) -> bool:
        """A wild time in the future must not make all later times a jump back."""
        back_s = self._latest - time
        if self._chosen <= LONGEST_STRAY and back_s > _HOUR_S and self._before_leap < 0:
            return True
        return 0 <= LEAP_FACTOR * (time - self._before_leap) < back_s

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
            self._is_zoneless = True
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

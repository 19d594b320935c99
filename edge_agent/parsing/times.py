"""Chooses each reading's time: the device's own where that is plausible, else its arrival."""

from __future__ import annotations

import math
import re
from datetime import datetime

from edge_agent.clock import zone

TIME_NAMES = ("time", "Time", "TIME", "timestamp")

_DAY_S = 86400.0
_END_OF_1970 = 365 * _DAY_S
_YEAR_2001 = 1e9  # Smaller numbers are counters or uptimes.
_YEAR_2200 = 7.26e9
_DATE = re.compile(
    r"(?:(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)|(?P<D>\d\d?)\.(?P<M>\d\d?)\.(?P<Y>\d{4}))"
    r"(?:[ T](?P<hour>\d\d?)(?P<rest>:.*?))?(?P<utc> UTC)?"
)


class DeviceClock:
    def __init__(self, timezone: str = "UTC") -> None:
        self._zone = zone(timezone)
        self._latest = self._before_leap = -math.inf
        self.distrusted = 0

    def choose(self, stamp: object, arrival: float) -> float:
        """Seconds since 1970 for a reading that carries `stamp`, or None."""
        if stamp is None:
            return arrival
        time = self.read(stamp)
        if time is None or (time < self._latest and not self._ends_leap(time, arrival)):
            self.distrusted += 1
            return arrival
        if time - self._latest > _DAY_S:
            self._before_leap = self._latest
        self._latest = time
        return time

    def _ends_leap(self, time: float, arrival: float) -> bool:
        """One wild time in the future must not make all later times a jump back."""
        if self._latest - time <= _DAY_S:
            return False
        return 0 <= time - self._before_leap < _DAY_S or abs(time - arrival) < 300

    def read(self, stamp: object) -> float | None:
        """The time that `stamp` names, unless it is unreadable or its clock was never set."""
        if isinstance(stamp, str):
            text = stamp.strip()
            if ":" in text or text.count("-") == 2 or text.count(".") == 2 or "/" in text:
                return self._read_date(text)
            try:
                stamp = float(text.replace(",", "."))
            except ValueError:
                return None
        if not isinstance(stamp, int | float):
            return None
        for per_second in (1, 1e3, 1e6, 1e9):
            if _YEAR_2001 <= stamp / per_second < _YEAR_2200:
                return stamp / per_second
        return None

    def _read_date(self, text: str) -> float | None:
        try:
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                moment = datetime.fromisoformat(_as_iso(text))
            if moment.tzinfo is None:
                moment = datetime.combine(moment, moment.time(), self._zone)
            time = moment.timestamp()
            if time < self._latest:  # The hour that comes twice when summer time ends.
                time = max(time, moment.replace(fold=1).timestamp())
        except (ValueError, OverflowError):
            return None
        return time if _END_OF_1970 <= time < _YEAR_2200 else None


def _as_iso(text: str) -> str:
    date = _DATE.fullmatch(text)
    if date is None:
        raise ValueError(text)
    year, month, day = (date[part] or date[part.upper()] for part in "ymd")
    clock = f"{date['hour'] or '':0>2}{date['rest'] or ':00'}{'Z' if date['utc'] else ''}"
    return f"{year}-{month:0>2}-{day:0>2}T{clock}"

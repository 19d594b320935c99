"""Reads cells as dates and times of day. Which of 01/02 is the day is settled later."""

import math
import re
from datetime import datetime, tzinfo
from functools import lru_cache

from edge_agent.clock import zone
from edge_agent.errors import InputError

Moment = tuple[float, float, float]
"""Seconds since 1970 on the writer's clock if the day comes first, the same if the month does,
and that clock's offset from UTC. Each is NaN where the cell does not give it."""

DAY_S = 86400.0

_EPOCH = datetime(1970, 1, 1)
_UNREADABLE = (math.nan, math.nan, math.nan)
_HOUR = r"(\d\d?)(?::|\.(?=\d\d\.\d\d))"  # Italy and Finland write 18.00.00.
_CLOCK = rf"{_HOUR}(\d\d?)(?:[:.](\d\d?(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
# Hours from UTC. IST, which three countries use, is left out. CST is taken as North America's.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ZONES |= {"nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7}
_ZONE = rf"\s*({'|'.join(_ZONES)})?\s*(?:([+-])([01]?\d):?([0-5]\d)?(?: [a-z]{{3,4}})?)?"
_ZONE_IN_A_NAME = re.compile(
    r"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|[+-]\d\d:\d\d|[A-Z][a-z]+(?:/[A-Z][\w-]+)+"
    rf"|(?<![A-Za-z])(?:utc|{'|'.join(one.upper() for one in _ZONES if one != 'z')})(?![A-Za-z])"
)
_LONGEST = 80
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_DAY += r"|\d\d?\.?[ -][a-z]{3,9}\.?[ -]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
_DATE = re.compile(rf"(?:[a-z]{{3,9}},? )??({_DAY})(?:(?:t|_|,?\s+){_CLOCK}{_ZONE})?", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(Z?)")
_TIME_OF_DAY = re.compile(_CLOCK, re.I)
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")


def is_date(cell: str) -> bool:
    day_first, month_first, _ = read_date(cell)
    return len(cell) > 5 and not (math.isnan(day_first) and math.isnan(month_first))


def is_time_of_day(cell: str) -> bool:
    return not math.isnan(read_time_of_day(cell))


def read_time_of_day(cell: str) -> float:
    """With its seconds, it may also be a stopwatch's, which runs past 24 hours."""
    match = _TIME_OF_DAY.fullmatch(cell.strip()[:_LONGEST])
    if not match:
        return math.nan
    seconds = _seconds(*match.groups())
    return seconds if match[3] or seconds <= DAY_S else math.nan


@lru_cache(maxsize=64)
def zone_in(name: str) -> tzinfo | None:
    """The zone that the name of a time column gives, as "Date Time, GMT-07:00" does."""
    for found in _ZONE_IN_A_NAME.findall(name):
        hours = _ZONES.get(found.lower())
        try:
            # As a heading, CET means the zone, with its summer time.
            return zone(found if hours is None or found in ("CET", "EET", "WET") else f"{hours:+}")
        except InputError:
            continue  # Such as Date/Time.
    return None


def read_date(cell: str) -> Moment:
    text = cell.strip()[:_LONGEST]
    if text[4:5] == "-":  # Nearly every file, and ten times as fast.
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            offset = moment.utcoffset()
            if offset is None:
                wall_s = (moment - _EPOCH).total_seconds()
                return wall_s, wall_s, math.nan
            wall_s = moment.timestamp() + offset.total_seconds()
            return wall_s, wall_s, offset.total_seconds()
    if compact := _COMPACT.fullmatch(text):
        return read_date("{}-{}-{}T{}:{}:{}{}".format(*compact.groups()))
    if not (match := _DATE.fullmatch(text)):
        return _UNREADABLE
    day, hour, minute, second, half, named, sign, zone_hours, zone_minutes = match.groups()
    clock_s = _seconds(hour, minute, second, half) if hour else 0.0
    if not clock_s <= DAY_S:
        return _UNREADABLE
    offset_s = 3600.0 * _ZONES[named.lower()] if named else math.nan
    if sign:
        offset_s = float(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    day_first, month_first = _midnights(day)
    return day_first + clock_s, month_first + clock_s, offset_s


def _seconds(hour: str, minute: str, second: str | None, half: str | None) -> float:
    if half and int(hour) > 12:
        return math.nan
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = float(second.replace(",", ".")) if second else 0.0
    return 3600 * hours + 60 * int(minute) + seconds if int(minute) < 60 > seconds - 1 else math.nan


@lru_cache(maxsize=4096)
def _midnights(day: str) -> tuple[float, float]:
    words = " ".join(re.findall(r"\w+", day))
    if not math.isnan(sure := _first_that_fits(words, *_UNAMBIGUOUS)):
        return sure, sure
    day_first = _first_that_fits(words, "%d %m %Y", "%d %m %y")
    if "." in day and not math.isnan(day_first):  # Where people write dots, the day comes first.
        return day_first, day_first
    return day_first, _first_that_fits(words, "%m %d %Y", "%m %d %y")


def _first_that_fits(words: str, *formats: str) -> float:
    for form in formats:
        try:
            return (datetime.strptime(words, form) - _EPOCH).total_seconds()
        except ValueError:
            continue
    return math.nan

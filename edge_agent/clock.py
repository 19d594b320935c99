"""Arithmetic on the times that readings carry. Nothing here reads a clock."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.stored import bounded

LATEST_TIME_S = 2.5e11  # Within the year 9999, the last that a timestamp can name.
SHORTEST_SILENCE_S = 30.0
DAY_S, WEEK_S = 86400.0, 7 * 86400.0

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(1[0-4]|0?\d)(?::?(00|15|30|45))?", re.I)
_SLOT_S = 900  # Zones change their offset only on a quarter hour.


@dataclass(frozen=True)
class Pause:
    """The times of two readings with none between them."""

    start_s: float = bounded("start_s", 0, LATEST_TIME_S)
    end_s: float = bounded("end_s", 0, LATEST_TIME_S)


def zone(name: str) -> tzinfo:
    """The time zone with this IANA name, or at this offset from UTC, such as -07:00."""
    if name == "UTC":
        return UTC  # Works without a time zone database.
    if offset := _OFFSET.fullmatch(name):
        east = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(east if offset[1] == "+" else -east)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, ImportError, TypeError) as error:
        raise InputError(
            f"unknown time zone {name!r}: use an offset like -07:00, "
            "or a name like Europe/Rome, and install tzdata"
        ) from error


def usable(times: Array) -> Array:
    """The times, with NaN for those that no calendar holds."""
    return np.where((times >= 0) & (times <= LATEST_TIME_S), times, np.nan)


def on_wall_clock(times: Array, zone: tzinfo) -> Array:
    """Seconds since 1970 as a clock on the wall in this zone counts them."""
    if zone is UTC:
        return times
    slots = (np.nan_to_num(times) // _SLOT_S).tolist()
    offsets = {
        slot: datetime.fromtimestamp(slot * _SLOT_S, zone).utcoffset() for slot in set(slots)
    }
    seconds = {slot: offset.total_seconds() if offset else 0.0 for slot, offset in offsets.items()}
    return times + np.array([seconds[slot] for slot in slots])


def timestamp(time_s: float) -> str | None:
    """ISO 8601 in UTC, to the millisecond where there is one."""
    if not 0 <= time_s <= LATEST_TIME_S:
        return None
    moment = datetime.fromtimestamp(round(time_s, 3), UTC).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"


def rhythm(times: Array) -> tuple[float | None, float | None]:
    """The usual time between readings, and how long a pause counts as silence."""
    times = times[~np.isnan(times)]
    intervals = np.diff(times)
    pauses = np.sort(intervals[intervals > 0])
    if len(pauses) < 2:
        return None, None
    # An outage is no part of the rhythm. Equal times are: a coarse clock, or readings in bursts.
    outage_s = 10 * pauses[len(pauses) * 9 // 10]
    usual = intervals[(intervals >= 0) & (intervals <= outage_s)]
    period_s = max(float(f"{usual.mean():.4g}"), 1e-9)
    # Nor are the nights of a device that sleeps, or no outage in the day would be long enough.
    pauses = np.sort(intervals[(intervals > 0) & ~is_scheduled(times, min(outage_s, DAY_S / 6))])
    longest_usual = float(pauses[int(len(pauses) * 0.995) - 1]) if len(pauses) else 0.0
    return period_s, max(SHORTEST_SILENCE_S, 10 * period_s, 3 * longest_usual)


def is_scheduled(times: Array, longer_than_s: float) -> Array:
    """For each interval, whether it is a long pause with another a day or a week away.

    Three long intervals in a row are the heartbeat of a device at rest, and do not count.
    """
    is_long = np.diff(times) > max(longer_than_s, 3600.0)
    is_amid = is_long & np.r_[False, is_long[:-1]] & np.r_[is_long[1:], False]
    is_long &= ~(is_amid | np.roll(is_amid, 1) | np.roll(is_amid, -1))
    rows = np.flatnonzero(is_long)
    rows = rows[np.argsort(times[rows])]
    starts, ends = times[rows], times[rows + 1]
    others = ((starts + ends) / 2)[:, None] + [-WEEK_S, -DAY_S, DAY_S, WEEK_S]
    found = np.searchsorted(starts, others) - 1
    is_another = (found >= 0) & (found != np.arange(len(rows))[:, None])
    is_long[rows] = (is_another & (others < ends[found])).any(axis=1)
    return is_long

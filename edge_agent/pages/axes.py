"""Where an axis has its ticks, and what they and other numbers and times say."""

import math
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from edge_agent.clock import LATEST_TIME_S

_DAY_S = 86400
_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_STEPS_DAYS = (1, 2, 4, 7, 14)
_STEPS_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000, 24000)
_MOST_TICKS = 6  # So many labels fit side by side on a phone.


class Tick(NamedTuple):
    at: float
    label: str


def number_ticks(low: float, high: float, least_step: float = 0.0) -> list[Tick]:
    """Round numbers: one, two or five times a power of ten apart."""
    rough = max((high - low) / _MOST_TICKS, least_step, max(abs(low), abs(high)) * 1e-12, 1e-300)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= rough)
    places = (step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [Tick(at, number(at, 13)) for at in places]


def number(value: float, digits: int = 6) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.13g}" if abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def time_ticks(first_s: float, last_s: float, zone: tzinfo | None) -> list[Tick]:
    """Round times on the wall clock of this zone, or of the machine's own if it is None."""
    first, last = (_on_wall(one, zone).replace(tzinfo=None) for one in (first_s, last_s))
    rough_s = (last_s - first_s) / _MOST_TICKS
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    steps_s = (*_STEPS_S, *(days * _DAY_S for days in _STEPS_DAYS))
    if step_s := next((one for one in steps_s if one >= rough_s), None):
        step = timedelta(seconds=step_s)
        start = midnight + step * ((first - midnight) // step)
        moments = [start + step * n for n in range(_MOST_TICKS + 2)]
        form = "%H:%M:%S" if step_s < 60 else "%H:%M" if step_s < _DAY_S else "%d %b"
    else:
        months = next(one for one in _STEPS_MONTHS if one * 31 * _DAY_S >= rough_s)
        counts = range(first.year * 12, last.year * 12 + last.month, months)
        moments, form = [datetime(n // 12, n % 12 + 1, 1) for n in counts], "%b\n%Y"
    ticks, day = [], None
    for moment in (one for one in moments if first <= one <= last):
        label = f"{moment:{form}}"
        if form.startswith("%H") and moment.date() != day:
            label += f"\n{moment.day} {moment:%b}"
        elif form == "%d %b":
            label = label.lstrip("0") + f"\n{moment.year}" * (not day or day.year != moment.year)
        ticks.append(Tick(moment.replace(tzinfo=zone).timestamp(), label))
        day = moment.date()
    return ticks


def readable(time_s: float, zone: tzinfo | None) -> str:
    """With no zone it is the machine's local time, named as it was then: summer time or not."""
    moment = _on_wall(time_s, zone)
    name = "" if zone else f" {moment.astimezone():%Z}"
    return f"{moment.day} {moment:%b %Y, %H:%M:%S}{name}"


def seconds_of(stamp: str) -> float:
    """Of a time as events give it."""
    return datetime.fromisoformat(stamp).timestamp()


def _on_wall(time_s: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(min(max(time_s, 0.0), LATEST_TIME_S), zone)

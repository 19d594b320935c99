"""Finds the time column, and turns it into seconds since 1970."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from calibrate.reading import names
from calibrate.reading.options import SECONDS_IN, Options, Warn
from calibrate.reading.table import Column, Table
from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.errors import InputError
from edge_agent.parsing.names import TIME_NAMES, suggests_time, words_in
from edge_agent.parsing.values.dates import DAY_S, zone_in
from edge_agent.parsing.values.times import (
    END_OF_1970,
    YEAR_2001,
    YEAR_2200,
    epoch_unit,
    utc_offsets,
)

_SPREADSHEET_1970 = 25569
_SPREADSHEET_YEARS = (29221, 73051)  # 1980 to 2100.
_SLOT_S = 900
_UNIT_WORDS = {"millis": "ms", "milliseconds": "ms", "micros": "us", "minutes": "min", "hours": "h"}
_UNIT_WORDS |= {"seconds": "s", "sec": "s", "secs": "s"} | {unit: unit for unit in SECONDS_IN}


@dataclass(frozen=True)
class Timeline:
    """`seconds` count from 1970 if `dated`, and else from some start. Dates may be `zoneless`."""

    columns: tuple[str, ...]
    seconds: Array
    dated: bool = True
    zoneless: bool = False
    date_order: str | None = None


def find_timeline(table: Table, options: Options, warn: Warn) -> Timeline | None:
    columns = _time_columns(table, options)
    if not columns:
        return None
    first, used = columns[0], tuple(column.name for column in columns)
    for column in columns:
        if column.unreadable.any():
            line = table.lines[column.unreadable.argmax()]
            cause = f"line {line}: {names.quoted(column.example)} in {column.name!r} is not a time"
            if column.unreadable.mean() > 0.1:
                raise InputError(
                    f"{cause}. Write it like 2026-03-01 10:07:22, name another column "
                    "with --time, or give --time none."
                )
            warn(f"{cause}. Rows like it ({column.unreadable.sum()}) are read without one.")
    if first.kind == "time of day":
        return Timeline(used, _across_midnight(first.values), dated=False)
    if first.kind == "date":
        clock_s = columns[1].values if len(columns) > 1 else 0.0
        wall_s, order = _settle_day_and_month(first, clock_s, table, options, warn)
        return replace(_dated(used, wall_s, first.values[:, 2], options), date_order=order)
    return _from_numbers(first, options, warn)


def time_columns(table: Table, options: Options) -> list[str]:
    return [column.name for column in _time_columns(table, options)]


def _time_columns(table: Table, options: Options) -> list[Column]:
    """One column, or a date and then a time of day."""
    free = [c for c in table.columns if c.name not in (*options.channels, *options.ignore)]
    if options.time is not None:
        if options.time.lower() == "none" and options.time not in table.names:
            return []
        wanted = [options.time] if options.time in table.names else options.time.split(",")[:2]
        chosen = [table.columns[names.find(one, table.names, "time column")] for one in wanted]
        free = chosen if len(chosen) > 1 else free
    else:
        chosen = [column for column in free if _could_be_time(column, table, options)]
    chosen.sort(key=lambda column: _rank(column, table, options))
    days = [c for c in free if c.kind == "date" and not np.any(c.values[:, :2] % DAY_S > 0)]
    clocks = [column for column in free if column.kind == "time of day"]
    if chosen and days and clocks and any(chosen[0] is one for one in (*days, *clocks)):
        return [days[0], clocks[0]]
    return chosen[:1]


def _rank(column: Column, table: Table, options: Options) -> tuple[int, ...]:
    """Among messages, the agent's own choice comes first."""
    is_known = table.of_messages and column.name in TIME_NAMES
    known = TIME_NAMES.index(column.name) if is_known else len(TIME_NAMES)
    is_number = column.kind == "number"
    return column.name != options.usual_time, known, is_number, not _is_named(column, table)


def _is_named(column: Column, table: Table) -> bool:
    return table.has_names and suggests_time(column.name)


def _could_be_time(column: Column, table: Table, options: Options) -> bool:
    if column.kind != "number":
        # A date that never moves, such as a meter's start, is not the readings' time.
        is_fixed = len(column.values) > 50 and np.array_equal(
            column.values[0], column.values[-1], True
        )
        return not (is_fixed and table.of_messages and column.name not in TIME_NAMES)
    if column.is_text:  # Refused later, since times that we cannot read must not pass unnoticed.
        return column.name.casefold() in ("time", "timestamp", "datetime", "date")
    values = column.values[~np.isnan(column.values)]
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    one_way = bool(min(rises, falls) < 0.05 * max(rises, falls))
    since_1970 = len(values) > 0 and epoch_unit(float(np.median(values))) is not None
    if column.name == options.usual_time or _is_named(column, table):
        return one_way or since_1970
    return since_1970 and one_way and not table.has_names


def _from_numbers(column: Column, options: Options, warn: Warn) -> Timeline:
    values, used = column.values, (column.name,)
    known = values[~np.isnan(values)]
    if len(known) < 2:
        raise InputError(f"the time column {column.name!r} is empty")
    middle, step = float(np.median(known)), float(np.median(np.abs(np.diff(known))))
    unit = options.time_format if options.time_format in (*SECONDS_IN, "spreadsheet") else None
    if unit is None and (per_second := epoch_unit(middle)):
        return Timeline(used, _plausible(values / per_second, YEAR_2001))
    words = words_in(column.name)
    unit = unit or next((_UNIT_WORDS[word] for word in words if word in _UNIT_WORDS), None)
    if unit is None:
        in_range = _SPREADSHEET_YEARS[0] < known.min() and known.max() < _SPREADSHEET_YEARS[1]
        is_serial = in_range and (step < 0.05 or "date" in column.name.lower())
        unit = "spreadsheet" if is_serial else "s"
        meaning = "a spreadsheet's days since 1900" if is_serial else "seconds since the start"
        warn(f"{column.name!r} was read as {meaning}. If it is not, give --time-format.")
    if unit == "spreadsheet":
        wall_s = np.round((values - _SPREADSHEET_1970) * DAY_S, 3)
        return _dated(used, wall_s, np.full(len(values), np.nan), options)
    seconds = values * SECONDS_IN[unit]
    if middle * SECONDS_IN[unit] >= YEAR_2001:
        return Timeline(used, _plausible(seconds, YEAR_2001))
    return Timeline(used, seconds - min(np.nanmin(seconds), 0), dated=False)


def _across_midnight(seconds: Array) -> Array:
    known, days = ~np.isnan(seconds), seconds.copy()
    days[known] = np.unwrap(seconds[known], period=DAY_S)
    return days - DAY_S * (days[known].min(initial=0) // DAY_S)


def _settle_day_and_month(
    column: Column, clock_s: Array | float, table: Table, options: Options, warn: Warn
) -> tuple[Array, str | None]:
    readings = {
        "day-first": column.values[:, 0] + clock_s,
        "month-first": column.values[:, 1] + clock_s,
    }
    day_first, month_first = readings.values()
    if np.array_equal(day_first, month_first, equal_nan=True):
        return day_first, None
    unread = {
        order: np.isnan(one) & ~np.isnan(np.fmin(day_first, month_first))
        for order, one in readings.items()
    }
    order = options.time_format if options.time_format in readings else None
    if order or options.usual_date_order or any(rows.any() for rows in unread.values()):
        usual = options.usual_date_order
        order = order or min(unread, key=lambda one: (unread[one].sum(), one != usual))
        if unread[order].any():
            raise InputError(
                f"line {table.lines[unread[order].argmax()]}: the date in {column.name!r} is not "
                f"{order}, as the others were taken to be (see --time-format)"
            )
        return readings[order], order
    spans = {order: np.nanmax(one) - np.nanmin(one) for order, one in readings.items()}
    order = min(spans, key=spans.__getitem__)
    doubt = f"dates like {names.quoted(column.example)} may have the day or the month first"
    if 5 * spans[order] >= max(spans.values()):
        raise InputError(
            f"line {table.lines[0]}: {doubt}: give --time-format day-first or month-first"
        )
    warn(f"{doubt}. They were read {order}, as the days then run on: see --time-format.")
    return readings[order], order


def _plausible(seconds: Array, earliest: float) -> Array:
    return np.where((seconds >= earliest) & (seconds < YEAR_2200), seconds, np.nan)


def _dated(used: tuple[str, ...], wall_s: Array, offset_s: Array, options: Options) -> Timeline:
    if not np.any(wall_s >= END_OF_1970):  # A clock that was never set still counts.
        return Timeline(used, _plausible(wall_s, 0), dated=False)
    wall_s = _plausible(wall_s, END_OF_1970)
    zoneless = np.isnan(offset_s) & ~np.isnan(wall_s)
    seconds = wall_s - offset_s
    named = zone_in(" ".join(used))
    seconds[zoneless] = _localised(wall_s[zoneless], named or zone(options.timezone))
    return Timeline(used, seconds, zoneless=bool(zoneless.any()) and not named)


def _localised(wall_s: Array, local: tzinfo) -> Array:
    """In the hour that comes twice, a time is of the second pass if the first has gone by."""
    if local is UTC or not len(wall_s):
        return wall_s
    if np.count_nonzero(np.diff(wall_s) < 0) > np.count_nonzero(np.diff(wall_s) > 0):
        return _localised(wall_s[::-1], local)[::-1]
    slots, at = np.unique(wall_s // _SLOT_S, return_inverse=True)
    offsets = [utc_offsets(slot * _SLOT_S, local) for slot in slots.tolist()]
    first, second = wall_s - np.array(offsets).T[:, at]
    for row in np.flatnonzero(second > first).tolist():
        if row and first[row] < first[row - 1] <= second[row]:
            first[row] = second[row]
    return first

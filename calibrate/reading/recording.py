"""From a file to readings in the order of time, each with its data row."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from calibrate.reading import long_tables, names, order, sensors, sources
from calibrate.reading.options import TIME_FORMATS, Options, Progress, Warn, ignore
from calibrate.reading.table import Column, State, Table
from calibrate.reading.timeline import Timeline, find_timeline
from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.errors import InputError

Source = str | PathLike[str] | Mapping[str, Iterable[Any]]

_MOST_DAMAGED = 0.05
_ALWAYS_FORGIVEN = 3


@dataclass(frozen=True)
class Recording:
    """`values` is (readings, channels). `rows` gives each reading's data row, and only rises.

    `times` count from 1970 if `dated`, and else from some start. They are None with no column.
    """

    name: str
    channels: tuple[str, ...]
    values: Array
    rows: Array
    times: Array | None = None
    time_column: str | None = None
    dated: bool = False
    zoneless: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def stamps(self) -> Array:
        """The times as a Monitor takes them."""
        return np.full(len(self), np.nan) if self.times is None else self.times

    def part(self, start: int, stop: int) -> Self:
        """By the positions of the readings."""
        times = None if self.times is None else self.times[start:stop]
        return replace(
            self, values=self.values[start:stop], rows=self.rows[start:stop], times=times
        )

    def between(self, rows: str | None) -> Self:
        """By data rows, written as --rows takes them."""
        first, end = parse_rows(rows)
        last = int(self.rows[-1])
        start, stop = np.searchsorted(self.rows, [min(first, last + 1), min(end, last + 1)])
        if start >= stop:
            raise InputError(f"{self.name}: --rows {rows} holds none of its rows, 0 to {last}")
        return self.part(start, stop)


def parse_rows(rows: str | None) -> tuple[int, float]:
    match = re.fullmatch(r"\s*(\d{0,18})\s*:\s*(\d{0,18})\s*", ":" if rows is None else rows)
    if not match or (match[2] and int(match[1] or 0) >= int(match[2])):
        raise InputError(f"--rows {rows} is not a range: write it like 0:400, :400 or 400:")
    return int(match[1] or 0), int(match[2]) if match[2] else np.inf


def read_recording(
    source: Source, options: Options, warn: Warn = ignore, progress: Progress = ignore
) -> Recording:
    """Raises InputError, naming the file, the line where there is one, and the cause."""
    zone(options.timezone)
    if options.time_format not in (None, *TIME_FORMATS):
        raise InputError(f"the time format must be one of {', '.join(TIME_FORMATS)}")
    if options.decimal not in (None, ".", ","):
        raise InputError("the decimal mark must be a point or a comma")
    name = str(source) if isinstance(source, str | PathLike) else "the recording"

    def warn_of_it(message: str) -> None:
        warn(f"{name}: {message}")

    try:
        if isinstance(source, str | PathLike):
            table = sources.read_table(Path(source), options, warn_of_it, progress)
        else:
            table = sources.table_of_columns(source, options, warn_of_it)
        with np.errstate(over="ignore", invalid="ignore"):  # Cells may hold any float.
            return _assemble(name, table, options, warn_of_it)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _assemble(name: str, table: Table, options: Options, warn: Warn) -> Recording:
    timeline = find_timeline(table, options, warn)
    columns, is_long = table.columns, False
    if timeline:
        # With times, a row of bare separators is an empty row, and not a reading with no values.
        filled = table.states != State.BLANK
        table, timeline = _taken(table, timeline, slice(None) if filled.all() else filled)
        in_blocks = any(map(long_tables.names_sensors, table.columns))
        table, timeline = _taken(table, timeline, order.time_order(timeline, in_blocks, warn))
        columns = [column for column in table.columns if column.name not in timeline.columns]
        wide = long_tables.widen(columns, timeline.seconds, options, warn)
        columns, is_long = wide or columns, bool(wide)
    gone = [one for one in table.names if all(one != column.name for column in columns)]
    ignored = tuple(one for one in options.ignore if names.position_of(one, gone) is None)
    options = replace(options, ignore=ignored)
    chosen = sensors.choose(columns, table.has_names, options, warn)
    channels = tuple(column.name for column in chosen)
    kept = ~_damaged(table, chosen, warn) & (table.states != State.BLANK)
    values = np.column_stack([column.values for column in chosen])
    absent = np.column_stack([column.absent for column in chosen])
    seconds = timeline.seconds if timeline else np.full(len(values), np.nan)
    kept &= ~absent.all(axis=1)
    lines, rows = table.lines, np.arange(len(values))
    if absent[kept].any():
        values, last = long_tables.join(values[kept], absent[kept], seconds[kept], is_long)
        seconds, lines = seconds[kept][last], lines[kept][last]
        rows, kept = np.arange(len(last)), np.ones(len(last), bool)
    elif is_long:
        rows = np.cumsum(kept) - 1
    if (repeats := order.repeated_rows(values, seconds) & kept).any():
        warn(
            f"line {lines[repeats.argmax()]} repeats the time and values of an earlier row. "
            f"Rows like it ({repeats.sum()}) were skipped."
        )
        kept &= ~repeats
    if not kept.any():
        raise InputError("it holds no readings")
    if not kept.all():
        values, rows, seconds, lines = values[kept], rows[kept], seconds[kept], lines[kept]
    # Of a date and a time of day, the agent can use neither, and must not take the date alone.
    time_column = timeline.columns[-1] if timeline else None
    if not table.has_names:
        time_column = _leading_column(table, chosen, warn)
    if timeline is None:
        return Recording(name, channels, values, rows, None, time_column)
    times = order.without_jumps_back(timeline, seconds, lines, warn)
    return Recording(
        name, channels, values, rows, times, time_column, timeline.dated, timeline.zoneless
    )


def _leading_column(table: Table, chosen: Sequence[Column], warn: Warn) -> str | None:
    """With no header the agent goes by position, and skips a first field only as the time."""
    for skipped in (0, 1):
        rest = table.columns[skipped:]
        if [id(one.values) for one in rest] == [id(one.values) for one in chosen]:
            return "time" if skipped else None
    warn(
        "the agent reads lines with no header by position, so the device must send just "
        f"{names.listed([column.name for column in chosen])}, in that order."
    )
    return None


def _taken(table: Table, timeline: Timeline, rows: Array | slice) -> tuple[Table, Timeline]:
    columns = [
        replace(
            column,
            values=column.values[rows],
            unreadable=column.unreadable[rows],
            absent=column.absent[rows],
            codes=None if column.codes is None else column.codes[rows],
        )
        for column in table.columns
    ]
    return (
        Table(columns, table.lines[rows], table.states[rows], table.has_names),
        replace(timeline, seconds=timeline.seconds[rows]),
    )


def _damaged(table: Table, channels: Sequence[Column], warn: Warn) -> Array:
    """The rows to skip, as the agent would. Too many mean that we misunderstand the file."""
    most = max(_MOST_DAMAGED * len(table.lines), _ALWAYS_FORGIVEN)
    short = table.states == State.SHORT
    if short.sum() > most:
        warn(
            f"line {table.lines[short].min()} has too few fields. In rows like it "
            f"({short.sum()}) the last columns were taken as missing."
        )
        short[:] = False
    faults = [
        (short, "it has too few fields", ""),
        (table.states == State.LONG, "it has more fields than the table has columns", ""),
        (table.states == State.GARBLED, "it is garbled or cut short", ""),
    ]
    advice = ". Leave the column out with --ignore, or name the word with --missing."
    faults += [
        (c.unreadable, f"{names.quoted(c.example)} in {c.name!r} is not a number", advice)
        for c in channels
        if c.unreadable.any()
    ]
    skipped = np.zeros(len(table.lines), bool)
    for rows, cause, remedy in faults:
        if (rows & ~skipped).any():
            where = f"line {table.lines[rows].min()}: {cause}"
            if rows.sum() > most:
                raise InputError(f"{where}, and {rows.sum():,} rows are like it{remedy}")
            warn(f"{where}. Rows like it ({rows.sum()}) were skipped.")
            skipped |= rows
    return skipped

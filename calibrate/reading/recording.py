"""From a file to readings in the order of time, each with its data row."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from calibrate.reading import long_tables, names, order, sensors, sources, splitting
from calibrate.reading.options import TIME_FORMATS, Options, Progress, Warn, ignore
from calibrate.reading.table import Column, RowState, Table
from calibrate.reading.timeline import Timeline, find_timeline, time_columns
from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.errors import InputError
from edge_agent.parsing.names import matches_any
from edge_agent.parsing.readings.copies import Retransmissions
from edge_agent.parsing.readings.derivation import Derivation
from edge_agent.parsing.readings.joining import JOIN_WITHIN_S, join_all
from edge_agent.transforms.waveform import Waveform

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
    date_order: str | None = None
    units: tuple[str, ...] = ()
    is_local: bool = False  # Its times carry an offset from UTC.
    waveform: Waveform | None = None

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
    name = _name_of(source)
    return _recording_of(name, _read_table(source, options, warn, progress), options, warn)


def read_devices(
    source: Source, by: str, options: Options, warn: Warn = ignore, progress: Progress = ignore
) -> dict[str, Callable[[Warn], Recording]]:
    """For each device that `--split-by` finds, what gives its recording or raises InputError."""
    name = _name_of(source)
    table = _read_table(source, options, warn, progress)
    with _naming(name):
        times = time_columns(table, options)
        if not table.has_names:
            table = _with_names(table, times, options, lambda message: warn(f"{name}: {message}"))
        parts = splitting.split(table, by, times)
    options = replace(options, one_of_many=True)
    return {
        device: partial(_recording_of, f"{name}, {device}", part, options)
        for device, part in parts.items()
    }


def _name_of(source: Source) -> str:
    return str(source) if isinstance(source, str | PathLike) else "the recording"


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # Cells may hold any float.
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _read_table(source: Source, options: Options, warn: Warn, progress: Progress) -> Table:
    zone(options.timezone)
    if options.time_format not in (None, *TIME_FORMATS):
        raise InputError(f"the time format must be one of {', '.join(TIME_FORMATS)}")
    if options.decimal not in (None, ".", ","):
        raise InputError("the decimal mark must be a point or a comma")

    def warn_of_it(message: str) -> None:
        warn(f"{_name_of(source)}: {message}")

    with _naming(_name_of(source)):
        if isinstance(source, str | PathLike):
            return sources.read_table(Path(source), options, warn_of_it, progress)
        return sources.table_of_columns(source, options, warn_of_it)


def _recording_of(name: str, table: Table, options: Options, warn: Warn) -> Recording:
    with _naming(name):
        return _assemble(name, table, options, lambda message: warn(f"{name}: {message}"))


def _with_names(table: Table, times: Sequence[str], options: Options, warn: Warn) -> Table:
    """For a table with no header: its columns get the names that the agent would give them."""
    named = sensors.named_by_place([c for c in table.columns if c.name not in times], options)
    warn(f"it has no header, so its columns were taken as {names.listed([c.name for c in named])}.")
    timed = [column for column in table.columns if column.name in times]
    return replace(table, columns=[*timed, *named], is_numbered=True)


def _assemble(name: str, table: Table, options: Options, warn: Warn) -> Recording:
    if not table.columns:
        raise InputError(f"line {table.lines[0]}: {table.damage}, and no line is any better")
    timeline = find_timeline(table, options, warn)
    times = timeline.columns if timeline else ()
    is_local = bool(timeline) and _has_offsets(table, times)
    width, first, is_by_place = len(table.columns), table.columns[0], not table.has_names
    if is_by_place and not table.is_numbered:
        table = _with_names(table, times, options, warn)
    first_name = next((c.name for c in table.columns if c.values is first.values), "")
    # With times, a row of bare separators is an empty row, and not a reading with no values.
    if timeline and not (filled := table.states != RowState.BLANK).all():
        table, timeline = _taken(table, timeline, filled)
    table = replace(table, columns=[c for c in table.columns if c.name not in times])
    every_name = [*times, *table.names]
    table = replace(table, columns=long_tables.without_bad_values(table.columns, options, warn))
    keys = [
        key.name
        for key in long_tables.find_keys(
            table.columns, table.has_names, _dates(table, timeline), options
        )
    ]
    if timeline:
        timeline = order.without_strays(timeline, table.lines, warn)
        table, timeline = _taken(table, timeline, order.time_order(timeline, bool(keys), warn))
    columns = table.columns
    if keys:
        by_name = dict(zip(table.names, columns, strict=True))
        columns = long_tables.widen(columns, [by_name[key] for key in keys], options, warn)
    gone = [one for one in every_name if all(one != column.name for column in columns)]
    options = replace(options, ignore=tuple(_not_among(options.ignore, gone, columns)))
    chosen = sensors.choose(columns, _dates(table, timeline), options, warn)
    fields = sensors.fields_for(chosen, columns)
    seconds = timeline.seconds if timeline else np.full(len(table.lines), np.nan)
    values, rows, seconds, lines = _readings(table, fields, seconds, bool(keys), warn)
    if timeline:
        seconds = order.without_jumps_back(timeline, seconds, lines, warn)
    dated = bool(timeline and timeline.dated)
    derivation = Derivation(
        [one.name for one in fields], list(chosen), options.sentinels, options.formulas
    )
    values = derivation.apply(values, seconds if dated else np.full(len(seconds), np.nan))
    time_column = (
        _leading_column(width, first_name, fields) if is_by_place else next(reversed(times), None)
    )
    units = tuple(column.unit for column in chosen.values())
    recording = Recording(name, tuple(chosen), values, rows, None, time_column, units=units)
    recording = replace(recording, waveform=table.waveform or options.waveform)
    if timeline is None:
        return recording
    return replace(
        recording,
        times=seconds,
        dated=dated,
        zoneless=timeline.zoneless,
        date_order=timeline.date_order,
        is_local=is_local,
    )


def _has_offsets(table: Table, times: Sequence[str]) -> bool:
    dates = (c for c in table.columns if c.name in times and c.kind == "date")
    return any(np.any(np.abs(column.values[:, 2]) > 0) for column in dates)


def _dates(table: Table, timeline: Timeline | None) -> Array:
    return timeline.seconds if timeline and timeline.dated else np.full(len(table.lines), np.nan)


def _not_among(ignore: Sequence[str], gone: Sequence[str], left: Sequence[Column]) -> Iterator[str]:
    """Those of `--ignore` that have not done their work already."""
    for one in ignore:
        is_gone = names.position_of(one, gone) is not None or any(
            matches_any(name, [one]) for name in gone
        )
        if not is_gone or any(matches_any(column.name, [one]) for column in left):
            yield one


def _readings(
    table: Table, fields: Sequence[Column], seconds: Array, is_long: bool, warn: Warn
) -> tuple[Array, Array, Array, Array]:
    """The values of the whole readings, and the data row, the time and the line of each."""
    kept = ~_damaged(table, fields, warn) & (table.states != RowState.BLANK)
    values = np.column_stack([column.values for column in fields])
    absent = np.column_stack([column.absent for column in fields])
    kept &= ~absent.all(axis=1)
    lines, rows = table.lines, np.arange(len(values))
    if absent[kept].any():
        # In a table whose sensors share their times, a reading ends with its time.
        shares_times = (
            is_long
            and not table.of_messages
            and np.mean(np.diff(seconds[kept], prepend=np.nan) == 0) > 0.4
        )
        within_s = 0.0 if shares_times else JOIN_WITHIN_S
        values, last = join_all(values[kept], absent[kept], seconds[kept], within_s)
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
    if echoes := Retransmissions().among(values[kept], seconds[kept]):
        copies = np.flatnonzero(kept)[echoes]
        warn(
            f"line {lines[copies[0]]} repeats the values of a moment before. "
            f"Rows like it ({len(copies)}) were skipped."
        )
        kept[copies] = False
    if not kept.any():
        raise InputError("it holds no readings")
    some = slice(None) if kept.all() else kept
    return values[some], rows[some], seconds[some], lines[some]


def _leading_column(width: int, first: str, fields: Sequence[Column]) -> str | None:
    """With no header, a time column tells the agent that each row starts with one number more."""
    is_left_out = all(column.name != first for column in fields)
    return "time" if is_left_out and width == len(fields) + 1 else None


def _taken(table: Table, timeline: Timeline, rows: Array | slice) -> tuple[Table, Timeline]:
    return table.taken(rows), replace(timeline, seconds=timeline.seconds[rows])


def _damaged(table: Table, channels: Sequence[Column], warn: Warn) -> Array:
    """The rows to skip, as the agent would. Too many mean that we misunderstand the file."""
    most = max(_MOST_DAMAGED * len(table.lines), _ALWAYS_FORGIVEN)
    short = table.states == RowState.SHORT
    if short.sum() > most:
        warn(
            f"line {table.lines[short].min()} has too few fields. In rows like it "
            f"({short.sum()}) the last columns were taken as missing."
        )
        short[:] = False
    faults = [
        (short, "it has too few fields", ""),
        (table.states == RowState.LONG, "it has more fields than the table has columns", ""),
        (table.states == RowState.GARBLED, table.damage, ""),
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

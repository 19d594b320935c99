"""Gathers cells into columns of numbers, a batch at a time, so that the text is never all held."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, Self

import numpy as np

from calibrate.reading.options import MAX_CELLS, MAX_COLUMNS, Options, Warn
from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing import names
from edge_agent.parsing.channels.devices import MOST_LABELS
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.values import dates, numbers, quality, units
from edge_agent.parsing.values.fields import label_of
from edge_agent.transforms.formulas import source_of
from edge_agent.transforms.waveform import Waveform

Kind = Literal["number", "date", "time of day"]

_JUDGED_CELLS = 200


class RowState(IntEnum):
    WHOLE = 0
    BLANK = 1  # Separators and nothing else.
    SHORT = 2
    LONG = 3
    GARBLED = 4


@dataclass
class Column:
    """`values` is (rows,), or (rows, 3) of `dates.Moment`. In text, `codes` index `labels`.

    `series` and `field` are the parts of the name of one device's column.
    """

    name: str
    kind: Kind
    values: Array
    unreadable: Array
    absent: Array
    example: str = ""  # The first cell that is unreadable, or else the first that is filled.
    labels: Sequence[str] = ()
    codes: Array | None = None
    unit: str = ""
    is_tag: bool = False
    series: str = ""
    field: str = ""
    is_switch: bool = False  # It holds true and false, or words such as ON.
    is_metadata: bool = False
    is_unnamed: bool = False  # It is a place in a list whose items' names are in doubt.

    @property
    def is_text(self) -> bool:
        return self.is_tag or bool(self.unreadable.sum() > np.count_nonzero(~np.isnan(self.values)))

    def taken(self, rows: Array | slice) -> Self:
        return replace(
            self,
            values=self.values[rows],
            unreadable=self.unreadable[rows],
            absent=self.absent[rows],
            codes=None if self.codes is None else self.codes[rows],
        )

    def labelled(self) -> tuple[Sequence[str], Array] | None:
        """Its labels and each row's, if it is text or whole numbers, with few enough of them."""
        if self.codes is not None:
            return self.labels, self.codes
        if self.kind != "number" or self.is_text or np.any(self.values % 1 > 0):
            return None
        found, codes = np.unique(self.values, return_inverse=True)
        return (list(map(label_of, found.tolist())), codes) if len(found) <= MOST_LABELS else None


@dataclass
class Table:
    """Every data row of a file. `has_names` is False if it has no header."""

    columns: list[Column]
    lines: Array
    states: Array
    has_names: bool
    of_messages: bool = False
    is_numbered: bool = False  # Its columns have been named by their places.
    damage: str = "it is garbled or cut short"  # What is wrong with most rows that are GARBLED.
    waveform: Waveform | None = None  # Of the samples that its features came from.

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def taken(self, rows: Array | slice) -> Self:
        columns = [column.taken(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], states=self.states[rows])


def _spread_over(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: max(len(cells) // _JUDGED_CELLS, 1)]


class _ColumnBuilder:
    """The first batch that has values settles what kind of column it is."""

    def __init__(
        self, name: str, cells: Sequence[str], first_row: int, unit: str, is_tag: bool
    ) -> None:
        judged = _spread_over([cell for cell in cells if cell and cell != numbers.ABSENT])
        judged = [cell for cell in judged if not numbers.is_missing(cell)]
        self._kind: Kind = "number"
        days, clocks = (sum(map(test, judged)) for test in (dates.is_date, dates.is_time_of_day))
        if 2 * max(days, clocks) > len(judged):
            self._kind = "date" if days >= clocks else "time of day"
        self._given_unit, self._units_seen = unit, set[str]()
        self._unit = unit or (numbers.unit_of(judged) if self._kind == "number" else "")
        self._holds_any_unit = names.suggests_values(name)  # As in a long table.
        self._is_tag = is_tag
        is_text = self._kind == "number" and 2 * sum(map(numbers.is_number, judged)) < len(judged)
        self._is_switch = 2 * sum(map(numbers.is_state, judged)) > len(judged)
        is_label = is_tag or names.suggests_device(name) or bool(quality.rated_by(name, [""]))
        self._labels: dict[str, int] | None = {"": 0} if is_text or is_label else None
        self._example = judged[0][:MAX_NAME_LENGTH] if judged else ""
        self._first_row = first_row
        self._values: list[Array] = []
        self._codes: list[Array] = []
        self._unreadable: list[Array] = []
        self._absent: list[Array] = []

    def add(self, cells: Sequence[str], notation: numbers.Notation) -> None:
        if self._kind == "number":
            bare = [c.strip().removesuffix(self._unit) for c in cells] if self._unit else cells
            values, bad = notation.read_all(bare)
            bad = [at for at in bad if not self._read_with_unit(cells[at], notation, values, at)]
            values[np.isinf(values)] = np.nan
        else:
            read = dates.read_date if self._kind == "date" else dates.read_time_of_day
            values = np.array(list(map(read, cells)))
            unread = np.isnan(values.reshape(len(cells), -1)).all(axis=1)
            bad = [
                at for at in np.flatnonzero(unread).tolist() if not numbers.is_missing(cells[at])
            ]
        if bad and not any(part.any() for part in self._unreadable):
            self._example = cells[bad[0]][:MAX_NAME_LENGTH]
        unreadable, absent = np.zeros((2, len(cells)), bool)
        unreadable[bad] = True
        if np.isnan(values).any() and numbers.ABSENT in cells:
            absent[:] = [cell == numbers.ABSENT for cell in cells]
        self._values.append(values)
        self._unreadable.append(unreadable)
        self._absent.append(absent)
        if (labels := self._labels) is not None:
            known = {cell: label_of(cell)[:MAX_NAME_LENGTH] for cell in dict.fromkeys(cells)}
            codes = [labels.setdefault(known[cell], len(labels)) for cell in cells]
            self._codes.append(np.array(codes, np.int32))
            if len(labels) > MOST_LABELS:
                self._labels, self._codes = None, []

    def _read_with_unit(self, cell: str, notation: numbers.Notation, into: Array, at: int) -> bool:
        """For a cell whose unit is not the column's, such as kW among W."""
        digits, unit = numbers.split_unit(cell)
        number = notation.read(digits) if unit else None
        if number is None:
            return False
        converted = units.convert(number, unit, self._unit)
        if converted is None and not (self._holds_any_unit and units.is_unit(unit)):
            return False
        if converted is not None and self._unit:
            self._units_seen.add(unit)
        into[at] = number if converted is None else converted
        return True

    def finish(self, name: str, is_message: bool) -> Column:
        before = self._first_row
        values = np.concatenate(
            [np.full((before, *self._values[0].shape[1:]), np.nan), *self._values]
        )
        self._values = []
        unit, base = self._unit, units.base_of(self._unit)
        if base in self._units_seen and not (self._given_unit or self._holds_any_unit):
            # Of W and kW, the plain one is kept, whichever the file starts with.
            values, unit = np.array([units.convert(v, unit, base) for v in values.tolist()]), base
        return Column(
            name,
            self._kind,
            values,
            np.concatenate([np.zeros(before, bool), *self._unreadable]),
            np.concatenate([np.full(before, is_message), *self._absent]),
            self._example.strip(),
            list(self._labels or ()),
            np.concatenate([np.zeros(before, np.int32), *self._codes]) if self._codes else None,
            unit,
            self._is_tag,
            is_switch=self._is_switch,
        )


class TableBuilder:
    """`comma_is_decimal` says what 1,234 most likely means if no other cell tells."""

    def __init__(self, options: Options, warn: Warn, comma_is_decimal: bool = False) -> None:
        self._options = options
        self._warn = warn
        self._comma_is_decimal = comma_is_decimal
        self._notation: numbers.Notation | None = None
        self._columns: dict[str, _ColumnBuilder] = {}
        self._names: dict[str, None] = {}
        self._lines: list[Array] = []
        self._states: list[Array] = []
        self._rows = 0
        self._units = dict(zip(map(source_of, options.channels), options.units, strict=False))

    def add(
        self,
        batch: Mapping[str, Sequence[str]],
        lines: Sequence[int],
        states: Sequence[RowState],
        tags: Collection[str] = (),
    ) -> None:
        self._names |= dict.fromkeys(batch)
        self.check_size(len(self._names), lines[-1])
        self._notation = self._notation or self._choose_notation(batch, lines)
        for name, cells in batch.items():
            if name not in self._columns and any(cells):
                self._columns[name] = _ColumnBuilder(
                    name, cells, self._rows, self._units.get(name, ""), name in tags
                )
        for name, column in self._columns.items():
            column.add(batch.get(name) or [numbers.ABSENT] * len(lines), self._notation)
        self._lines.append(np.array(lines))
        self._states.append(np.array(states, np.int8))
        self._rows += len(lines)

    def check_size(self, columns: int, line: int) -> None:
        if columns > MAX_COLUMNS:
            raise InputError(f"by line {line} it has over the limit of {MAX_COLUMNS:,} columns")
        if columns * self._rows > MAX_CELLS:
            raise InputError(f"by line {line} it has over the limit of {MAX_CELLS:,} cells")

    def finish(self, has_names: bool = True, of_messages: bool = False) -> Table:
        if not self._rows:
            raise InputError("it holds no readings")
        columns = [
            self._columns[name].finish(name, of_messages)
            if name in self._columns
            else Column(
                name, "number", np.full(self._rows, np.nan), *np.zeros((2, self._rows), bool)
            )
            for name in self._names
        ]
        lines, states = np.concatenate(self._lines), np.concatenate(self._states)
        return Table(columns, lines, states, has_names, of_messages)

    def _choose_notation(
        self, batch: Mapping[str, Sequence[str]], lines: Sequence[int]
    ) -> numbers.Notation:
        marks, doubtful = numbers.decimal_marks(
            cell for cells in batch.values() for cell in _spread_over(cells)
        )
        if self._options.decimal:
            marks = {self._options.decimal}
        elif doubtful and not marks:
            line = next(
                line
                for cells in batch.values()
                for line, cell in zip(lines, cells, strict=True)
                if cell.strip() == doubtful
            )
            doubt = f"line {line}: the comma in {doubtful} may mark decimals or thousands"
            if not self._comma_is_decimal:
                raise InputError(f"{doubt}: give --decimal , or --decimal .")
            self._warn(f"{doubt}. It was read as decimals: otherwise give --decimal .")
        thousands = ({",", "."} - marks).pop() if len(marks) == 1 else None
        return numbers.Notation(thousands, {word.lower() for word in self._options.missing})

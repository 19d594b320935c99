"""Finds a stream's channels in its rows: under a header, or by position."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.forms import rows
from edge_agent.parsing.forms.rows import SPACES, find_delimiter, has_width, split_row
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.messages.records import leading_time
from edge_agent.parsing.text import excerpt
from edge_agent.parsing.values.dates import is_date, is_time_of_day
from edge_agent.parsing.values.fields import holds_number
from edge_agent.parsing.values.numbers import Notation

_MISFITS_IN_A_ROW = (
    20  # Beyond this, the firmware no longer follows its header or its usual layout.
)
_ROWS_ON_TRIAL = 20  # A supposed uptime that falls twice in these is just another column.
_NUMBERED = re.compile(r"ch([1-9]\d{0,3})")


@dataclass(frozen=True)
class RowLayout:
    """Where the channels and the time stand in a row. `names` are its header's, if it has one."""

    delimiter: str
    width: int
    positions: tuple[int | None, ...]
    time_at: int | None = None
    header: str | None = None
    names: tuple[str, ...] = ()
    date_at: int | None = None  # If the time's own cell is only a time of day.
    optional: int = 0  # Cells at the end that a row may leave out.

    def after_row_names(self) -> RowLayout:
        positions = tuple(None if at is None else at + 1 for at in self.positions)
        time_at = None if self.time_at is None else self.time_at + 1
        names = ("", *self.names)
        return RowLayout(self.delimiter, self.width + 1, positions, time_at, self.header, names)

    def fits(self, cells: list[str]) -> bool:
        return has_width(cells, self.width) or len(cells) == self.width - self.optional

    def stamp(self, cells: list[str]) -> str | None:
        if self.time_at is None:
            return None
        time = cells[self.time_at]
        return time if self.date_at is None else f"{cells[self.date_at].strip()} {time.strip()}"


class Layouts:
    """One stream's layout, as headers and rows come. `fields` are those that hold its channels."""

    def __init__(self, fields: Sequence[str], time_names: Sequence[str], has_time: bool) -> None:
        self.fields = tuple(fields)
        self.current: RowLayout | None = None
        self._time_names = time_names
        self._has_time = has_time
        # A banner can name a channel too, so a header counts only once a row fits it.
        self._proposed: RowLayout | None = None
        self._rows = 0  # Those that have followed the layout.
        self._misfits = 0
        self._uptime, self._uptime_falls = -math.inf, 0

    @property
    def header(self) -> str | None:
        return self.current.header if self.current else None

    @property
    def latest_header(self) -> str | None:
        """The header, even if no row has followed it yet."""
        return self.header or (self._proposed.header if self._proposed else None)

    @property
    def is_new(self) -> bool:
        return self.current is None and self._proposed is None

    @property
    def guesses_time(self) -> bool:
        """Whether the first field is taken for the time, although no header says so."""
        return self.current is not None and not self.header and self.current.time_at is not None

    def adopt(self, layout: RowLayout) -> bool:
        """Note that a row has been read by this layout. True if it is a new one."""
        is_new = layout is not self.current and layout != self.current
        self._rows = 1 if is_new else self._rows + 1
        self.current, self._proposed, self._misfits = layout, None, 0
        return is_new

    def fit(self, text: str) -> tuple[RowLayout, list[str]]:
        """The layout that the row follows, and its cells. Raises BadPayload."""
        under_header = self.current if self.header else None
        for layout in filter(None, (self._proposed, under_header)):
            cells = split_row(text, layout.delimiter)
            is_new = layout is self._proposed
            if layout.fits(cells):
                return _with_date(layout, cells) if is_new else layout, cells
            is_whole = is_new and None not in layout.positions
            if is_whole and len(cells) == layout.width + 1 and rows.is_row_name(text, cells[0]):
                return layout.after_row_names(), cells
        delimiter = find_delimiter(text)
        cells = split_row(text, delimiter)
        return self._by_position(delimiter, cells), cells

    def _by_position(self, delimiter: str, cells: list[str]) -> RowLayout:
        count, current = len(self.fields), self.current
        if current and not self.header and current.width > count and current.fits(cells):
            is_uptime = self.guesses_time and self._rows < _ROWS_ON_TRIAL
            if not is_uptime or self._passes_as_time(cells[0]):
                return (
                    current
                    if current.delimiter == delimiter
                    else replace(current, delimiter=delimiter)
                )
            current = self.current = None
        # A row that is cut to as many fields as there are channels would put them all askew.
        patience = _MISFITS_IN_A_ROW if self.header else min(self._rows - 1, _MISFITS_IN_A_ROW)
        if current and (self.header or current.width > count) and self._misfits < patience:
            self._misfits += len(cells) == count or not self.header
            raise BadPayload(f"it has {len(cells)} fields, not {current.width}")
        if has_width(cells, count):
            return RowLayout(delimiter, count, tuple(range(count)))
        timed = leading_time(cells)
        if has_width(cells, count + timed):
            return _after_time(delimiter, count + timed, range(count), timed)
        if not timed and has_width(cells, count + 1) and self._is_uptime(cells[0]):
            return _after_time(delimiter, count + 1, range(count), 1)
        # Names such as ch2 and ch5 give their own places in a row that has other columns too.
        places = [int(one[1]) - 1 for one in map(_NUMBERED.fullmatch, self.fields) if one]
        if len(places) == count and max(places) + timed < len(cells) and self._rows < 2:
            return _after_time(delimiter, len(cells), places, timed)
        listed = excerpt(", ".join(self.fields), 120)
        raise BadPayload(f"it has {len(cells)} fields, not {count} ({listed})")

    def _is_uptime(self, cell: str) -> bool:
        if self.current is not None and self.current.time_at is not None:
            return True
        # Any number may be an uptime, but only at the start: the first row may have been cut.
        is_possible = self._rows < 2 and self._has_time and holds_number(cell)
        return is_possible and self._passes_as_time(cell)

    def _passes_as_time(self, cell: str) -> bool:
        uptime = Notation().read(cell)
        if uptime is None or leading_time([cell, ""]):
            return True
        earlier, self._uptime = self._uptime, uptime
        self._uptime_falls += uptime < earlier
        return self._uptime_falls < 2

    def propose_header(self, text: str, on_names: Callable[[list[str]], None]) -> bool:
        """Propose a line that names any channel. True unless it is as likely to be a banner."""
        delimiter = find_delimiter(text)
        names = rows.split_header(text, delimiter)
        on_names(names)
        if len(self.fields) == 1 and text.strip('"') == self.fields[0]:
            names, delimiter = [self.fields[0]], ";"  # One name, which may hold spaces.
        positions = tuple(_position(names, field) for field in self.fields)
        whole = None not in positions
        if whole or (any(at is not None for at in positions) and not any(map(holds_number, names))):
            times = (_position(names, name) for name in self._time_names)
            time_at = next((at for at in times if at is not None and at not in positions), None)
            # LabVIEW names a last column, Comment, that its rows leave out.
            optional = names[-1].casefold() == "comment" and len(names) - 1 not in (
                *positions,
                time_at,
            )
            proposed = RowLayout(
                delimiter, len(names), positions, time_at, text, tuple(names), None, int(optional)
            )
            # A garbled or cut copy of the header must not replace the good one.
            if whole or not (self.header or self._proposed or _is_cut(names[0], self.fields)):
                self._proposed = proposed
                return whole or delimiter != SPACES
        return False

    def read_plain(self, lines: list[bytes]) -> tuple[Array, list[str] | None] | None:
        """Values (readings, fields) and stamps, if all lines are numbers laid out like the last.

        This is a short cut: it gives what reading them one by one would give, or None.
        """
        layout = self.current
        if layout is None or self._proposed or None in layout.positions:
            return None
        if layout.date_at is not None or (self.guesses_time and self._rows < _ROWS_ON_TRIAL):
            return None
        delimiter = layout.delimiter.encode()
        text = delimiter.join(lines)
        foreign = b'_"{[(>=$\n\r\0\x1c\x1d\x1e\x1f' + (b"" if layout.header else b";\t|")
        if layout.delimiter == SPACES:
            foreign += b":,;\t/"
        if not text.isascii() or any(byte in text for byte in foreign.replace(delimiter, b"")):
            return None
        if len(text) > MAX_PAYLOAD_BYTES and max(map(len, lines)) > MAX_PAYLOAD_BYTES:
            return None
        spaced = layout.delimiter == SPACES
        if spaced:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(delimiter) + 1 for line in lines}
        if widths != {layout.width} or not all(lines):
            return None
        form: Any = {"delimiter": None if spaced else layout.delimiter, "usecols": layout.positions}
        try:
            values = np.loadtxt(lines, comments=None, ndmin=2, encoding="ascii", **form)
        except ValueError:
            return None
        values[np.isinf(values)] = np.nan
        self._rows, self._misfits = self._rows + len(lines), 0
        at = layout.time_at
        if at is None:
            return values, None
        return values, [line.decode().split(form["delimiter"], at + 1)[at] for line in lines]


def _after_time(delimiter: str, width: int, places: Sequence[int], timed: int) -> RowLayout:
    """For a row with no header whose first `timed` cells give its time."""
    positions = tuple(at + timed for at in places)
    time_at, date_at = (timed - 1 if timed else None), (0 if timed == 2 else None)
    return RowLayout(delimiter, width, positions, time_at, date_at=date_at)


def _with_date(layout: RowLayout, cells: list[str]) -> RowLayout:
    """A date and a time of day may stand in two columns."""
    dates = [at for at, cell in enumerate(cells) if ":" not in cell and is_date(cell)]
    clocks = [at for at, cell in enumerate(cells) if is_time_of_day(cell)]
    if dates and clocks and layout.time_at in (dates[0], clocks[0]):
        return replace(layout, time_at=clocks[0], date_at=dates[0], optional=0)
    return layout


def _position(names: list[str], field: str) -> int | None:
    if field in names:
        return names.index(field)
    folded = [name.casefold() for name in names]
    return folded.index(field.casefold()) if field.casefold() in folded else None


def _is_cut(name: str, fields: Sequence[str]) -> bool:
    return name not in fields and any(field.endswith(name) for field in fields)

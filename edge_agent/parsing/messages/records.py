"""Gives any payload as named fields, for those who do not know the channels."""

from __future__ import annotations

import re

from edge_agent.parsing.forms import rows
from edge_agent.parsing.limits import MAX_FIELDS
from edge_agent.parsing.messages.payloads import Text
from edge_agent.parsing.values import numbers
from edge_agent.parsing.values.dates import is_date, is_time_of_day
from edge_agent.parsing.values.fields import Fields, holds_number, holds_switch, numbered
from edge_agent.parsing.values.times import DeviceClock
from edge_agent.parsing.values.units import is_unit

_MOST_HEADERS = 32
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+,\d+\s*")


def leading_time(cells: list[str]) -> int:
    """How many cells at the start of a row with no header give its time."""
    if len(cells) > 2 and is_date(cells[0]) and is_time_of_day(cells[1]):
        return 2
    first = cells[0] if len(cells) > 1 else ""
    return int(is_date(first) or is_time_of_day(first) or DeviceClock().read(first) is not None)


class RowNamer:
    """Names a row's cells by the header that fits it, or else by their places.

    A banner may look like a header, so several are kept, and none is taken once rows have come.
    """

    def __init__(self) -> None:
        self.header: str | None = None  # The one that the last row followed.
        self._headers: dict[tuple[str, int], tuple[str, list[str]]] = {}
        self._rows = 0

    def fields_of(self, line: Text) -> Fields | None:
        if line.pairs:
            return line.pairs
        delimiter = rows.find_delimiter(line.text)
        cells = rows.split_row(line.text, delimiter)[:MAX_FIELDS]
        if not any(holds_number(cell) or is_date(cell) for cell in cells):
            return self._from_words(line, delimiter, cells)
        self._rows += 1
        if delimiter != ",":
            cells = [
                one.replace(",", ".") if _DECIMAL_COMMA.fullmatch(one) else one for one in cells
            ]
        fields = self._under_header(line.text, delimiter, cells) or self._by_place(cells)
        return {"time": line.stamp, **fields} if line.stamp else fields

    def _from_words(self, line: Text, delimiter: str, cells: list[str]) -> Fields | None:
        """A line such as `open,closed` is a row of switches, and may also head rows of numbers."""
        are_switches = bool(cells) and all(map(holds_switch, cells))
        _, earlier = self._headers.get((delimiter, len(cells)), ("", []))
        stamp = {"time": line.stamp} if line.stamp else {}
        if are_switches and not all(map(holds_switch, earlier)):
            return stamp | (self._under_header(line.text, delimiter, cells) or {})
        is_new = self._rows < 2 and len(self._headers) < _MOST_HEADERS
        if is_new and not all(map(numbers.is_missing, cells)):
            names = rows.split_header(line.text, delimiter)
            bare = (name.strip("[]()") for name in names)  # A row of units may follow the header.
            if not (earlier and 2 * sum(map(is_unit, bare)) >= sum(map(bool, names))):
                self._headers[delimiter, len(names)] = line.text, names
        return stamp | self._by_place(cells) if are_switches else None

    def _under_header(self, text: str, delimiter: str, cells: list[str]) -> Fields | None:
        for (header_delimiter, width), (header, names) in reversed(self._headers.items()):
            # LabVIEW names a last column, Comment, that its rows leave out.
            lacks_comment = len(cells) == width - 1 and names[-1].casefold() == "comment"
            if len(cells) == width + 1 and cells[-1].strip() and text.startswith('"'):
                names = ["", *names]
            if (header_delimiter == delimiter or width == 1) and (
                rows.has_width(cells, len(names)) or lacks_comment
            ):
                self.header = header
                return dict(zip(names, cells, strict=False))
        return None

    def _by_place(self, cells: list[str]) -> Fields:
        self.header = None
        if not cells[-1].strip():
            cells = cells[:-1]
        timed = leading_time(cells)
        fields = dict(zip(numbered(len(cells) - timed), cells[timed:], strict=True))
        return {"time": " ".join(cells[:timed]), **fields} if timed else fields


def on_topic(parsed: list[Fields] | Text, channel: str) -> list[Fields]:
    """For a topic that names its channel. A field of another name may be another quantity."""
    if isinstance(parsed, Text):
        return [{channel: parsed.text}] if parsed.text else []
    return [
        {**one, channel: one["value"]} if {channel, "value"} & one.keys() == {"value"} else one
        for one in parsed
    ]

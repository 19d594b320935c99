"""Finds a stream's channels in each payload, by name or by position."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.payloads import (
    SPACES,
    BadPayload,
    Fields,
    find_delimiter,
    is_number,
    parse,
    split_pairs,
    split_row,
    to_number,
)
from edge_agent.parsing.text import excerpt
from edge_agent.parsing.times import TIME_NAMES, DeviceClock

# A value for each channel (None where the payload does not speak of it), and the device's time.
Part = tuple[list[float | None], object]

_CUT_LINES_IN_A_ROW = 2  # Beyond this, a channel has really dropped out of the pairs.
_MISFITS_IN_A_ROW = 20  # Beyond this, the firmware no longer follows its header or its habit.
_ROWS_ON_TRIAL = 20  # A supposed uptime that falls twice in these is just another column.


@dataclass(frozen=True)
class Layout:
    """Where the channels and the time stand in a row."""

    delimiter: str
    width: int
    positions: tuple[int | None, ...]
    time_at: int | None = None
    header: str | None = None

    def after_row_names(self) -> Layout:
        """R writes a row number that its header does not name."""
        positions = tuple(None if at is None else at + 1 for at in self.positions)
        time_at = None if self.time_at is None else self.time_at + 1
        return Layout(self.delimiter, self.width + 1, positions, time_at, self.header)


class Decoder:
    """`on_lacking` is told the channels that a header leaves out. They are then missing."""

    def __init__(
        self,
        channels: Sequence[str],
        time_column: str | None = None,
        on_lacking: Callable[[list[str]], None] = lambda names: None,
    ) -> None:
        self.channels = tuple(channels)
        self._time_column = time_column
        names = (time_column, *TIME_NAMES) if time_column else TIME_NAMES
        self._time_names = [name for name in names if name not in channels]
        self._on_lacking = on_lacking
        self._layout: Layout | None = None
        # A banner can name a channel too, so a header counts only once a row fits it.
        self._proposed: Layout | None = None
        self._rows = 0  # Those that have followed the layout.
        self._misfits = 0
        self._uptime, self._uptime_falls = -math.inf, 0
        self._cut_lines_left = 0

    @property
    def header(self) -> str | None:
        return self._layout.header if self._layout else None

    @property
    def latest_header(self) -> str | None:
        """The header, even if no row has followed it yet."""
        return self.header or (self._proposed.header if self._proposed else None)

    @property
    def guesses_time(self) -> bool:
        """Whether the first field is taken for the time, although no header says so."""
        return self._layout is not None and not self.header and self._layout.time_at is not None

    def decode(self, payload: bytes, channel: str | None = None) -> Part | None:
        """None for a payload that is in order but is no reading. Raises BadPayload.

        `channel` is the one that the message's topic names, if it names one.
        """
        if channel is not None:
            return self._from_topic(payload, channel)
        parsed = parse(payload)
        if not isinstance(parsed, str):
            return self._from_fields(parsed)
        if not parsed.strip():
            return None
        if not parsed.strip(",;\t "):
            raise BadPayload("it holds no value")
        pairs = split_pairs(parsed)
        if pairs is None:
            return self._from_row(parsed)
        if any(name in pairs for name in self.channels):
            return self._from_pairs(pairs)
        return None if self.propose_header(parsed) else self._from_fields(pairs)

    def decode_plain(self, lines: list[bytes]) -> tuple[Array, list[str] | None] | None:
        """Values (readings, channels) and stamps, if all lines are numbers laid out like the last.

        This is a short cut: it gives what `decode` would give, or None.
        """
        layout = self._layout
        if layout is None or self._proposed or None in layout.positions:
            return None
        if self.guesses_time and self._rows < _ROWS_ON_TRIAL:
            return None
        delimiter = layout.delimiter.encode()
        text = delimiter.join(lines)
        foreign = b'_"{[\n\r\0\x1c\x1d\x1e\x1f' + (b"" if layout.header else b";\t")
        if layout.delimiter == SPACES:
            foreign += b":,;\t"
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

    def _from_topic(self, payload: bytes, channel: str) -> Part | None:
        if channel not in self.channels:
            return None
        parsed = parse(payload)
        if isinstance(parsed, str):
            return (self._from_fields({channel: parsed})) if parsed else None
        return self._lone_value(parsed, channel)

    def _lone_value(self, fields: Fields, channel: str) -> Part:
        """A field of another name is not taken: it is as likely to be another quantity."""
        for name in (channel, "value"):
            if name in fields:
                return self._from_fields({channel: fields[name]})[0], self._stamp(fields)
        raise BadPayload(f"it has no field {channel!r} or 'value'")

    def _from_fields(self, fields: Fields) -> Part:
        values: list[Any] = list(map(fields.get, self.channels))
        if set(map(type, values)) != {float} or not math.isfinite(sum(values)):
            values = [to_number(fields[name]) if name in fields else None for name in self.channels]
            if values == [None]:
                return self._lone_value(fields, self.channels[0])
            if values.count(None) == len(values):
                raise BadPayload(f"it names none of the channels ({self._listed()})")
        return values, self._stamp(fields)

    def _stamp(self, fields: Fields) -> object:
        for name in self._time_names:
            if name in fields:
                return fields[name]
        return None

    def _from_pairs(self, pairs: Fields) -> Part:
        values, stamp = self._from_fields({name: text for name, text in pairs.items() if text})
        if None not in values:
            self._cut_lines_left = _CUT_LINES_IN_A_ROW
        elif self._cut_lines_left:
            self._cut_lines_left -= 1
            raise BadPayload("it is cut short")
        return values, stamp

    def _from_row(self, text: str) -> Part | None:
        # Channels may be named with numbers, and then the header would pass for a reading.
        is_first = self._layout is None and self._proposed is None
        if is_first and (len(self.channels) > 1 or text.isalpha()) and self.propose_header(text):
            return None
        try:
            layout, fields = self._fit(text)
            comma = layout.delimiter in ";\t"
            values: list[float | None] = [
                np.nan if at is None else to_number(fields[at], comma) for at in layout.positions
            ]
        except BadPayload:
            if self.propose_header(text):
                return None
            raise
        if layout != self._layout:
            self._rows = 0
            if None in layout.positions:
                places = zip(self.channels, layout.positions, strict=True)
                self._on_lacking([name for name, at in places if at is None])
        self._layout, self._proposed, self._rows, self._misfits = layout, None, self._rows + 1, 0
        return values, None if layout.time_at is None else fields[layout.time_at]

    def _fit(self, text: str) -> tuple[Layout, list[str]]:
        """The layout that the row follows, and its fields."""
        under_header = self._layout if self.header else None
        for layout in (self._proposed, under_header):
            if layout is None:
                continue
            fields = split_row(text, layout.delimiter)
            if _has_width(fields, layout.width):
                return layout, fields
            is_new = layout is self._proposed and None not in layout.positions
            if is_new and len(fields) == layout.width + 1 and _is_row_name(text, fields[0]):
                return layout.after_row_names(), fields
        delimiter = find_delimiter(text)
        fields = split_row(text, delimiter)
        count = len(self.channels)
        timed = Layout(delimiter, count + 1, tuple(range(1, count + 1)), 0)
        if self.guesses_time and _has_width(fields, timed.width):
            if self._rows >= _ROWS_ON_TRIAL or self._passes_as_time(fields[0]):
                return timed, fields
            self._layout = None
        # A row that is cut to as many fields as there are channels would put them all askew.
        patience = _MISFITS_IN_A_ROW if under_header else min(self._rows - 1, _MISFITS_IN_A_ROW)
        if self._layout and (under_header or self.guesses_time) and self._misfits < patience:
            self._misfits += len(fields) == count
            raise BadPayload(f"it has {len(fields)} fields, not {self._layout.width}")
        if _has_width(fields, count):
            return Layout(delimiter, count, tuple(range(count))), fields
        if _has_width(fields, timed.width) and self._is_time(fields[0]):
            return timed, fields
        raise BadPayload(f"it has {len(fields)} fields, not {count} ({self._listed()})")

    def _is_time(self, field: str) -> bool:
        if self._layout is not None and self._layout.time_at is not None:
            return True
        # Any number may be an uptime, but only at the start: the first row may have been cut.
        if self._rows < 2 and self._time_column is not None and is_number(field, True):
            return self._passes_as_time(field)
        return DeviceClock().read(field) is not None

    def _passes_as_time(self, field: str) -> bool:
        if not is_number(field, True) or DeviceClock().read(field) is not None:
            return True
        earlier, self._uptime = self._uptime, to_number(field, True)
        self._uptime_falls += self._uptime < earlier
        return self._uptime_falls < 2

    def propose_header(self, text: str) -> bool:
        """Propose a line that names any channel. True unless it is as likely to be a banner."""
        delimiter = find_delimiter(text)
        names = [name.strip() for name in split_row(text.lstrip("#"), delimiter)]
        if len(self.channels) == 1 and text.strip('"') == self.channels[0]:
            names, delimiter = [self.channels[0]], ";"  # One name, which may hold spaces.
        while len(names) > 1 and not names[-1]:
            names.pop()
        positions = tuple(_position(names, channel) for channel in self.channels)
        whole = None not in positions
        if whole or (any(at is not None for at in positions) and not any(map(is_number, names))):
            times = (_position(names, name) for name in self._time_names)
            time_at = next((at for at in times if at is not None and at not in positions), None)
            proposed = Layout(delimiter, len(names), positions, time_at, text)
            # A garbled or cut copy of the header must not replace the good one.
            if whole or not (self.header or self._proposed or _is_cut(names[0], self.channels)):
                self._proposed = proposed
                return whole or delimiter != SPACES
        return False

    def _listed(self) -> str:
        return excerpt(", ".join(self.channels), 120)


def _position(names: list[str], channel: str) -> int | None:
    if channel in names:
        return names.index(channel)
    folded = [name.casefold() for name in names]
    return folded.index(channel.casefold()) if channel.casefold() in folded else None


def _is_cut(name: str, channels: Sequence[str]) -> bool:
    return name not in channels and any(channel.endswith(name) for channel in channels)


def _has_width(fields: list[str], width: int) -> bool:
    """Firmware often prints a delimiter after the last value too."""
    return len(fields) == width or (len(fields) == width + 1 and not fields[-1].strip())


def _is_row_name(text: str, field: str) -> bool:
    return text.startswith('"') or field.strip().isdigit()

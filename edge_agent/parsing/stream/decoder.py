"""Finds a stream's channels in each payload, by name or by position."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Collection
from typing import Any

from edge_agent.arrays import Array
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.forms.rows import DECIMAL_COMMA_BETWEEN, find_delimiter, split_header
from edge_agent.parsing.messages.payloads import Text, parse
from edge_agent.parsing.messages.records import RowNamer, on_topic
from edge_agent.parsing.names import TIME_NAMES
from edge_agent.parsing.readings.derivation import own_times
from edge_agent.parsing.stream.field_watch import FieldWatch
from edge_agent.parsing.stream.labels import DeviceLabels
from edge_agent.parsing.stream.layouts import Layouts, RowLayout
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import excerpt, quoted
from edge_agent.parsing.values.dates import is_date, is_time_of_day
from edge_agent.parsing.values.fields import AGE, Fields, holds_number, is_only_metadata
from edge_agent.parsing.values.numbers import NumberReader
from edge_agent.parsing.values.times import DeviceClock
from edge_agent.transforms.formulas import fields_of, source_of

# A value for each field (None where the payload does not speak of it), and the device's time.
Part = tuple[list[float | None], object]

_CUT_LINES_IN_A_ROW = 2  # Beyond this, a channel has really dropped out of the pairs.


class Decoder:
    """It reads `fields`: each channel, or those that the channel is worked out from.

    `warn` takes the kind of a complaint and its text. `watch` is shown the other fields too.
    """

    def __init__(
        self,
        shape: Shape,
        warn: Callable[[str, str], None] = lambda kind, message: None,
        watch: FieldWatch | None = None,
    ) -> None:
        self._watch = watch
        self.clock = DeviceClock(shape.timezone, shape.date_order)
        self.lacking: list[str] = []  # Channels that the header leaves out. They are then missing.
        self.has_seen_names = False
        self._shape = shape
        self._warn = warn
        self.fields = tuple(
            dict.fromkeys(name for one in shape.channels for name in fields_of(one, shape.formulas))
        )
        self._derived = [one for one in shape.channels if one not in self.fields]
        time_names = (shape.time_column, *TIME_NAMES) if shape.time_column else TIME_NAMES
        self._time_names = [name for name in time_names if name not in self.fields]
        self._layouts = Layouts(self.fields, self._time_names, shape.time_column is not None)
        self._namer = RowNamer()
        self._is_plain = True  # Whether the layout's rows have no labels to follow.
        self._cut_lines_left = 0
        self._has_read = False
        self._use_fields(self.fields)
        self.clock.name_field(shape.time_column or "")

    @property
    def header(self) -> str | None:
        return self._layouts.latest_header or self._namer.header

    @property
    def guesses_time(self) -> bool:
        return self._layouts.guesses_time

    @property
    def has_series(self) -> bool:
        return self._labels.has_keys

    def unit_of(self, channel: str) -> str:
        field = channel if channel in self.fields else source_of(channel)
        return self._readers[self.fields.index(field)].unit or ""

    def decode(self, payload: bytes, channel: str | None = None) -> list[Part]:
        """None at all for a payload that is in order but is no reading. Raises BadPayload.

        `channel` is the one that the message's topic names, if it names one.
        """
        if channel is not None and channel not in self.fields:
            if self._watch:
                with contextlib.suppress(BadPayload):  # No channel is read from this topic.
                    for one in on_topic(parse(payload, self._shape.form), channel):
                        self._show({channel: one.get(channel)})
            return []
        parsed = parse(payload, self._shape.form)
        if channel is not None:
            return [self._from_topic(one, channel) for one in on_topic(parsed, channel)]
        if isinstance(parsed, Text):
            part = self._from_text(parsed)
            return [part] if part else []
        if len(parsed) == 1:
            is_aside = parsed[0].keys().isdisjoint(self.fields) and is_only_metadata(parsed[0])
            return [] if is_aside else [self._from_fields(parsed[0])]
        # A pack may hold other devices' readings too.
        ours = [one for one in parsed if self._labels.apply(one).keys() & self.fields]
        return list(map(self._from_fields, ours or parsed[:1]))

    def decode_plain(self, lines: list[bytes]) -> tuple[Array, list[str] | None] | None:
        """A short cut for rows of plain numbers: it gives what `decode` would give, or None."""
        return self._layouts.read_plain(lines) if self._is_plain else None

    def _use_fields(self, fields: tuple[str, ...]) -> None:
        units = dict(zip(map(source_of, self._shape.channels), self._shape.units, strict=False))
        self.fields = self._layouts.fields = fields
        switches = self._watch.switches if self._watch else ()
        self._readers = [NumberReader(units.get(one) or None, one in switches) for one in fields]
        self._labels = DeviceLabels(frozenset(fields), self._warn)

    def _show(self, message: Fields) -> None:
        if self._watch:
            self._watch.see(self._labels.by_series(message), self.fields, self._time_names)

    def _note_names(self, names: Collection[str]) -> None:
        """What `record` wrote has the rates themselves, and no totals to work them out from."""
        if self._derived and self._layouts.is_new and all(one in names for one in self._derived):
            self._derived = []
            self._use_fields(self._shape.channels)

    def _note_own_times(self, message: Fields) -> None:
        """Only before the first reading, since all readings of a block have the same fields."""
        if self._layouts.is_new and (stamps := own_times(self._derived, message)):
            self._use_fields(tuple(dict.fromkeys((*self.fields, *stamps))))

    def _from_text(self, line: Text) -> Part | None:
        if not line.text.strip():
            return None
        if not line.text.strip(",;\t "):
            raise BadPayload("it holds no value")
        if line.pairs is None:
            return self._from_row(line)
        if not line.pairs.keys().isdisjoint(self.fields):
            return self._from_pairs(line.pairs)
        return None if self.propose_header(line.text) else self._from_fields(line.pairs)

    def _from_topic(self, message: Fields, channel: str) -> Part:
        self.has_seen_names = self._has_read = True
        if channel not in message:
            raise BadPayload(f"it has no field {channel!r} or 'value'")
        self._show({channel: message[channel]})
        return self._values({channel: message[channel]}), self._stamp(message)

    def _from_fields(self, message: Fields) -> Part:
        self.has_seen_names = True
        if self._derived:
            self._note_names(message)
            if not self._has_read:
                self._note_own_times(message)
        sent, message = message, self._labels.apply(message)
        self._show(sent)
        values: list[Any] = list(map(message.get, self.fields))
        if set(map(type, values)) != {float} or not math.isfinite(sum(values)):
            values = self._values(message)
            if values == [None] and not self._labels.has_keys:
                (only,) = self.fields
                return self._from_topic(on_topic([message], only)[0], only)
            if values.count(None) == len(values):
                listed = excerpt(", ".join(self.fields), 120)
                raise BadPayload(f"it names none of the channels ({listed})")
        self._has_read = True
        return values, self._stamp(message)

    def _values(self, message: Fields) -> list[float | None]:
        return [
            reader.read(message[field]) if field in message else None
            for field, reader in zip(self.fields, self._readers, strict=True)
        ]

    def _stamp(self, message: Fields) -> object:
        for name in self._time_names:
            if name in message:
                stamp = message[name]
                self.clock.note_fields(message)
                if type(stamp) is str and len(stamp) < 16 and is_time_of_day(stamp):
                    texts = (one for one in message.values() if type(one) is str)
                    date = next((one for one in texts if ":" not in one and is_date(one)), None)
                    return date and f"{date} {stamp}"
                return stamp
        return message.get(AGE)

    def _from_pairs(self, pairs: Fields) -> Part:
        values, stamp = self._from_fields({name: text for name, text in pairs.items() if text})
        if None not in values:
            self._cut_lines_left = _CUT_LINES_IN_A_ROW
        elif self._cut_lines_left:
            self._cut_lines_left -= 1
            raise BadPayload("it is cut short")
        return values, stamp

    def _from_row(self, line: Text) -> Part | None:
        text, layouts = line.text, self._layouts
        if layouts.is_new:
            # Channels may be named with numbers, and then the header would pass for a reading.
            if (len(self.fields) > 1 or text.isalpha()) and self.propose_header(text):
                return None
            if part := self._from_long_table(line):
                return part
        try:
            layout, cells = layouts.fit(text)
            if layout is not layouts.current and layout.names:
                named = dict(zip(layout.names, cells, strict=False))
                self._is_plain = not self._labels.matter_in(named)
            values = self._row_values(layout, cells)
        except BadPayload:
            if self.propose_header(text):
                return None
            raise
        if layouts.adopt(layout):
            self._note_layout(layout)
        if self._watch and layout.names:
            self._show(dict(zip(layout.names, cells, strict=False)))
        stamp = layout.stamp(cells)
        if stamp is None and line.stamp and not is_time_of_day(line.stamp):
            stamp = line.stamp
        return values, stamp

    def propose_header(self, text: str) -> bool:
        """True unless the line is as likely to be a banner."""
        if self._layouts.propose_header(text, self._note_names):
            return True
        names = split_header(text, find_delimiter(text))
        is_long = self._layouts.is_new and len(names) > 2 and self._labels.may_head(names)
        if is_long and not any(map(holds_number, names)):
            return self._namer.fields_of(Text(text)) is None
        return False

    def _from_long_table(self, line: Text) -> Part | None:
        """A row whose labels name its channel, under a header that names none."""
        message = self._namer.fields_of(line)
        if message and self._labels.apply(message).keys() - message.keys():
            return self._from_fields(message)
        if message and self._labels.has_keys:
            raise BadPayload("it names none of the channels")
        return None

    def _row_values(self, layout: RowLayout, cells: list[str]) -> list[float | None]:
        found: list[str | None] = [None if at is None else cells[at] for at in layout.positions]
        if layout.names and not self._is_plain:
            named = self._labels.apply(dict(zip(layout.names, cells, strict=False)))
            found = [named.get(field, cell) for field, cell in zip(self.fields, found, strict=True)]
        comma = layout.delimiter in DECIMAL_COMMA_BETWEEN
        return [reader.read(cell, comma) for reader, cell in zip(self._readers, found, strict=True)]

    def _note_layout(self, layout: RowLayout) -> None:
        self._is_plain |= not layout.names
        if layout.names and layout.time_at is not None:
            self.clock.name_field(layout.names[layout.time_at])
        if None in layout.positions:
            places = zip(self.fields, layout.positions, strict=True)
            self.lacking = [name for name, at in places if at is None]
            self._warn("channel", f"the header lacks the channel {quoted(self.lacking)}")

"""Works out a stream's channels from its first messages, when no bundle or setting names them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing import names
from edge_agent.parsing.channels import devices, sensors
from edge_agent.parsing.channels.sensors import FieldChoice
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.messages.payloads import Text, parse
from edge_agent.parsing.messages.records import RowNamer, on_topic
from edge_agent.parsing.stream.labels import is_source
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import is_safe_name, quoted
from edge_agent.parsing.values import quality
from edge_agent.parsing.values.dates import is_date, read_date
from edge_agent.parsing.values.fields import (
    Fields,
    Metadata,
    Tag,
    Unnamed,
    holds_switch,
    holds_value,
    label_of,
)
from edge_agent.parsing.values.numbers import NumberReader, is_missing
from edge_agent.parsing.values.times import DeviceClock
from edge_agent.transforms.formulas import fields_of, source_of

_ENOUGH_MESSAGES = 8
_MESSAGES_IN_DOUBT = 32
_MESSAGES_OF_SEVERAL_DEVICES = 128
_MOST_NAMES = 1024
_IGNORED = "it is named in ignore"


class ChannelChoice(NamedTuple):
    channels: list[str]
    time_column: str | None
    notes: list[str]  # For the log.
    left_out: list[str]
    switches: list[str]


class _Record(NamedTuple):
    fields: Fields
    numbers: dict[str, float]
    arrival: float
    row_form: tuple[str, ...]  # The names of its cells, if it is a row.


class ChannelFinder:
    """Gathers the fields that come with numbers. A name that is seen once may be a banner's."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._namer = RowNamer()
        self._records: list[_Record] = []
        self._words: set[tuple[str, ...]] = set()  # Text that varies may name devices too.
        self._seen: Counter[str] = Counter()
        self._sources: Counter[tuple[str, ...]] = Counter()
        self._switches: set[str] = set()
        self._passed_over: dict[
            str, FieldChoice
        ] = {}  # Fields with numbers, that never get judged.
        self._unsafe: set[str] = set()

    @property
    def has_numbers(self) -> bool:
        return bool(self._records)

    @property
    def is_sure(self) -> bool:
        count = len(self._records)
        if count < _ENOUGH_MESSAGES or (len(self._sources) > 1 and self._awaits_devices()):
            return False
        # Words that come again may name each line's quantity, which shows only after some rounds.
        if count < _MESSAGES_OF_SEVERAL_DEVICES and count / 4 < len(self._words) < count:
            return False
        if count >= _MESSAGES_IN_DOUBT:
            return True
        is_settled = min(self._seen.values()) > 1 and len(self._words) == 1
        return is_settled and not any(map(self._keeps_rising, self._seen))

    @property
    def span_s(self) -> float:
        """From its first message to its last, by their own times if they have any."""
        ends, clock = self._records[:1] + self._records[-1:], DeviceClock(self._shape.timezone)
        column = self._shape.time_column or _time_column(ends)
        times = [clock.choose(_stamp(one, column), one.arrival) for one in ends]
        return times[-1] - times[0] if times else 0.0

    def has_seen_any(self, wanted: Collection[str]) -> bool:
        """A row must come twice, as its cells may be those of a banner or a cut line."""
        forms = Counter(one.row_form for one in self._records if one.numbers.keys() & wanted)
        return any(count > 1 or not form for form, count in forms.items())

    def see(self, payload: bytes, channel: str | None, arrival: float = math.nan) -> str:
        """Why the payload cannot be parsed, if so. The decoder will count it."""
        try:
            parsed = parse(payload, self._shape.form)
            if channel is not None:
                for one in on_topic(parsed, channel):
                    kept = (channel, *names.TIME_NAMES)
                    self._add({name: one[name] for name in kept if name in one}, arrival)
            elif not isinstance(parsed, Text):
                for one in parsed[:_MESSAGES_OF_SEVERAL_DEVICES]:
                    self._add(one, arrival)
                if not self._records and sensors.UNNAMED in self._passed_over.values():
                    return "; ".join(sensors.explain(self._passed_over))
            elif fields := self._namer.fields_of(parsed):
                self._add(fields, arrival, () if parsed.pairs else tuple(fields))
        except BadPayload as error:
            return str(error)
        return ""

    def finding(self) -> ChannelChoice:
        records = self._typical()
        time_column = self._shape.time_column or _time_column(records)
        clock = DeviceClock(self._shape.timezone)
        stamps = ((_stamp(one, time_column), one.arrival) for one in records)
        times = np.array([at if own is None else clock.choose(own, at) for own, at in stamps])
        columns = self._columns(records, time_column)
        notes = []
        keys = self._keys(records, columns, times) if records else []
        if keys:
            notes.append(
                f"each {quoted([key.name for key in keys])} has channels of its own: "
                f"if those are devices, set device_by = {keys[0].name!r} to make a stream of each"
            )
        named = [key.name for key in keys]
        if not any(map(names.suggests_quantity, named)):
            named += self._namers(records, columns)[:1]
        verdicts, switches = self._judge_series(records, columns, times, named)
        unsafe = [k for k, one in verdicts.items() if one.channel and not is_safe_name(one.channel)]
        verdicts |= dict.fromkeys(unsafe, sensors.UNSAFE_NAME)
        channels = [one.channel for one in verdicts.values() if one.channel]
        left_out = [name for name, one in verdicts.items() if one.channel is None]
        notes += sensors.explain(self._passed_over | verdicts)
        notes += self._advice(records, verdicts, time_column) if channels else ()
        return ChannelChoice(channels, time_column, notes, left_out, switches)

    def _advice(
        self, records: list[_Record], judged: Collection[str], time_column: str | None
    ) -> Iterator[str]:
        shape, sent = self._shape, {name for one in records for name in one.fields}.union(judged)
        if not shape.device and (unknown := [name for name, _ in shape.kinds if name not in sent]):
            yield f"kinds names {quoted(unknown)}, which it does not send"
        if shape.timezone == "UTC" and _is_local(_stamp(records[0], time_column)):
            yield "its times are local: set timezone, or summer time will shift its days"

    def _add(self, fields: Fields, arrival: float, row_form: tuple[str, ...] = ()) -> None:
        numbers = {}
        for name, value in fields.items():
            is_wanted = name in self._shape.wanted or name in self._shape.expected
            if name in names.TIME_NAMES:
                continue
            if (is_wanted or holds_value(value)) and is_safe_name(name):
                numbers[name] = number_in(value)
            elif len(self._passed_over) + len(self._unsafe) < _MOST_NAMES:
                self._pass_over(name, value)
        if numbers and (len(self._seen) < _MOST_NAMES or numbers.keys() <= self._seen.keys()):
            self._records.append(_Record(fields, numbers, arrival, row_form))
            self._seen.update(numbers.keys())
            self._switches.update(name for name in numbers if holds_switch(fields[name]))
            self._words.add(tuple(v for v in fields.values() if _is_word(v) and ":" not in v))
            self._sources[tuple(label_of(v) for k, v in fields.items() if _names_one(k, v))] += 1

    def _pass_over(self, name: str, value: object) -> None:
        if type(value) in (Metadata, Unnamed) and holds_value(str(value)):
            is_unnamed = type(value) is Unnamed
            self._passed_over[name] = sensors.UNNAMED if is_unnamed else sensors.METADATA
        elif name in self._unsafe:  # Noise makes such names too, but not twice.
            self._passed_over[name] = sensors.UNSAFE_NAME
        elif name and holds_value(value):
            self._unsafe.add(name)

    def _awaits_devices(self) -> bool:
        """Labels that never come again are the messages' own, and not those of devices."""
        repeats = max(self._sources.values()) > 1
        most = _MESSAGES_OF_SEVERAL_DEVICES if repeats else _MESSAGES_IN_DOUBT
        return len(self._records) < most and min(self._sources.values()) < _ENOUGH_MESSAGES // 2

    def _keeps_rising(self, name: str) -> bool:
        values = [one.numbers[name] for one in self._records if name in one.numbers]
        return values == sorted(values) and 2 * len(set(values)) > len(values) + 1

    def _typical(self) -> list[_Record]:
        """Of rows, those of the commonest form. The others are banners, or are cut."""
        forms = Counter(one.row_form for one in self._records if one.row_form)
        form = forms.most_common(1)[0][0] if 2 * forms.total() > len(self._records) else ()
        return [one for one in self._records if one.row_form == form]

    def _columns(self, records: list[_Record], time_column: str | None) -> dict[str, Array]:
        seen = Counter(name for one in records for name in one.numbers)
        least = min(2, max(seen.values(), default=0))
        shape = self._shape
        # In the payload's own order, also for a field that starts with no value.
        order = dict.fromkeys(name for one in records for name in one.fields if name in seen)
        return {
            name: np.array([one.numbers.get(name, math.nan) for one in records])
            for name in order
            if name in shape.wanted
            or (
                name != time_column
                and seen[name] >= least
                and 2 * seen[name] > sum(_is_word(one.fields.get(name)) for one in records)
                and (name in dict(shape.kinds) or not _gives_quality(name, records))
            )
        }

    def _keys(
        self, records: list[_Record], columns: dict[str, Array], times: Array
    ) -> list[devices.Candidate]:
        candidates = []
        for name in dict.fromkeys(
            name for one in records[:_ENOUGH_MESSAGES] for name in one.fields
        ):
            values = [one.fields.get(name) for one in records]
            is_text = name not in columns
            if names.matches_any(name, self._shape.ignore) or name in self._shape.wanted:
                continue
            if not {Metadata, Unnamed}.isdisjoint(map(type, values)):
                continue
            if name in self._switches and name in columns:  # Its states take turns too.
                continue
            if is_text or np.all(np.nan_to_num(columns[name]) % 1 == 0):
                codes = np.unique(list(map(label_of, values)), return_inverse=True)[1]
                is_tag = any(isinstance(value, Tag) for value in values)
                candidates.append(devices.Candidate(name, codes, is_text, is_tag))
        # Lines that arrive in one chunk share a time, which says nothing of their devices.
        own = np.where(times == [one.arrival for one in records], math.nan, times)
        return devices.find_keys(candidates, columns, own)

    def _namers(self, records: list[_Record], columns: dict[str, Array]) -> list[str]:
        """Fields such as `tag` that name a bare `value`, although they have not varied so far."""
        if not any(names.suggests_values(one) and one not in self._shape.wanted for one in columns):
            return []
        return [
            name
            for name, value in records[0].fields.items()
            if names.suggests_quantity(name)
            and _is_word(value)
            and not isinstance(value, Tag)
            and not names.matches_any(name, self._shape.ignore)
            and 2 * len({label_of(one.fields.get(name)) for one in records}) < len(records)
        ]

    def _judge_series(
        self, records: list[_Record], columns: dict[str, Array], times: Array, keys: list[str]
    ) -> tuple[dict[str, FieldChoice], list[str]]:
        """Also gives those of the judged fields that are switches."""
        if not keys:
            switches = [name for name in columns if name in self._switches]
            return judge_fields(columns, times, self._shape, switches), switches
        labels = [devices.series_name(label_of(one.fields.get(k)) for k in keys) for one in records]
        verdicts, switches = {}, []
        for series in filter(None, dict.fromkeys(labels)):
            rows = np.array([label == series for label in labels])
            own = {name: column[rows] for name, column in columns.items() if name not in keys}
            own = {name: column for name, column in own.items() if not np.isnan(column).all()}
            plain = {(series if names.suggests_values(name) else name): name for name in own}
            fields = {name: own[field] for name, field in plain.items()}
            # In a long table, `value` holds a switch in some series only.
            sent = [one.fields for one, is_own in zip(records, rows, strict=True) if is_own]
            flags = [k for k in plain if any(holds_switch(one.get(plain[k])) for one in sent)]
            judged = judge_named(fields, times[rows], self._shape, flags)
            switches += [devices.channel_name(series, plain[name]) for name in flags]
            for name, verdict in judged.items():
                full = devices.channel_name(series, plain[name])
                verdicts[full] = verdict.renamed(name, full)
        return verdicts, switches


def judge_fields(
    columns: Mapping[str, Array], times: Array, shape: Shape, switches: Collection[str]
) -> dict[str, FieldChoice]:
    """The rule for sensors, with what the stream's settings add to it."""
    if list(columns) == ["value"] and shape.device and not shape.wanted:
        # A bare number has no name but its topic's, such as node.sensor.wifi_signal.state.
        name = shape.device.removesuffix(".state")
        given = {name: dict(shape.kinds).get("value", "")}
        values = {name: columns["value"]}
        (verdict,) = sensors.judge(values, times, [name] * len(switches), given).values()
        if verdict != sensors.IDENTIFIER:
            return {"value": verdict.renamed(name, "value")}
    verdicts = judge_named(columns, times, shape, switches)
    if shape.device or any(one.channel for one in verdicts.values()):
        return verdicts
    # Somebody chose this source, so there is something in it to watch.
    verdicts = sensors.with_fallback(verdicts)
    if any(one.channel for one in verdicts.values()):
        return verdicts
    return {
        name: one if one.reason == _IGNORED else FieldChoice(name) for name, one in verdicts.items()
    }


def judge_named(
    columns: Mapping[str, Array], times: Array, shape: Shape, switches: Collection[str]
) -> dict[str, FieldChoice]:
    """As `judge_fields`, but housekeeping is left out even if there is nothing else."""
    verdicts = sensors.judge(columns, times, switches, dict(shape.kinds))
    wanted = sorted(one for one in shape.wanted - columns.keys() if {*fields_of(one)} <= {*columns})
    derived = {source_of(one): one for one in wanted}
    for name, column in columns.items():
        is_awaited = name in shape.expected and len(column) <= _MESSAGES_IN_DOUBT
        if name in shape.wanted:
            # A limit on a register would be off by its scale factor, so the log must say so.
            other = verdicts[name].channel
            is_other = other and other != name and other not in shape.wanted
            verdicts[name] = FieldChoice(
                name, f"a setting names it, and not {other!r}" * bool(is_other)
            )
        elif name in derived:
            if verdicts[name].channel != derived[name]:
                verdicts[name] = FieldChoice(derived[name], "a setting names that")
        elif names.matches_any(source_of(name), shape.ignore):
            verdicts[name] = FieldChoice(None, _IGNORED)
        elif is_awaited and np.isnan(column).all():
            verdicts[name] = FieldChoice(name)
    return verdicts


def _time_column(records: list[_Record]) -> str | None:
    """A field that holds times, if it has none of the names that the decoder knows by itself."""
    last = records[-1].fields if records else {}
    if not last.keys().isdisjoint(names.TIME_NAMES):
        return None
    found = [
        name
        for name, value in last.items()
        if is_safe_name(name)
        and type(value) is not Metadata
        and (len(records) < 2 or records[0].fields.get(name) != value or names.suggests_time(name))
        and (
            (isinstance(value, str) and is_date(value))
            or (names.suggests_time(name) and DeviceClock().read(value) is not None)
        )
    ]
    return min(found, key=lambda name: not names.suggests_time(name), default=None)


def _stamp(record: _Record, time_column: str | None) -> object:
    found = (name for name in (time_column, *names.TIME_NAMES) if name in record.fields)
    return record.fields.get(next(found, None) or "")


def _is_local(stamp: object) -> bool:
    return isinstance(stamp, str) and abs(read_date(stamp)[2]) > 0


def _gives_quality(name: str, records: list[_Record]) -> bool:
    labels = (label_of(one.fields.get(name)) for one in records)
    return bool(quality.rated_by(name, records[-1].fields)) and any(
        quality.is_good_code(name, label) for label in labels
    )


def _names_one(name: str, value: object) -> bool:
    return is_source(name, value) and (names.suggests_device(name) or not holds_value(value))


def _is_word(value: object) -> bool:
    is_text = isinstance(value, str) and not isinstance(value, Metadata)
    return is_text and not is_missing(str(value)) and not holds_value(value)


def number_in(value: object) -> float:
    try:
        return NumberReader().read(value)
    except BadPayload:
        return math.nan

"""Tells a payload's form, and parses it. What the fields mean is the decoder's business."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.forms import (
    AUTO,
    chirpstack,
    dsmr,
    line_protocol,
    lorawan,
    maps,
    metrics,
    nmea,
    pairs,
    prefixes,
    senml,
    vedirect,
)
from edge_agent.parsing.forms.rows import find_delimiter, split_row
from edge_agent.parsing.limits import MAX_FIELDS, MAX_PAYLOAD_BYTES
from edge_agent.parsing.names import TIME_NAMES
from edge_agent.parsing.text import decoded
from edge_agent.parsing.values.fields import Fields, Tag, numbered

RATE_KEYS = ("rate_hz", "sample_rate", "sample_rate_hz")

_LONGEST_PREFIX = 512
_MEMBER = re.compile(r'\s*"[^"]*"\s*:')


class Text(NamedTuple):
    """A row, a header, a lone value or noise: only its context can tell.

    If it has the form of `pairs`, it may still be a header with colons in its names.
    """

    text: str
    stamp: str | None = None
    pairs: Fields | None = None


def map_start(payload: bytes) -> int | None:
    """Where its JSON object or msgpack map would start, after any time or topic."""
    if payload and maps.starts_map(payload[0]):
        return 0
    start = payload.find(b"{", 0, _LONGEST_PREFIX)
    return None if start < 0 or payload[:start].rstrip().endswith(b"[") else start


def names_a_rate(data: bytes) -> bool:
    """A short cut: if not, it holds no burst of samples with a rate."""
    return b"rate_hz" in data or b"sample_rate" in data


def has_array_items(channels: Iterable[str]) -> bool:
    """An earlier release took the items of any array for channels, such as `x.40`."""
    return any(one.rpartition(".")[2].isdigit() and "." in one for one in channels)


def parse(payload: bytes, form: str = AUTO) -> list[Fields] | Text:
    """Raises BadPayload. A payload may hold several readings, as a SenML pack does."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        hint = "" if map_start(payload) is None else ", and is no burst of samples with a rate_hz"
        raise BadPayload(f"it is longer than {MAX_PAYLOAD_BYTES} bytes{hint}")
    if payload and maps.starts_map(payload[0]) and form in (AUTO, "msgpack"):
        return _from_map(maps.parse_msgpack(payload))
    if b"\r\n" in payload:
        for name, parse_lines in (("vedirect", vedirect.parse), ("dsmr", dsmr.parse)):
            if form in (AUTO, name) and (fields := parse_lines(payload)) is not None:
                return [fields]
    return parse_text(decoded(payload), form)


def parse_text(text: str, form: str = AUTO) -> list[Fields] | Text:
    text = text.strip(" \r\n\0\ufeff")
    if form != AUTO:
        return _parse_as(text, form)
    if text[:1] == "{":
        return _from_json(text)
    stamp, topic, rest = prefixes.split_prefix(text)
    parsed = _guess(rest)
    if stamp is None and topic is None:
        return parsed
    if isinstance(parsed, Text):
        if topic is None and not parsed.pairs:
            return Text(parsed.text, stamp)
        if parsed.pairs:
            parsed = [parsed.pairs]
        elif topic and (delimiter := find_delimiter(parsed.text)) != " ":
            cells = split_row(parsed.text, delimiter)
            parsed = [dict(zip(numbered(len(cells)), cells, strict=True))]
        else:
            topic, channel = prefixes.device_and_channel(topic or "")
            parsed = [{channel: parsed.text}]
    for fields in parsed:
        if topic:
            fields.setdefault("topic", Tag(topic))
        if stamp and fields.keys().isdisjoint(TIME_NAMES):
            fields["time"] = stamp
    return parsed


def _guess(text: str) -> list[Fields] | Text:
    start = text.lstrip()[:1]
    if start == "{" or (start == "[" and text.lstrip("[ \t\r\n")[:1] == "{"):
        return _from_json(text)
    if start == "[" and text.endswith("]"):
        return Text(text[1:-1].strip())
    if start == '"' and _MEMBER.match(text):
        raise BadPayload(maps.ONE_DOCUMENT)
    if start == "$" and (fields := nmea.parse(text)):
        return [fields]
    if "=" in text and (fields := line_protocol.parse(text)):
        return [fields]
    return Text(text, None, pairs.parse(text))


def _parse_as(text: str, form: str) -> list[Fields] | Text:
    if form == "csv" or not text:
        return Text(text)
    fields = None
    if form in ("json", "senml") and text[0] in "{[":
        return _from_json(text, form)
    if form == "pairs":
        fields = pairs.parse(text)
    elif form == "influx":
        fields = line_protocol.parse(text, is_expected=True)
    elif form == "nmea":
        fields = nmea.parse(text)
    if fields is None:
        raise BadPayload(f"it is not in the format {form!r}")
    return [fields]


def _from_json(text: str, form: str = AUTO) -> list[Fields]:
    tree = maps.parse_json(text)
    if type(tree) is dict and form != "senml":
        is_flat = text.count("{") == 1 and "[" not in text
        if is_flat and len(tree) <= MAX_FIELDS and "devEUI" not in tree:
            return [tree]
        return _from_map(tree)
    if type(tree) is not list or not all(type(item) is dict for item in tree):
        raise BadPayload("it is not a list of JSON objects")
    if form == "senml" or (form == AUTO and senml.is_pack(tree)):
        return list(map(maps.flatten, senml.parse(tree)))
    return [fields for item in tree for fields in _from_map(metrics.with_tagged_codes(item))]


def _from_map(tree: Fields) -> list[Fields]:
    return lorawan.parse(tree) or chirpstack.parse(tree) or metrics.parse(tree)

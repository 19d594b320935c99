"""The syntax of each payload form. What the fields mean is the decoder's business."""

from __future__ import annotations

import csv
import json
import math
import re
from typing import Any

import msgpack

from edge_agent.parsing.limits import MAX_FIELDS, MAX_NAME_LENGTH, MAX_NESTING, MAX_PAYLOAD_BYTES
from edge_agent.parsing.text import excerpt

Fields = dict[str, Any]

SPACES = " "
_MISSING_WORDS = {"", "null", "none", "na", "n/a", "#n/a", "ovf", "unavailable", "unknown"}
STATES = {"on": 1.0, "true": 1.0, "yes": 1.0, "open": 1.0}
STATES |= {"off": 0.0, "false": 0.0, "no": 0.0, "closed": 0.0}
_JSON = json.JSONDecoder(parse_int=float)
_STRING_OR_BARE_NAN = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:nan|inf(?:inity)?|ovf)\b', re.I)
_WORD = r"\d{4}-\d\d-\d\d \d\d:\d\d[^\s,;]*|[^\s,;]"
_PAIR = re.compile(rf"([^\W\d][^:=,;\t]*+)[:=] *+({_WORD}*+)[\s,;]*+")
_SPACED_FIELD = re.compile(r'"([^"]*+)"|(\d{4}-\d\d-\d\d \d\d:\d\d\S*|\S+)')


class BadPayload(ValueError):
    """A line or message holds no reading. The message says why."""


def starts_map(byte: int) -> bool:
    return 0x80 <= byte <= 0x8F or byte in (0xDE, 0xDF)


def parse(payload: bytes) -> Fields | str:
    """The fields of a JSON or msgpack map by their dotted paths, or else the line as text."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise BadPayload(f"it is longer than {MAX_PAYLOAD_BYTES} bytes")
    if payload and starts_map(payload[0]):
        return _flatten(_parse_msgpack(payload))
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        text = payload.decode("cp1252", errors="replace")  # A degree sign in a Windows header.
    text = text.strip(" \r\n\0\ufeff")
    if text.lstrip().startswith("{"):
        tree = _parse_json(text)
        is_flat = text.count("{") == 1 and "[" not in text and len(tree) <= MAX_FIELDS
        return tree if is_flat else _flatten(tree)
    if text.startswith("[") and text.endswith("]"):
        return text[1:-1].strip()
    return text


def _parse_json(text: str) -> Fields:
    try:
        try:
            return _JSON.decode(text)
        except ValueError:
            # Old Tasmota writes a bare nan, and the other channels are still good.
            return _JSON.decode(_STRING_OR_BARE_NAN.sub(lambda match: match[1] or "null", text))
    except RecursionError:
        raise BadPayload(f"it is nested more than {MAX_NESTING} deep") from None
    except ValueError:
        raise BadPayload("it is not valid JSON") from None


def _parse_msgpack(payload: bytes) -> Fields:
    try:
        # Skipping allocates nothing, and proves that the sizes which the payload declares are true.
        unpacker = msgpack.Unpacker(max_buffer_size=len(payload))
        unpacker.feed(payload)
        unpacker.skip()
        return msgpack.unpackb(payload, timestamp=1)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadPayload("it is neither text nor a msgpack map") from None


def _flatten(tree: Fields) -> Fields:
    fields: Fields = {}

    def visit(prefix: str, items: Any, depth: int) -> None:
        if depth > MAX_NESTING:
            raise BadPayload(f"it is nested more than {MAX_NESTING} deep")
        for key, value in items:
            if type(value) is dict:
                children: Any = value.items()
            elif type(value) is list:
                children = enumerate(value)
            else:
                fields[f"{prefix}{key}"] = value
                continue
            path = f"{prefix}{key}."
            if len(path) <= MAX_NAME_LENGTH:
                visit(path, children, depth + 1)
        if len(fields) > MAX_FIELDS:
            raise BadPayload(f"it has more than {MAX_FIELDS} fields")

    visit("", tree.items(), 1)
    return fields


def split_pairs(text: str) -> Fields | None:
    """`name:value` or `name=value` pairs, if the whole line is made of them."""
    text = text.lstrip(">\t")
    fields = {}
    position = 0
    while pair := _PAIR.match(text, position):
        fields[pair[1].rstrip()] = pair[2]
        position = pair.end()
    return fields if fields and position == len(text) else None


def find_delimiter(text: str) -> str:
    if '"' in text:
        text = "".join(text.split('"')[::2])
    if ";" in text:
        return ";"
    if "\t" in text and ",\t" not in text:
        return "\t"
    return "," if "," in text else SPACES


def split_row(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(text)]
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise BadPayload("its quotes do not match") from None


def to_number(value: object, decimal_comma: bool = False) -> float:
    """A finite number, or NaN for any of the ways to say that there is none."""
    if type(value) is float:
        number = value
    elif isinstance(value, str):
        text = value.replace(",", ".") if decimal_comma else value
        try:
            if "_" in text or not text.isascii():  # Python would read 1_0 as 10.
                raise ValueError
            number = float(text)
        except ValueError:
            word = text.strip().lower()
            if word in _MISSING_WORDS or word in STATES:
                return STATES.get(word, math.nan)
            raise BadPayload(f"{excerpt(value, 20)} is not a number") from None
    elif isinstance(value, int):
        number = float(value)
    elif value is None:
        return math.nan
    else:
        raise BadPayload("a value is not a number")
    return number if math.isfinite(number) else math.nan


def is_number(value: object, decimal_comma: bool = False) -> bool:
    """Not for a switch's state, which is read as a number only where one is expected."""
    if isinstance(value, bool) or (isinstance(value, str) and value.strip().lower() in STATES):
        return False
    try:
        return not math.isnan(to_number(value, decimal_comma))
    except BadPayload:
        return False

"""JSON and msgpack, whose nested fields are named by their dotted paths."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

import msgpack

from edge_agent.parsing.errors import IF_SAMPLES, BadPayload
from edge_agent.parsing.limits import MAX_FIELDS, MAX_NAME_LENGTH, MAX_NESTING
from edge_agent.parsing.values.fields import Fields

_JSON = json.JSONDecoder(parse_int=float)
_STRING_OR_BARE_NAN = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:nan|inf(?:inity)?|ovf)\b', re.I)
_DOCUMENT = re.compile(r'\s*(?:\[\s*\n\s*[{\[]|\[?\s*\{\s*\n\s*"|\[\s*\{[^\n]*\},\s*\n)')
_MOST_REPEATED = 16 * MAX_FIELDS

ONE_DOCUMENT = "it is one JSON document: write an object a line, as jq -c '.[]' does"


def starts_map(byte: int) -> bool:
    return 0x80 <= byte <= 0x8F or byte in (0xDE, 0xDF)


def is_document(start: str, longest_line: int) -> bool:
    """Whether a file that starts like this is JSON that cannot be read a line at a time."""
    is_long = len(start.partition("\n")[0]) > longest_line
    return bool(_DOCUMENT.match(start) or (is_long and re.match(r'\s*\[\s*\{\s*"', start)))


def parse_json(text: str) -> Any:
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


def parse_msgpack(payload: bytes, hook: Callable[[Any], Any] | None = None) -> Fields:
    """`hook` is given each list and map as it is completed."""
    try:
        # Skipping allocates nothing, and proves that the sizes which the payload declares are true.
        unpacker = msgpack.Unpacker(max_buffer_size=len(payload))
        unpacker.feed(payload)
        unpacker.skip()
        return msgpack.unpackb(payload, timestamp=1, list_hook=hook, object_hook=hook)
    except BadPayload:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadPayload("it is neither text nor a msgpack map") from None


def check_size(fields: int) -> None:
    """Of all the readings in one payload, which repeat the fields that they share."""
    if fields > _MOST_REPEATED:
        raise BadPayload(f"its readings have more than {_MOST_REPEATED} fields in all")


def flatten(tree: Fields) -> Fields:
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
            raise BadPayload(f"it has more than {MAX_FIELDS} fields{IF_SAMPLES}")

    visit("", tree.items(), 1)
    return fields

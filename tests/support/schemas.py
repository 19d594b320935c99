"""Checks against the published schemas, and also that no field or name is missing from them."""

import json
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator

_FOLDER = Path(__file__).resolve().parents[2] / "docs" / "schemas"


def _closed(node):
    if isinstance(node, list):
        return [_closed(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return _closed(json.loads((_FOLDER / node["$ref"]).read_text()))
    node = {key: _closed(value) for key, value in node.items()}
    if "examples" in node:
        node["enum"] = node["examples"]
    if "properties" in node and "type" in node:
        node["additionalProperties"] = False
    return node


@cache
def _validator(name):
    schema = _closed({"$ref": name})
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def check_event(event):
    _validator("event.json").validate(event)


def check_state(state):
    _validator("state.json").validate(state)

"""Names and values in parallel arrays: `{"names": ["a", "b"], "values": [1, 2]}`."""

from __future__ import annotations

import re
from typing import NamedTuple

from edge_agent.parsing import names
from edge_agent.parsing.values.fields import Fields, holds_name

_NAMES = re.compile(rf"(?:{names.METRIC_LABEL.pattern}|column|field|header)(?:e?s)?")
_VALUES = re.compile(rf"(?:{names.METRIC_VALUE.pattern})s?|data")
_DETAILS = {"timestamps": "timestamp", "times": "time", "qualities": "quality"}
_NO_NAMES = re.compile(r"\b(?:units?|status(?:es)?|states?|quality|qualities)$")


class Arrays(NamedTuple):
    """`records` is empty if it is not clear which name goes with which value."""

    keys: list[str]
    records: list[Fields]


def find(tree: Fields) -> Arrays | None:
    """Among this object's own members. None unless it has both names and values."""
    lists = {k: v for k, v in tree.items() if type(k) is str and type(v) is list and v}
    if len(lists) < 2:
        return None
    value_keys = [key for key in lists if _VALUES.fullmatch(names.spelled(key))]
    if len(value_keys) != 1:
        return None
    values = lists.pop(value_keys[0])
    known = [key for key in lists if _NAMES.fullmatch(names.spelled(key))]
    found = [key for key in known if not any(type(one) in (dict, list) for one in lists[key])]
    found = found or [key for key in lists if _may_name(key, lists[key], len(values))]
    if not found or dict in map(type, values):
        return None
    key = min(found, key=lambda one: ("name" not in one.lower(), len(lists[one]) != len(values)))
    if len(lists[key]) != len(values) or list in map(type, values):
        return Arrays([key, *value_keys], [])
    details = [one for one in _DETAILS if len(lists.get(one, ())) == len(values)]
    columns = {"name": lists[key], "value": values} | {_DETAILS[k]: lists[k] for k in details}
    rows = zip(*columns.values(), strict=True)
    return Arrays([key, *value_keys, *details], [dict(zip(columns, r, strict=True)) for r in rows])


def _may_name(key: str, items: list[object], count: int) -> bool:
    """Under no usual key, words that all differ will do."""
    are_names = all(map(holds_name, items)) and not names.says(_NO_NAMES, key)
    return are_names and 1 < len(set(items)) == len(items) == count

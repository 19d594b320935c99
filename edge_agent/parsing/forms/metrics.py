"""Lists of named metrics, as Sparkplug, Kepware and others send: `[{"name": "a", "value": 1}]`.

A metric goes by its name, since its place in the list changes from message to message.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from edge_agent.parsing import names
from edge_agent.parsing.forms import parallel
from edge_agent.parsing.forms.maps import check_size, flatten
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.values import quality
from edge_agent.parsing.values.fields import (
    Fields,
    Metadata,
    Tag,
    Unnamed,
    as_metadata,
    holds_name,
    label_of,
)
from edge_agent.parsing.values.times import DeviceClock

_TIME = ("timestamp", "time", "ts", "t")
_SESSION = re.compile(r"bdSeq$|(?:Node Control|Device Control|Properties)/")  # Sparkplug's own.


class _Metric(NamedTuple):
    name: str
    value: object
    time: object


def parse(tree: Fields) -> list[Fields]:
    """The flattened tree, or one for each time if its metrics have several values each.

    The paths by place stay as metadata, as older streams go by them.
    """
    fields, found = flatten(tree), []
    for places, records in _lists("", tree):
        labels = _labels_of_all(records)
        if labels:
            found += [one for pair in zip(records, labels, strict=True) for one in _metrics(*pair)]
            fields |= {k: as_metadata(v) for k, v in flatten(places).items()}
        elif not records or _has_unknown_label(records):
            fields |= {k: Unnamed(as_metadata(v)) for k, v in flatten(places).items()}
    is_series = len({one.name for one in found}) < len(found)
    readings: dict[object, Fields] = {}
    counts: Counter[tuple[object, str]] = Counter()
    for name, value, time in found:
        own = readings.setdefault(when := time if is_series else None, {})
        if time is not None and (is_series or fields.keys().isdisjoint(names.TIME_NAMES)):
            own["time"] = time
        counts[when, name] += 1
        number = counts[when, name] + (name in fields or name in names.TIME_NAMES)
        own[f"{name} ({number})" if number > 1 else name] = value
    if len(readings) > 1:  # The places are of no use then, and would be repeated in each reading.
        fields = {name: value for name, value in fields.items() if type(value) is not Metadata}
    check_size(len(readings) * len(fields))
    in_order = sorted(readings, key=lambda time: DeviceClock().read(time) or 0)
    return [fields | readings[time] for time in in_order] or [fields]


def with_tagged_codes(item: Fields) -> Fields:
    """In a list with no object around it each item is a row, and a register's number names it."""
    if not _value_keys(item):
        return item
    codes = (key for key in item if names.METRIC_CODE.fullmatch(names.spelled(key)))
    return item | {key: Tag(label_of(item[key])) for key in codes if _may_label(item[key])}


def _lists(path: str, tree: Fields) -> Iterator[tuple[Fields, list[Fields]]]:
    """Each list's members by their paths, and its records, if they can be made out."""
    arrays = parallel.find(tree)
    if arrays:
        yield {f"{path}{key}": tree[key] for key in arrays.keys}, arrays.records
    for key, value in tree.items():
        inner = f"{path}{key}."
        if type(value) is dict and len(inner) <= MAX_NAME_LENGTH:
            yield from _lists(inner, value)
        elif arrays and key in arrays.keys:
            continue
        elif type(value) is list and value and type(value[0]) in (dict, list):
            yield {f"{path}{key}": value}, list(map(_as_record, value))


def _as_record(item: object) -> Fields:
    if type(item) is list and len(item) == 2 and holds_name(item[0]):
        return {"name": item[0], "value": item[1]}
    return item if type(item) is dict else {}


def _labels_of_all(records: list[Fields]) -> list[list[str]]:
    """With no usual key, one whose words differ in every record will do."""
    if all(labels := list(map(_labels, records))):
        return labels
    for key in records[0] if len(records) > 1 else ():
        if len({one[key] for one in records if holds_name(one.get(key))}) == len(records):
            return [[key]] * len(records)
    return []


def _has_unknown_label(records: list[Fields]) -> bool:
    """Whole numbers that differ in every record may name the values, or may only count them."""
    own = _value_keys(records[0])
    if len(records) < 2 or len(own) != 1:
        return False
    others = (k for k, v in records[0].items() if k not in own and not DeviceClock().read(v))
    return any(
        len({one[key] for one in records if _may_label(one.get(key))}) == len(records)
        for key in others
    )


def _value_keys(record: Fields) -> list[str]:
    plain = (key for key in record if type(key) is str and "." not in key)
    return [key for key in plain if names.METRIC_VALUE.fullmatch(names.spelled(key))]


def _labels(record: Fields) -> list[str]:
    """The keys that name it."""
    keys = [key for key in record if type(key) is str and _may_label(record[key])]
    keys = [key for key in keys if names.METRIC_LABEL.fullmatch(names.spelled(key))]
    return [key for key in keys if key.lower() == "name"] or sorted(keys)


def _may_label(value: object) -> bool:
    return type(value) in (str, int) or (type(value) is float and value.is_integer())


def _metrics(record: Fields, labels: list[str]) -> Iterator[_Metric]:
    name = ".".join(label_of(record[key]) for key in labels)
    rest = flatten({key: value for key, value in record.items() if key not in labels})
    # A `t` may as well be a temperature.
    time = rest.pop(next((k for k in _TIME if DeviceClock().read(rest.get(k))), ""), None)
    values = _value_keys(rest)
    ratings = [key for key in rest if key == "q" or quality.rated_by(key, [""])]
    is_null = bool(rest.get("is_null") or rest.get("isNull"))
    is_bad = is_null or any(
        rest[k] is False or quality.is_bad(k, label_of(rest[k]), False) for k in ratings
    )
    if len(values) == 1 or is_null:
        rest = {"": None if is_null else rest[values[0]]}
    for key, value in rest.items():
        value = as_metadata(value) if _SESSION.match(name) else None if is_bad else value
        yield _Metric(f"{name}.{key}" if key else name, value, time)

"""Lists of named metrics, as Sparkplug, Kepware and others send: `[{"name": "a", "value": 1}]`.

A metric goes by its name, since its place in the list changes from message to message.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from edge_agent.parsing import names
from edge_agent.parsing.forms.maps import check_size, flatten
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.values import quality
from edge_agent.parsing.values.dates import is_date
from edge_agent.parsing.values.fields import Fields, Metadata, as_metadata, holds_value, label_of
from edge_agent.parsing.values.times import DeviceClock

# Where there is no `name`, those of these that a metric has make one.
_LABEL = re.compile(
    r"(?:sensor |node |tag |measurement |metric )?(?:id|name|type)|value type|alias|address"
    r"|n|key|tag|metric|label|sensor|channel|variable|parameter|quantity"
)
_VALUE = re.compile(r"v|val|reading|(?:\w+ )?value")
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
    for path, items in _lists("", tree):
        records = list(map(_as_record, items))
        if labels := _labels_of_all(records):
            found += [one for pair in zip(records, labels, strict=True) for one in _metrics(*pair)]
            for at, item in enumerate(items):
                fields |= {k: as_metadata(v) for k, v in flatten({f"{path}{at}": item}).items()}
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


def _lists(path: str, tree: Fields) -> Iterator[tuple[str, list[object]]]:
    for key, value in tree.items():
        inner = f"{path}{key}."
        if type(value) is dict and len(inner) <= MAX_NAME_LENGTH:
            yield from _lists(inner, value)
        elif type(value) is list and value and type(value[0]) in (dict, list):
            yield inner, value


def _as_record(item: object) -> Fields:
    if type(item) is list and len(item) == 2 and _is_word(item[0]):
        return {"name": item[0], "value": item[1]}
    return item if type(item) is dict else {}


def _labels_of_all(records: list[Fields]) -> list[list[str]]:
    """With no usual key, one whose words differ in every record will do."""
    if all(labels := list(map(_labels, records))):
        return labels
    for key in records[0] if len(records) > 1 else ():
        if len({one[key] for one in records if _is_word(one.get(key))}) == len(records):
            return [[key]] * len(records)
    return []


def _is_word(value: object) -> bool:
    return type(value) is str and not (holds_value(value) or is_date(value) or ":" in value)


def _labels(record: Fields) -> list[str]:
    """The keys that name it."""
    keys = [key for key in record if type(key) is str and _LABEL.fullmatch(names.spelled(key))]
    keys = [key for key in keys if type(record[key]) is str or _is_whole(record[key])]
    return [key for key in keys if key.lower() == "name"] or sorted(keys)


def _is_whole(value: object) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


def _metrics(record: Fields, labels: list[str]) -> Iterator[_Metric]:
    name = ".".join(label_of(record[key]) for key in labels)
    rest = flatten({key: value for key, value in record.items() if key not in labels})
    # A `t` may as well be a temperature.
    time = rest.pop(next((k for k in _TIME if DeviceClock().read(rest.get(k))), ""), None)
    values = [key for key in rest if "." not in key and _VALUE.fullmatch(names.spelled(key))]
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

"""SenML in JSON (RFC 8428): a pack of records, which may span several times and devices."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.values.fields import AGE, Age, Fields, Tag, as_metadata

_VALUES = ("v", "vb", "vs", "s")
_ABSOLUTE_FROM_S = 2**28  # Smaller times count from now.


class _Record(NamedTuple):
    time: float
    device: str
    name: str
    unit: str
    value: object


def is_pack(items: list[Fields]) -> bool:
    return any(("n" in one or "bn" in one) for one in items) and any(
        key in one for one in items for key in _VALUES
    )


def parse(records: list[Fields]) -> list[Fields]:
    """The fields of each device and time, oldest first."""
    try:
        resolved = list(_resolved(records))
    except (TypeError, ValueError, AttributeError):
        raise BadPayload("a name, time or value in it is of the wrong type for SenML") from None
    units = Counter(key[:2] for key in {(one.device, one.name, one.unit) for one in resolved})
    found: dict[tuple[float, str], Fields] = {}
    for time, device, name, unit, value in resolved:
        fields = found.setdefault((time, device if name else ""), {})
        plain = name or device or "value"
        if unit:
            # Records may differ in their unit alone. The other name stays, for packs that differ.
            goes_by_unit = not name or units[device, name] > 1
            own, other = (f"{plain}.{unit}", plain)[:: 1 if goes_by_unit else -1]
            fields[own] = value
            fields.setdefault(other, as_metadata(value))
        else:
            fields[plain] = value
    for (time, device), fields in found.items():
        if time >= _ABSOLUTE_FROM_S:
            fields["time"] = time
        elif -_ABSOLUTE_FROM_S < time < 0:
            fields[AGE] = Age(-time)
        fields |= {"bn": Tag(device)} if device else {}
    return [found[key] for key in sorted(found, key=lambda key: key[0])]


def _resolved(records: list[Fields]) -> Iterator[_Record]:
    base: dict[str, Any] = {"bn": "", "bt": 0.0, "bu": "", "bv": 0.0, "bs": 0.0}
    for record in records:
        base |= {key: record[key] for key in base.keys() & record.keys()}
        key = next((key for key in _VALUES if key in record), None)
        if key is None:
            continue
        value = record[key]
        if key in ("v", "s") and value is not None and base[f"b{key}"]:
            value = float(value) + float(base[f"b{key}"])
        time = float(base["bt"]) + float(record.get("t", 0))
        name, unit = record.get("n", "") + "", (record.get("u", base["bu"]) or "") + ""
        yield _Record(time, base["bn"].rstrip(":/."), name, unit, value)

"""SenML in JSON (RFC 8428): a pack of records, which may span several times and devices."""

from typing import Any

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.fields import Fields, Tag

_VALUES = ("v", "vb", "vs", "s")
_ABSOLUTE_FROM_S = 2**28  # Smaller times count from now.


def is_pack(items: list[Fields]) -> bool:
    return any(("n" in one or "bn" in one) for one in items) and any(
        key in one for one in items for key in _VALUES
    )


def parse(records: list[Fields]) -> list[Fields]:
    """The fields of each device and time, oldest first."""
    base: dict[str, Any] = {"bn": "", "bt": 0.0, "bv": 0.0, "bs": 0.0}
    found: dict[tuple[float, str], Fields] = {}
    try:
        for record in records:
            base |= {key: record[key] for key in base.keys() & record.keys()}
            key = next((key for key in _VALUES if key in record), None)
            if key is None:
                continue
            value, name = record[key], record.get("n", "") + ""
            if key in ("v", "s") and value is not None and base[f"b{key}"]:
                value = float(value) + float(base[f"b{key}"])
            device = base["bn"].rstrip(":/.") if name else ""
            fields = found.setdefault((float(base["bt"]) + float(record.get("t", 0)), device), {})
            fields[name or base["bn"].rstrip(":/.") or "value"] = value
    except (TypeError, ValueError, AttributeError):
        raise BadPayload("a name, time or value in it is of the wrong type for SenML") from None
    for (time, device), fields in found.items():
        fields |= {"time": time} if time >= _ABSOLUTE_FROM_S else {}
        fields |= {"bn": Tag(device)} if device else {}
    return [found[key] for key in sorted(found, key=lambda key: key[0])]

"""Cuts an event, notification or state down to size, as a short alert is better than none."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

_SHORTEST_MESSAGE = 80


def shortened(payload: str, room: int) -> str | None:
    """At most `room` bytes, with `shortened` set if anything was left out. None if it cannot be."""
    if len(payload.encode()) <= room:
        return payload
    fields = json.loads(payload) if payload.startswith("{") else {}
    if "schema" not in fields:
        return None
    fields["shortened"] = True
    for _ in _cuts(fields):
        if len(text := json.dumps(fields, separators=(",", ":"))) <= room:
            return text
    return None


def _cuts(fields: dict[str, Any]) -> Iterator[None]:
    """Changes the fields step by step, the least missed first."""
    yield
    events = [fields, fields.get("last_alert") or {}]
    for key in ("trace", "region"):
        for event in events:
            event.pop(key, None)
        yield
    lists = [one.get("channels") for one in (*events, *fields.get("incidents", ()))]
    for items in filter(None, [*lists, *map(fields.get, ("incidents", "stuck", "events"))]):
        while len(items) > 1:
            del items[len(items) // 2 :]
            yield
    for event in (one for one in events if len(one.get("message", "")) > _SHORTEST_MESSAGE):
        event["message"] = event["message"][:_SHORTEST_MESSAGE] + "..."
        yield
    # `open_incidents` still counts them, and the gravest stays in `last_alert` until the end.
    for key, nothing in (("incidents", []), ("last_alert", None), ("events", []), ("answers", [])):
        if key in fields:
            fields[key] = nothing
            yield

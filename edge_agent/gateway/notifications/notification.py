"""Makes a notification of a group of events. docs/notifications.md lists its fields."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Sequence
from typing import Any

from edge_agent.gateway.notifications import wording
from edge_agent.gateway.notifications.notice import Notice
from edge_agent.monitor.events import SCHEMA, Event
from edge_agent.monitor.incident import RANK

Notification = dict[str, Any]

MUTE = "mute 1d"
LABELS = {"accept": "This is normal", "false-alarm": "False alarm", MUTE: "Mute for a day"}


def notification_of(group: Sequence[Notice]) -> Notification:
    gravest_first = sorted(group, key=lambda one: RANK[one.event["severity"]])[::-1]
    events = [one.event for one in group]
    own_id = _digest(one["id"] for one in events)  # So it is the same at every receiver.
    streams = sorted({f"{one['gateway']}/{one['stream']}" for one in events})
    return {
        "schema": SCHEMA,
        "id": own_id,
        # An all-clear must not take the place of an alert that still stands.
        "tag": own_id if wording.still_open(gravest_first) else _digest(streams),
        "severity": gravest_first[0].event["severity"],
        "gateway": events[0]["gateway"],
        "title": wording.title(gravest_first),
        "message": wording.message(gravest_first),
        "events": events,
        "answers": _answers(events),
    }


def trial(gateway: str) -> Notification:
    """For `notify --test`."""
    return {
        "schema": SCHEMA,
        "id": os.urandom(16).hex(),
        "tag": _digest([gateway]),
        "severity": "warning",
        "gateway": gateway,
        "title": f"A test from {gateway}",
        "message": "Alerts of this gateway will arrive like this. Nothing is wrong.",
        "events": [],
        "answers": [],
    }


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:32]


def _answers(events: list[Event]) -> list[dict[str, str]]:
    """Those that one press can give: each is for one incident of one stream."""
    first = events[0]
    if first["event"] == "recovered" or any(one["stream"] != first["stream"] for one in events):
        return []
    incidents = {one["incident_id"] for one in events if takes_answers(one)}
    commands = list(LABELS) if len(incidents) == 1 else [MUTE]
    about = {"stream": first["stream"], "incident_id": min(incidents or {first["incident_id"]})}
    return [{"label": LABELS[command], "command": command, **about} for command in commands]


def takes_answers(event: Event) -> bool:
    """A limit is the user's own word, and an internal error is nobody's normal."""
    return event["event"] != "failing" and all(one["kind"] != "limit" for one in event["channels"])

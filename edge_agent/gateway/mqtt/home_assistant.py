"""Discovery messages, which make each stream a device in Home Assistant."""

from __future__ import annotations

import json
import re
import zlib
from typing import Any

from edge_agent import __version__
from edge_agent.gateway.mqtt.topics import status_topic, stream_topic

_BUTTONS = {
    "accept": "accept",
    "false_alarm": "false-alarm",
    "restore": "restore",
    "relearn": "relearn",
    "mute": "mute 1d",
}
_told = "value_json.incidents | rejectattr('severity', 'eq', 'info')"
# An alert from a release that kept no incidents is a problem too.
_PROBLEM = "{{ 'ON' if value_json.last_alert or " + _told + " | list else 'OFF' }}"
# The present values are left out, as Home Assistant records each change of an attribute.
_ATTRIBUTES = (
    "{% set found = namespace(incidents=[]) %}"
    "{% for one in " + _told + " %}"
    "{% set found.incidents = found.incidents"
    " + [{'id': one.id, 'severity': one.severity, 'message': one.message}] %}"
    "{% endfor %}"
    "{{ dict(value_json.last_alert or {}, gateway=value_json.gateway, stream=value_json.stream,"
    " incidents=found.incidents, muted=value_json.muted_for_s > 0) | tojson }}"
)


def device_id(gateway: str, stream: str) -> str:
    """Only letters, digits, _ and - are allowed. The checksum keeps different names apart."""
    name = f"{gateway}/{stream}"
    return f"edge-agent_{re.sub(r'[^A-Za-z0-9-]', '_', name)}_{zlib.crc32(name.encode()):08x}"


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def discovery(prefix: str, gateway: str, stream: str, buttons: bool) -> dict[str, str]:
    """Topics and their retained payloads. An empty payload removes the entity."""
    device = device_id(gateway, stream)
    state = {"state_topic": stream_topic(gateway, stream, "state")}
    entities: dict[tuple[str, str], dict[str, Any] | None] = {
        ("binary_sensor", "alert"): {
            **state,
            "device_class": "problem",
            "value_template": _PROBLEM,
            "json_attributes_topic": state["state_topic"],
            "json_attributes_template": _ATTRIBUTES,
        },
        ("sensor", "state"): {**state, "value_template": "{{ value_json.state }}"},
        ("sensor", "score"): {
            **state,
            "value_template": "{{ value_json.score }}",
            "state_class": "measurement",
            "entity_category": "diagnostic",
        },
    }
    for name, command in _BUTTONS.items():
        button = {
            "command_topic": stream_topic(gateway, stream, "command"),
            "payload_press": command,
        }
        entities["button", name] = {**button, "qos": 1} if buttons else None
    about = {"identifiers": [device], "name": f"{gateway} {stream}", "sw_version": __version__}
    shared = {"availability_topic": status_topic(gateway), "device": about}
    return {
        f"{prefix}/{component}/{device}/{name}/config": json.dumps(
            {"name": _label(name), "unique_id": f"{device}_{name}", **shared, **entity}
        )
        if entity
        else ""
        for (component, name), entity in entities.items()
    }

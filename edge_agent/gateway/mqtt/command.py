"""The operator's commands, as they travel on a stream's command topic."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, Self

from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.parsing.text import excerpt

ANSWERS = ("accept", "false-alarm", "restore", "relearn")
COMMANDS = (*ANSWERS, "mute", "forget")
_MAX_BYTES = 512


@dataclass(frozen=True)
class Command:
    """One with a `refusal` is not carried out, but is answered all the same."""

    name: str
    duration_s: float = 0.0
    id: str | None = None
    refusal: str | None = None
    incident_id: str | None = None

    @classmethod
    def parse(cls, payload: bytes) -> Self:
        """From `mute 2h` or `accept ID`, or from `{"command": "mute 2h", "id": "..."}`."""
        text, command_id = payload[:_MAX_BYTES].decode(errors="replace").strip(), None
        if text.startswith("{"):
            try:
                fields = json.loads(text)
                text, command_id = str(fields["command"]), fields.get("id")
                # Passed over, it would turn an answer to one incident into an answer to all.
                text += f" {fields['incident_id']}" if fields.get("incident_id") else ""
            except (ValueError, KeyError, RecursionError):
                return cls("", refusal="it is not a JSON object with a 'command'")
            command_id = None if command_id is None else str(command_id)
        name, _, argument = text.lower().partition(" ")
        if name in ANSWERS:
            return cls(name, id=command_id, incident_id=argument.strip() or None)
        if name not in COMMANDS or bool(argument) != (name == "mute"):
            known = "accept, false-alarm, restore or relearn [INCIDENT_ID], forget or mute DURATION"
            return cls("", id=command_id, refusal=f"{excerpt(text)} is not {known}")
        try:
            duration_s = 0.0 if argument in ("", "0", "off") else parse_duration(argument)
        except InputError as error:
            return cls(name, id=command_id, refusal=str(error))
        return cls(name, duration_s, command_id)

    def __str__(self) -> str:
        argument = f"{self.duration_s:g}s" if self.name == "mute" else self.incident_id
        return f"{self.name} {argument}" if argument else self.name

    def reply(self, error: str | None) -> dict[str, Any]:
        return {"id": self.id, "command": self.name, "error": error}

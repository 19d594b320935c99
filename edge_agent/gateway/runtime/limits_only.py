"""A stream with `detector = "none"`: it has its limits and its silence, and never a bundle."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.stream import Stream

_READINGS_FOR_THE_PACE = 500  # A silence is judged by it.


class LimitsOnlyStream(Stream):
    """It gathers as for a first fit that never comes, and lets go of the older readings."""

    @property
    def first_fit_size(self) -> int:
        return len(self.backlog) + 1

    def test_gathered(self) -> None:
        super().test_gathered()
        if (surplus := self.tested - _READINGS_FOR_THE_PACE) > 0:
            self.take(surplus)

    def execute(self, command: Command) -> bool:
        if command.name == "relearn" and not (command.refusal or self.new_fields.names):
            command = replace(command, refusal="the stream has no detector, and no new field")
        return super().execute(command)

    def status(self) -> dict[str, Any]:
        state = "failing" if self.failures.is_failing else "watching"
        return super().status() | {"state": state, "progress": 1.0}

"""The operator's side of a stream: commands that wait, the latest reply, and the mute."""

from __future__ import annotations

import math
import time
from typing import Any

from edge_agent.errors import InputError
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.alerts import Alerts
from edge_agent.monitor import Monitor


class Controls:
    def __init__(self, alerts: Alerts) -> None:
        self.waiting: list[Command] = []
        self.last_reply: dict[str, Any] | None = None
        self._alerts = alerts
        self._muted_until = -math.inf  # On the monotonic clock.

    @property
    def muted_for_s(self) -> float:
        return max(self._muted_until - time.monotonic(), 0.0)

    def mute(self, duration_s: float) -> None:
        self._muted_until = time.monotonic() + duration_s

    def execute(self, command: Command, monitor: Monitor | None) -> None:
        """Raises InputError to refuse it."""
        if command.refusal:
            raise InputError(command.refusal)
        if command.name == "forget":
            raise InputError("the config names this stream: remove it there")
        if command.name == "mute":
            return self.mute(command.duration_s)
        if monitor is None:
            raise InputError("the stream is still learning from its first readings")
        if command.name == "restore":
            monitor.restore()
        elif command.name == "relearn":
            monitor.relearn()
        elif not self._alerts.open or self._alerts.find("change"):
            monitor.accept()  # For a stuck or silent sensor, accepting only puts the alert away.
        self._alerts.close_answered()

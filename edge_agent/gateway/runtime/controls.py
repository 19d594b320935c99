"""The operator's side of a stream: commands that wait, what each does, and the latest reply."""

from __future__ import annotations

import contextlib
from typing import Any, cast

from edge_agent.errors import InputError
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.alerts import Alerts
from edge_agent.gateway.runtime.mute import Mute
from edge_agent.monitor.answers import NothingToAnswer, answer
from edge_agent.monitor.labels import Author
from edge_agent.monitor.watches import Watches


class Controls:
    def __init__(self, alerts: Alerts, mute: Mute) -> None:
        self.waiting: list[Command] = []
        self.last_reply: dict[str, Any] | None = None
        self._alerts = alerts
        self._mute = mute

    def execute(self, command: Command, watches: Watches) -> None:
        """Raises InputError to refuse it."""
        if command.refusal:
            raise InputError(command.refusal)
        if command.name == "forget":
            raise InputError("the config names this stream: remove it there")
        if command.name == "mute":
            self._mute.set(command.duration_s)
        elif (failing := self._alerts.failing) and command.incident_id == failing["id"]:
            raise InputError("no answer mends a failing stream: see the agent's log")
        else:
            self._answer(cast(Author, command.name), command.incident_id, watches)

    def _answer(self, verb: Author, incident_id: str | None, watches: Watches) -> None:
        """An inherited alert has no incident, so an answer to it may have nothing else to do."""
        inherited = self._alerts.inherited
        if inherited is None or incident_id not in (None, inherited["id"]):
            return answer(watches, verb, incident_id)
        if incident_id and verb in ("restore", "relearn"):
            raise InputError(f"that alert is from before the upgrade: give {verb} with no id")
        if incident_id is None and verb != "false-alarm":
            with contextlib.suppress(NothingToAnswer):
                answer(watches, verb, None)
        elif incident_id is None and self._alerts.standing[-1] is not inherited:
            return answer(watches, verb, None)
        self._alerts.drop_inherited()

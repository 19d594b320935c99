"""The operator's side of a stream: commands that wait, what each does, and the latest reply."""

from __future__ import annotations

from typing import Any

from edge_agent.errors import InputError
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.alerts import Alerts
from edge_agent.gateway.runtime.mute import Mute
from edge_agent.gateway.runtime.watches import Watches
from edge_agent.monitor import Monitor


class Controls:
    def __init__(self, alerts: Alerts, watches: Watches, mute: Mute) -> None:
        self.waiting: list[Command] = []
        self.last_reply: dict[str, Any] | None = None
        self._alerts = alerts
        self._watches = watches
        self._mute = mute

    def execute(self, command: Command, monitor: Monitor | None) -> None:
        """Raises InputError to refuse it."""
        if command.refusal:
            raise InputError(command.refusal)
        if command.name == "forget":
            raise InputError("the config names this stream: remove it there")
        if command.name == "mute":
            self._mute.set(command.duration_s)
        elif (failing := self._alerts.failing) and command.incident_id == failing["id"]:
            raise InputError("no answer mends a failing stream: see the agent's log")
        elif monitor is None:
            self._answer_while_gathering(command)
        elif command.name == "false-alarm":
            self._false_alarm(command.incident_id, monitor)
        else:
            answers = {"accept": monitor.accept, "restore": monitor.restore}
            answers.get(command.name, monitor.relearn)()
            self._alerts.drop_inherited()

    def _false_alarm(self, incident_id: str | None, monitor: Monitor) -> None:
        inherited = self._alerts.inherited
        if inherited and (incident_id or self._alerts.standing[-1]["id"]) == inherited["id"]:
            self._alerts.drop_inherited()  # The Monitor has no record of it to learn from.
        else:
            monitor.false_alarm(incident_id)

    def _answer_while_gathering(self, command: Command) -> None:
        silence = self._watches.silence
        latest = silence.state.latest
        is_crossed = any(one.incident for one in self._watches.state.limits)
        # With no id, an answer that is meant for a limit must not reach back to an old silence.
        means_silence = latest and (
            command.incident_id == latest.id
            or (command.incident_id is None and (silence.incidents() or not is_crossed))
        )
        if command.name == "accept" and silence.incidents():
            silence.dismiss()
        elif command.name == "false-alarm" and means_silence:
            silence.pardon()
        elif is_crossed:
            raise InputError("the stream is still learning, and no answer moves a limit of yours")
        else:
            raise InputError("the stream is still learning from its first readings")

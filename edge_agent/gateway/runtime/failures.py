"""Tells an internal error that passes from one that keeps a stream from being watched."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import datetime
from typing import Any

from edge_agent.gateway.logs import log
from edge_agent.gateway.runtime.alerts import Alerts
from edge_agent.gateway.runtime.states import (
    FAILURE_TRANSITIONS,
    FailureState,
    FailureTrigger,
    StateMachine,
)
from edge_agent.monitor.events import EventBuilder, Moment
from edge_agent.monitor.incident import Incident
from edge_agent.monitor.watch import Description

_SHORTEST_CLEAN_RUN = 512


class Failures:
    def __init__(self, events: EventBuilder, alerts: Alerts) -> None:
        self.count = 0
        self.events = events
        self._alerts = alerts
        self._machine = StateMachine(FAILURE_TRANSITIONS, FailureState.WORKING)
        self._onset = Moment(0, math.nan)
        self._clean_readings = 0

    @property
    def state(self) -> FailureState:
        return self._machine.state

    @property
    def is_failing(self) -> bool:
        return self.state is FailureState.FAILING

    @property
    def awaits_clean_run(self) -> bool:
        """Whether it has had an error, and no clean run since."""
        return self.state is not FailureState.WORKING

    def resume(self) -> None:
        """Go by the saved alerts, so that a restart does not report the same failure again."""
        if self._alerts.failing:
            self._machine = StateMachine(FAILURE_TRANSITIONS, FailureState.FAILING)

    def note_error(self, at: Moment, cause: str) -> None:
        before = self.state
        self._machine.fire(FailureTrigger.ERROR)
        self.count += 1
        self._clean_readings = 0
        if before is FailureState.WORKING:
            self._onset = at
        elif before is FailureState.SUSPECT:
            log.error("%s: not being watched, as the error recurs: %s", self.events.stream, cause)
            message = (
                f"the stream is not being watched, as an internal error keeps recurring: {cause}"
            )
            event = self.events.event(
                "failing", at, self._onset, Description(message, []), "warning"
            )
            self._alerts.add([event | {"incident_id": event["id"]}])

    def note_tested(self, at: Moment, readings: int, relearn_size: int) -> None:
        """Only for a stream that `awaits_clean_run`. `at` is the last of these readings."""
        self._clean_readings += readings
        # An error in the refit comes only once in each relearning, so the run must outlast one.
        if self._clean_readings < max(_SHORTEST_CLEAN_RUN, 2 * relearn_size):
            return
        self._machine.fire(FailureTrigger.CLEAN_RUN)
        if incident := self._incident():
            log.info("%s: being watched again", self.events.stream)
            what = Description("the stream is being watched again", [])
            self._alerts.add([self.events.recovered(at, at, what, incident)])

    def incidents(self) -> list[dict[str, Any]]:
        incident = self._incident()
        return [incident.status([])] if incident else []

    def _incident(self) -> Incident | None:
        """It is made from its alert, which is what a restart keeps."""
        if (alert := self._alerts.failing) is None:
            return None
        since = alert["onset_time"]
        onset_s = datetime.fromisoformat(since).timestamp() if since else math.nan
        onset = Moment(alert["onset_index"], onset_s)
        return replace(Incident.opened_by(alert, "failing", "", onset, onset), severity="warning")

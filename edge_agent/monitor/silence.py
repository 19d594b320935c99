"""Notices that no readings arrive."""

import math
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.budget import format_duration
from edge_agent.monitor.deadline import Deadline
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Moment, Severity, State
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.policy import FLAPPING_S, Incidents
from edge_agent.monitor.watch import Description

# With no other guide a pause this long is a silence. It is never usual, unless a person says so.
OUTAGE_S = 3600.0

_KEPT_PAUSES = 32


def recorded_pauses(times: Array, silent_after_s: float | None) -> tuple[float, ...]:
    """The lengths of a recording's last pauses that would have counted as silence."""
    intervals = np.diff(times[~np.isnan(times)])
    return tuple(intervals[intervals > (silent_after_s or math.inf)][-_KEPT_PAUSES:].tolist())


class SilenceWatch:
    """`recorded` are the pauses of the bundle's recording."""

    def __init__(self, events: EventBuilder, incidents: Incidents) -> None:
        self.recorded: tuple[float, ...] = ()
        self._events, self._incidents = events, incidents

    @property
    def active(self) -> Incident | None:
        incident = self._incidents.find("link")
        return incident if incident and incident.state is State.ACTIVE else None

    def deadline(self, last: Moment, limit_s: float) -> Deadline:
        """For the pause after the `last` reading. `limit_s` makes a silence."""
        idle_s = self._next_event_s(last, limit_s)
        return Deadline(idle_s, lambda at: self.report(last, at.time_s, idle_s, limit_s))

    def report(self, last: Moment, now_s: float, idle_s: float, limit_s: float) -> list[Event]:
        """Its deadline has passed: nothing has come for `idle_s` since the `last` reading."""
        usual_s, incident = self._usual_s(last, limit_s), self.active
        severity: Severity = "info" if idle_s < usual_s else "warning"
        message = f"no reading for {format_duration(idle_s)}"
        if usual_s:
            message += "; this link " + (
                "often drops" if idle_s < usual_s else "is usually back by now"
            )
        at, onset = Moment(last.reading, now_s), Moment(last.reading, now_s - idle_s)
        event = self._events.event("silent", at, onset, Description(message, []), severity)
        # Ticks go by the gateway's clock and readings by the device's, which may be hours off.
        if not math.isnan(last.time_s):
            at, onset = Moment(last.reading, last.time_s + idle_s), last
        if incident:
            return [self._incidents.alarm(incident, event, onset, at, is_worse=True)]
        return [self._incidents.report(event, "link", "", onset, at)]

    def channels(self, incident: Incident) -> list[dict[str, Any]]:
        return []

    def describe(self, incident: Incident, at: Moment) -> Description:
        return Description("readings are arriving again", [])

    def answer(self, verb: Author, label: Label, now: Moment) -> None:
        self._incidents.put_away(label, verb)
        if incident := self.active:
            label.seconds = max(label.seconds, incident.since.seconds_until(incident.notified))

    def _next_event_s(self, last: Moment, limit_s: float) -> float:
        """How long the present pause must be for its next event."""
        incident = self.active
        if incident is None:
            return limit_s
        if incident.is_answered or not (incident.is_owed or incident.severity == "info"):
            return math.inf
        return max(self._usual_s(last, limit_s), limit_s, FLAPPING_S * incident.is_owed)

    def _usual_s(self, now: Moment, limit_s: float) -> float:
        """How long a pause of this link may last and be no news, or 0."""
        labels, longest_s = self._incidents.labels, max(OUTAGE_S, 3 * limit_s)
        told = [one.seconds for one in labels.faults("link", "", now) if one.seconds]
        lengths = [one for one in (*self.recorded, *told) if one < longest_s]
        usual_s = min(2 * max(lengths), longest_s) if len(lengths) >= 2 else 0.0  # One is chance.
        return max([usual_s, *(2 * one.seconds for one in labels.normal("link"))])

"""Notices that no readings arrive."""

import math
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.budget import format_duration
from edge_agent.clock import DAY_S, Pause, is_scheduled
from edge_agent.formats.bundle import Schedule
from edge_agent.monitor import schedule
from edge_agent.monitor.deadline import Deadline
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Moment, Severity, State
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.policy import FLAPPING_S, Incidents
from edge_agent.monitor.watch import Description

# With no other guide a pause this long is a silence. Only a schedule or an answer excuses it.
OUTAGE_S = 3600.0

_KEPT_PAUSES = 32


def recorded_pauses(times: Array, silent_after_s: float | None) -> tuple[float, ...]:
    """The lengths of a recording's last silences that keep no schedule."""
    times, limit_s = times[~np.isnan(times)], silent_after_s or math.inf
    intervals = np.diff(times)
    is_silence = (intervals > limit_s) & ~is_scheduled(times, limit_s)
    return tuple(intervals[is_silence][-_KEPT_PAUSES:].tolist())


def recorded_schedule(times: Array, silent_after_s: float | None) -> Schedule:
    times = times[~np.isnan(times)]
    if silent_after_s is None:
        return Schedule()
    is_long = np.diff(times) > schedule.long_pause_s(silent_after_s)
    rows = np.flatnonzero(is_long & (times[1:] > times[-1] - schedule.MEMORY_S))
    pauses = schedule.latest(map(Pause, times[rows].tolist(), times[rows + 1].tolist()))
    return Schedule(pauses, float(times[-1]))


class SilenceWatch:
    """`recorded` and `schedule` are the pauses of the bundle's recording."""

    def __init__(self, events: EventBuilder, incidents: Incidents) -> None:
        self.recorded: tuple[float, ...] = ()
        self.schedule = Schedule()
        self._events, self._incidents = events, incidents

    @property
    def active(self) -> Incident | None:
        incident = self._incidents.find("link")
        return incident if incident and incident.state is State.ACTIVE else None

    def deadline(self, last: Moment, limit_s: float) -> Deadline:
        """For the pause after the `last` reading. `limit_s` makes a silence."""
        idle_s = self._next_event_s(last, limit_s)
        if idle_s < math.inf:
            idle_s += self._quiet_for_s(last.time_s + idle_s)
        return Deadline(idle_s, lambda at: self.report(last, at.time_s, idle_s, limit_s))

    def report(
        self,
        last: Moment,
        now_s: float,
        idle_s: float,
        limit_s: float,
        has_device_time: bool = True,
    ) -> list[Event]:
        """Its deadline has passed: nothing has come for `idle_s` since the `last` reading.

        Without `has_device_time`, the incident goes by the clock of `now_s`.
        """
        usual_s, incident = self._usual_s(last, limit_s), self.active
        severity: Severity = "info" if idle_s < usual_s else "warning"
        message = f"no reading for {format_duration(idle_s)}"
        if self._quiet_for_s(last.time_s + limit_s):
            message += "; at this hour it is usually back"
        elif usual_s:
            message += "; this link " + (
                "often drops" if idle_s < usual_s else "is usually back by now"
            )
        at, onset = Moment(last.reading, now_s), Moment(last.reading, now_s - idle_s)
        event = self._events.event("silent", at, onset, Description(message, []), severity)
        # Ticks go by the gateway's clock and readings by the device's, which may be hours off.
        if has_device_time and not math.isnan(last.time_s):
            at, onset = Moment(last.reading, last.time_s + idle_s), last
        if incident:
            return [self._incidents.alarm(incident, event, onset, at, is_worse=True)]
        return [self._incidents.report(event, "link", "", onset, at)]

    def note(self, pause: Pause) -> None:
        """A long one has ended."""
        self._incidents.pauses = schedule.latest((*self._incidents.pauses, pause))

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

    def _quiet_for_s(self, time_s: float) -> float:
        """How much longer its schedule excuses a pause. The recording's serves until it has one."""
        own, recorded = self._incidents.pauses, self.schedule
        quiet_s = schedule.quiet_for_s(own, time_s, time_s)
        if own and time_s - own[0].start_s > schedule.MEMORY_S:
            return quiet_s
        return max(quiet_s, schedule.quiet_for_s(recorded.pauses, time_s, recorded.end_s))

    def _usual_s(self, now: Moment, limit_s: float) -> float:
        """How long a pause of this link may last at any hour and be no news, or 0."""
        labels, longest_s = self._incidents.labels, max(OUTAGE_S, 3 * limit_s)
        reported = [
            one.seconds for one in labels.faults("link", "", now) if 0 < one.seconds < OUTAGE_S
        ]
        lengths = [one for one in (*self.recorded, *reported) if one < longest_s]
        usual_s = min(2 * max(lengths), longest_s) if len(lengths) >= 2 else 0.0  # One is chance.
        answered = (one for one in labels.normal("link") if not self._is_scheduled(one, now))
        return max([usual_s, *(2 * one.seconds for one in answered)])

    def _is_scheduled(self, label: Label, now: Moment) -> bool:
        """A first night that was called a false alarm must not go on excusing the days."""
        middle_s = label.start.time_s + label.seconds / 2
        return self._quiet_for_s(now.time_s + (middle_s - now.time_s) % DAY_S) > 0

"""Notices that no readings arrive, and learns the pauses that are usual for the link."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Moment, known_time
from edge_agent.stored import bounded, stored

UNKNOWN_SILENCE_S = 3600.0

_KEPT_PAUSES = 32
_FORGOTTEN_AFTER_S = 30 * 86400.0
_MARGIN = 2.0
# A longer pause is an outage, however often it comes. A slow sensor gets three of its silences.
_LONGEST_USUAL_S = 3600.0


@dataclass(frozen=True)
class Pause:
    ended_s: float = bounded("ended_s", 0, clock.LATEST_TIME_S)
    length_s: float = bounded("length_s", 0, clock.LATEST_TIME_S)


@dataclass
class SilenceState:
    """`pardoned_s` is the longest pause that the operator has called a false alarm.

    `latest` is the last silence that a person was told of, kept so that it can be answered.
    """

    incident: Incident | None = stored("incident", default=None)
    latest: Incident | None = stored("latest", default=None)
    latest_s: float = bounded("latest_s", 0, 1e15, default=0.0)
    pauses: tuple[Pause, ...] = stored("pauses", default=())
    pardoned_s: float = bounded("pardoned_s", 0, 1e15, default=0.0)
    last_time_s: float | None = bounded("last_time_s", 0, clock.LATEST_TIME_S, default=None)


def recorded_pauses(times: Array, silent_after_s: float | None) -> tuple[float, ...]:
    """The lengths of a recording's last pauses that would have counted as silence."""
    intervals = np.diff(times[~np.isnan(times)])
    return tuple(intervals[intervals > (silent_after_s or math.inf)][-_KEPT_PAUSES:].tolist())


class SilenceWatch:
    def __init__(
        self, events: EventBuilder, recorded: tuple[float, ...], state: SilenceState
    ) -> None:
        self.state = state
        self._events = events
        self._recorded = recorded

    def tick(self, at: Moment, idle_s: float, limit_s: float) -> list[Event]:
        """Nothing has come for `idle_s` since the reading in `at`. `limit_s` makes a silence."""
        state = self.state
        if idle_s < limit_s or (state.incident and state.incident.severity != "info"):
            return []
        usual_s = self._usual_s(at.time_s, limit_s)
        if state.incident and idle_s < usual_s:
            return []
        event = self._events.silence(at, idle_s, usual_s, state.incident)
        if state.incident:
            state.incident.note(event)
        else:
            state.incident = Incident.opened_by(event, Moment(at.reading, at.time_s - idle_s))
        if state.incident.is_told:
            state.latest, state.latest_s = state.incident, idle_s
        return [event]

    def end(self, at: Moment) -> list[Event]:
        """A reading has come."""
        state, incident = self.state, self.state.incident
        if incident is None:
            return []
        # Ticks go by the gateway's clock and readings by the device's, which may be hours off.
        if state.last_time_s is not None:
            incident = replace(incident, onset=replace(incident.onset, time_s=state.last_time_s))
        state.incident = state.last_time_s = None
        if (length_s := at.time_s - incident.onset.moment.time_s) > 0:
            state.pauses = (*state.pauses, Pause(float(at.time_s), float(length_s)))[-_KEPT_PAUSES:]
            if state.latest and state.latest.id == incident.id:
                state.latest_s = float(length_s)
        return [self._events.silence_over(at, incident)]

    def replay(self, first: int, times: Array, limit_s: float) -> list[Event]:
        """The events that ticks would have given between these recorded times."""
        state, events = self.state, []
        earlier = np.r_[math.nan if state.last_time_s is None else state.last_time_s, times[:-1]]
        for row in np.flatnonzero(times - earlier > limit_s).tolist():
            last, since_s = max(first + row - 1, 0), float(earlier[row])
            state.last_time_s = since_s
            events += self.tick(Moment(last, since_s + limit_s), limit_s, limit_s)
            if since_s + (usual_s := self._usual_s(since_s + limit_s, limit_s)) < times[row]:
                events += self.tick(Moment(last, since_s + usual_s), usual_s, limit_s)
            events += self.end(Moment(first + row, float(times[row])))
        state.last_time_s = known_time(times[-1])
        return events

    def incidents(self) -> list[dict[str, Any]]:
        incident = self.state.incident
        return [incident.status("silent", [])] if incident and not incident.dismissed else []

    def dismiss(self) -> None:
        for incident in (self.state.incident, self.state.latest):
            if incident:
                incident.dismissed = True

    def pardon(self) -> None:
        """Pauses as long as the latest are normal."""
        self.state.pardoned_s = max(self.state.pardoned_s, self.state.latest_s)
        self.dismiss()

    def _usual_s(self, now_s: float, limit_s: float) -> float:
        """How long a pause of this link may last and be no news, or 0."""
        longest_s = max(_LONGEST_USUAL_S, 3 * limit_s)
        recent = [p.length_s for p in self.state.pauses if now_s - p.ended_s < _FORGOTTEN_AFTER_S]
        lengths = [one for one in (*self._recorded, *recent) if one < longest_s]
        # One pause is chance. From two on, the link has a habit.
        usual_s = min(_MARGIN * max(lengths), longest_s) if len(lengths) >= 2 else 0.0
        return max(usual_s, _MARGIN * self.state.pardoned_s)

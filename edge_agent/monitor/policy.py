"""The one policy for all incidents. docs/alerts.md says the same in words.

An incident is reported once, again when it has grown several times, and when it is over. One that
comes back soon after its end is flapping: it stays open until it has been quiet for that long, and
is reported at most daily.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge_agent.arrays import Array
from edge_agent.clock import Pause
from edge_agent.monitor import wording
from edge_agent.monitor.incident import RANK, Event, Incident, Moment, State, Topic
from edge_agent.monitor.labels import Author, Label, Labels
from edge_agent.stored import stored

# Alarms this close together have one cause: whichever of the two comes first ends the window.
GROUP_READINGS, GROUP_S = 128, 6 * 3600.0
CLEAR_READINGS = 8  # A channel must be back for so many.
FLAPPING_S = 4 * 3600.0
REPEAT_S = 86400.0
# A size is in widths of the channel's healthy range.
ESCALATION = 5.0
CRITICAL_SIZE = 4.0  # Outside the range.
# After an unanswered step below the first size, a wandering channel ignores steps up to twice as
# large, but never beyond the second.
SMALL_SIZE, IGNORED_SIZE = 0.5, 0.75

Trigger = Literal["alarm", "back", "quiet"]

TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (State.ACTIVE, "alarm"): State.ACTIVE,
    (State.ACTIVE, "back"): State.CLEARING,
    (State.CLEARING, "alarm"): State.ACTIVE,
    (State.CLEARING, "quiet"): State.CLEARED,
}


def is_grouped(earlier: Moment, now: Moment) -> bool:
    readings = now.reading - earlier.reading
    is_soon = readings < CLEAR_READINGS or earlier.seconds_until(now) <= GROUP_S
    return readings <= GROUP_READINGS and is_soon


@dataclass
class Incidents:
    """A stream's open incidents, oldest first, and the labels that they leave.

    `pauses` are the latest long ones of its link, whether or not they were incidents.
    """

    open: tuple[Incident, ...] = stored("open", default=())
    labels: Labels = stored("labels", default_factory=Labels)
    pauses: tuple[Pause, ...] = stored("pauses", default=())

    def find(self, topic: Topic, subject: str = "") -> Incident | None:
        return next((i for i in self.open if (i.topic, i.subject) == (topic, subject)), None)

    def with_id(self, incident_id: str | None) -> Incident | None:
        return next((one for one in self.open if one.id == incident_id), None)

    def begin(
        self, event: Event, topic: Topic, subject: str, onset: Moment, at: Moment
    ) -> Incident:
        self.open += (Incident.opened_by(event, topic, subject, onset, at),)
        return self.open[-1]

    def report(self, event: Event, topic: Topic, subject: str, onset: Moment, at: Moment) -> Event:
        """For a subject that has at most one open incident."""
        incident = self.find(topic, subject) or self.begin(event, topic, subject, onset, at)
        return self.alarm(incident, event, onset, at)

    def alarm(
        self, incident: Incident, event: Event, onset: Moment, at: Moment, is_worse: bool = False
    ) -> Event:
        """Add an event to its incident. Its severity is what its watch thinks of it alone."""
        if incident.state is State.CLEARING:
            incident.since, incident.is_owed = onset, True
            self.label_of(incident).count += 1
        incident.state = TRANSITIONS[incident.state, "alarm"]
        event["incident_id"] = incident.id
        is_graver = RANK[event["severity"]] > RANK[incident.severity]
        is_due = incident.notified.seconds_until(at) >= REPEAT_S
        if incident.is_owed and not (is_graver or is_due or is_worse):
            event["severity"] = "info"
        if event["severity"] != "info":
            self.notify(incident, event, at)
        elif label := self.labels.find(incident.id):
            label.channels = _with_channels(label, event)
        return event

    def notify(self, incident: Incident, event: Event, at: Moment) -> None:
        name = event["channels"][0]["name"] if incident.topic == "change" else incident.subject
        label = self.label_of(incident)
        label.channels, label.notified_at = _with_channels(label, event), at.reading
        faults = self.labels.faults(incident.topic, name, at)
        if incident.severity == "info":
            just_ended = (one.has_ended_within(FLAPPING_S, incident.onset) for one in faults)
            incident.is_flapping = any(just_ended)
        event["occurrence"] = count = max(sum(one.count for one in faults), 1)
        if count > 1 and (incident.severity == "info" or incident.is_owed):
            event["message"] += wording.recurrence(count, at.time_s - faults[0].start.time_s)
        incident.severity = max(incident.severity, event["severity"], key=RANK.__getitem__)
        incident.message, incident.notified, incident.is_owed = event["message"], at, False

    def back(self, incident: Incident, since: Moment) -> None:
        """Its fault has ended. `due` then says when it closes."""
        if label := self.labels.find(incident.id):
            label.seconds = max(label.seconds, incident.since.seconds_until(since))
            if not incident.is_answered:
                label.readings = max(label.readings or 0, since.reading - incident.since.reading)
        incident.state, incident.since = TRANSITIONS[incident.state, "back"], since

    def report_end(self, topic: Topic, subject: str, since: Moment) -> None:
        if (incident := self.find(topic, subject)) and incident.state is State.ACTIVE:
            self.back(incident, since)

    def due(self, at: Moment, topic: Topic | None = None) -> list[Incident]:
        """Those that have cleared, and those that have stopped flapping by staying wrong."""
        waits = ((one, self._wait_s(one)) for one in self.open if topic in (None, one.topic))
        found = [one for one, s in waits if s < np.inf and one.since.seconds_until(at) >= s]
        for one in found:
            self.expire(one)
        return found

    def next_due(self, last: Moment) -> tuple[float, Incident] | None:
        """The first whose time will come with no reading, and how long after the `last` one."""
        waits = ((one.since.time_s - last.time_s + self._wait_s(one), one) for one in self.open)
        timed = ((max(wait_s, 0.0), one) for wait_s, one in waits if wait_s < np.inf)
        return min(timed, key=lambda pair: pair[0], default=None)

    def expire(self, incident: Incident) -> None:
        """Its time has come. One that is still active is for the caller to tell again."""
        if incident.state is State.CLEARING:
            incident.state = TRANSITIONS[incident.state, "quiet"]
            self.close(incident, incident.since)

    def readings_until_due(self, first: int, times: Array) -> int:
        """How many of the readings from the index `first` on can be taken before `due` is asked.

        It stops short of the one that is late enough, as the time may come in the gap before it.
        """
        count = len(times)
        for one in self.open:
            if (wait_s := self._wait_s(one)) < np.inf:
                is_due = one.since.seconds_to(first + np.arange(len(times)), times) >= wait_s
                count = min(count, max(int(is_due.argmax()), 1)) if is_due.any() else count
        return count

    def close(self, incident: Incident, end: Moment) -> None:
        self.open = tuple(one for one in self.open if one is not incident)
        if label := self.labels.find(incident.id):
            label.end = end

    def put_away(self, label: Label, verb: Author) -> Incident | None:
        """Answer the incident of a sensor or the link. Only a false alarm makes its like normal."""
        label.author, label.is_normal = verb, label.is_normal or verb == "false-alarm"
        if incident := self.with_id(label.id):
            incident.is_answered, incident.is_owed = True, False
            if incident.state is State.CLEARING:
                self.close(incident, incident.since)
        return incident

    def label_of(self, incident: Incident) -> Label:
        """An incident that has only been `info` gets one when it is reported, or answered."""
        label = self.labels.find(incident.id)
        if label is None:
            label = Label(incident.id, incident.topic, incident.subject, (), incident.onset)
            self.labels.add(label)
        return label

    def _wait_s(self, incident: Incident) -> float:
        """Until it closes, or has stayed wrong for far longer than it did while it flapped."""
        if incident.state is State.CLEARING:
            return FLAPPING_S * (incident.is_flapping and not incident.is_answered)
        if not incident.is_owed or incident.topic == "link":
            return np.inf
        return min(max(FLAPPING_S, 2 * self.label_of(incident).seconds), REPEAT_S)


def _with_channels(label: Label, event: Event) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*label.channels, *(one["name"] for one in event["channels"])]))

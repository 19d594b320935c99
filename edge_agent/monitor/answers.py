"""Carries out an operator's answer, on the incidents that it is meant for."""

from difflib import get_close_matches

import numpy as np

from edge_agent.errors import InputError
from edge_agent.monitor.incident import Moment
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.policy import REPEAT_S, Incidents
from edge_agent.monitor.watches import Watches


class NothingToAnswer(InputError):
    pass


def answer(watches: Watches, verb: Author, incident_id: str | None) -> None:
    """Raises InputError to refuse it."""
    incidents, now = watches.incidents, watches.now
    if verb == "relearn":
        return _relearn(watches, incident_id)
    labels = (
        _meant(incidents, verb, now) if incident_id is None else [_named(incidents, incident_id)]
    )
    for label in labels:
        if verb == "restore":
            _check_is_change(label, verb)
        watches.of(label.topic).answer(verb, label, now)


def _relearn(watches: Watches, incident_id: str | None) -> None:
    """With no id it needs no incident, as it also follows planned work."""
    incidents, now, names = watches.incidents, watches.now, tuple(watches.events.channels)
    if watches.changes is None:
        raise InputError("the stream is still learning from its first readings")
    if incident_id is None:
        labels = [incidents.label_of(one) for one in incidents.open if one.topic != "limit"]
    else:
        labels = [_named(incidents, incident_id)]
        _check_is_change(labels[0], "relearn")
        names = labels[0].channels or names
    for label in labels:
        watches.of(label.topic).answer("relearn", label, now)
    watches.changes.relearn(np.isin(watches.events.channels, names))
    incidents.labels.add(
        Label("", "change", "", names, now, now, True, "relearn", notified_at=now.reading)
    )


def _check_is_change(label: Label, verb: Author) -> None:
    if label.topic != "change":
        raise InputError(f"{verb} is for a change of behaviour, and that incident is not one")


def _named(incidents: Incidents, incident_id: str) -> Label:
    """Any incident that is open or still in the log. Raises InputError."""
    incident = incidents.with_id(incident_id)
    label = incidents.label_of(incident) if incident else incidents.labels.find(incident_id)
    if label and incident_id:
        return label
    known = [one.id for one in incidents.labels.log if one.id] + [one.id for one in incidents.open]
    nearest = [one for one in known if one.startswith(incident_id)] or get_close_matches(
        incident_id[:64], known, n=1, cutoff=0
    )
    hint = f": did you mean {nearest[-1]!r}?" if nearest else ""
    raise InputError(f"there is no incident with the id {incident_id[:40]!r} to answer{hint}")


def _meant(incidents: Incidents, verb: Author, now: Moment) -> list[Label]:
    """For an answer with no id: what is open, or else closed within the day."""
    log = [one for one in incidents.labels.log if verb != "restore" or one.topic == "change"]
    log = [one for one in log if one.id or verb == "restore" or one.changes]
    recent = [one for one in log if one.end is None or one.has_ended_within(REPEAT_S, now)]
    if verb != "false-alarm":
        waiting = [one for one in recent if one.end is None and one.author == "agent"]
        # A limit takes no answer, but while one is open none may reach back to something older.
        if found := [one for one in waiting if one.topic != "limit"] or waiting:
            return found
        recent = [one for one in recent if one.topic == "change"]
    # Answering twice must not reach back to an older incident, which may be a true one.
    if last_reported := max(reversed(recent), key=lambda one: one.notified_at, default=None):
        return [last_reported]
    raise NothingToAnswer(
        "there is no incident to answer: none is open, or has closed within the day"
    )

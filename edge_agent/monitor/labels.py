"""The log of labels: all that a stream remembers of what was a fault, and what was normal.

Incidents and answers write to it. The watches and the refits read from it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from edge_agent.detectors.explain import Moved
from edge_agent.monitor.incident import Moment, Topic
from edge_agent.stored import bounded, stored

Author = Literal["agent", "accept", "false-alarm", "restore", "relearn"]

RECENT_S = 30 * 86400.0
FALSE_ALARM_LASTS = 3  # Times as long as the one that was answered.

_FALSE_ALARM_GROWS = 1.5  # Times as large.
_MOST_OF_EACH = 128


@dataclass
class Label:
    """An incident's channels and span of time. `end` is None while it is open.

    `changes` lead from normal to what the channels read. It began `count` times, and the longest
    of those that ended took `readings` and `seconds`. `notified_at` is a reading.
    """

    id: str = stored("id")
    topic: Topic = stored("topic")
    subject: str = stored("subject")
    channels: tuple[str, ...] = stored("channels")
    start: Moment = stored("start")
    end: Moment | None = stored("end", default=None)
    is_normal: bool = stored("is_normal", default=False)
    author: Author = stored("author", default="agent")
    changes: tuple[Moved, ...] = stored("changes", default=())
    count: int = bounded("count", 0, 2**53, default=1)
    readings: int | None = bounded("readings", 0, 2**53, default=None)
    seconds: float = bounded("seconds", 0, 1e200, default=0.0)
    notified_at: int = bounded("notified_at", 0, 2**53, default=0)

    def has_ended_within(self, seconds: float, now: Moment) -> bool:
        return self.end is not None and self.end.seconds_until(now) <= seconds


@dataclass
class Labels:
    """Oldest first."""

    log: tuple[Label, ...] = stored("log", default=())

    def find(self, incident_id: str) -> Label | None:
        return next((one for one in reversed(self.log) if one.id == incident_id), None)

    def add(self, label: Label) -> None:
        """Beyond a bound the oldest answer goes, or the two oldest faults become one span."""
        self.log += (label,)
        for is_normal in (True, False):
            ended = [one for one in self.log if one.end and one.is_normal == is_normal]
            if len(ended) > _MOST_OF_EACH:
                older, newer = ended[:2]
                self.log = tuple(one for one in self.log if one is not older)
                if not is_normal:
                    newer.start = min(older.start, newer.start, key=lambda one: one.reading)
                    newer.end = max(older.end, newer.end, key=lambda one: one.reading if one else 0)
                    newer.channels = tuple(dict.fromkeys(older.channels + newer.channels))

    def faults(self, topic: Topic, name: str, now: Moment) -> list[Label]:
        """The recent ones of this subject or channel, which nobody has answered."""
        return [
            one
            for one in self.log
            if (one.topic, one.author) == (topic, "agent")
            and name in (one.channels if topic == "change" else [one.subject])
            and (one.end is None or one.has_ended_within(RECENT_S, now))
        ]

    def normal(self, topic: Topic) -> list[Label]:
        return [one for one in self.log if one.is_normal and one.topic == topic]

    def is_accepted_state(self, moved: Moved, tolerance: float, recent: list[Label]) -> bool:
        """Whether it arrives where an answered or recent one began, or an accepted one led."""

        def arrives(distance: float) -> bool:
            return abs(distance) <= min(tolerance, abs(distance - moved.step) / 2)

        return any(
            known.kind == "shape"
            or arrives(known.departure_of(moved))
            or (label.author == "accept" and arrives(known.departure_of(moved) - known.step))
            for label, known in _like(moved, [*self.normal("change"), *recent])
            if label.author != "relearn" and (label.is_normal or known.kind != "shape")
        )

    def is_false_alarm(self, moved: Moved, readings: int) -> bool:
        """Whether it is no larger than one called false, or one that passed and was accepted."""
        for label, known in _like(moved, self.normal("change")):
            if label.readings is None:
                is_brief = label.author == "false-alarm"
            else:
                is_brief = readings <= FALSE_ALARM_LASTS * label.readings
            most = _FALSE_ALARM_GROWS * known.step**2
            steps = moved.step * known.step, known.departure_of(moved) * known.step
            if is_brief and (known.kind == "shape" or 0 <= min(steps) <= max(steps) <= most):
                return True
        return False

    def merge(self, other: Labels) -> None:
        """Put the labels that only `other` has before these. An upgrade finds some in each."""
        own = {one.id for one in self.log}
        self.log = (*(one for one in other.log if one.id and one.id not in own), *self.log)

    def forget_channels(self) -> None:
        self.log = tuple(one for one in self.log if one.topic in ("limit", "link"))


def _like(moved: Moved, labels: list[Label]) -> list[tuple[Label, Moved]]:
    pairs = ((one, known) for one in labels for known in one.changes)
    return [pair for pair in pairs if pair[1].is_like(moved) or _is_same_phase(pair[1], moved)]


def _is_same_phase(known: Moved, moved: Moved) -> bool:
    """Chance decides at which second of a plateau a cycle is furthest off, so its values tell."""
    is_alike = known.kind == moved.kind == "cycle" and known.channel == moved.channel
    apart = min(abs(moved.before - known.before), abs(moved.before - known.after))
    return is_alike and apart <= abs(known.step) / 2

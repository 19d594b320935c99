"""What the Monitor asks of each watch. They stand side by side, and share its `Incidents`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from edge_agent.monitor.incident import Event, Incident, Moment, Topic
from edge_agent.monitor.labels import Author, Label


class Transition(NamedTuple):
    """A fault that begins or ends `at` a reading.

    A watch finds these for a whole block. The Monitor calls `report` once `taken` readings of the
    block have passed the other watches too, so the events do not depend on the blocks.
    """

    taken: int
    at: Moment
    topic: Topic
    report: Callable[[], list[Event]]


class Description(NamedTuple):
    message: str
    channels: list[dict[str, Any]]


class Watch(Protocol):
    def channels(self, incident: Incident) -> list[dict[str, Any]]:
        """For the state: what is normal, and what they read now."""

    def describe(self, incident: Incident, at: Moment) -> Description:
        """For an event: that it goes on, or that it has cleared."""

    def answer(self, verb: Author, label: Label, now: Moment) -> None:
        """Carry out an operator's answer, or raise InputError."""

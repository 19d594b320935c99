"""A stream's events on their way out, and the alerts among them that are still open."""

from __future__ import annotations

from collections.abc import Iterable

from edge_agent.monitor.events import Event
from edge_agent.monitor.incident import Incident, Mark

_ALERTS = ("change", "stuck", "silent", "failing")


def incident_of(alert: Event) -> Incident:
    return Incident(str(alert.get("id")), "warning", Mark(0, None), 0, str(alert.get("message")))


class Alerts:
    def __init__(self) -> None:
        self.open: list[Event] = []  # The latest of each kind, oldest first.
        self._new: list[Event] = []

    def find(self, kind: str) -> Event | None:
        return next((alert for alert in self.open if alert.get("event") == kind), None)

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self._new.append(event)
            if event["event"] in _ALERTS:
                # An unanswered change shows again once a later silence is over.
                others = [alert for alert in self.open if alert.get("event") != event["event"]]
                self.open = [*others, event]
            elif event["event"] == "recovered":
                ended = event.get("related_id")
                self.open = [alert for alert in self.open if alert.get("id") != ended]

    def take_new(self) -> list[Event]:
        new, self._new = self._new, []
        return new

    def close_answered(self) -> None:
        """No answer mends a failing stream, so that alert stays."""
        self.open = [alert for alert in self.open if alert.get("event") == "failing"]

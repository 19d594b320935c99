"""A stream's mute, and the events that it holds back for its end."""

from __future__ import annotations

import math
import time
from collections.abc import Collection

from edge_agent.gateway.logs import log
from edge_agent.monitor.events import Event


class Mute:
    """`withheld` is what a person must still hear when it ends.

    That is the first event and the latest notifying one of each open incident, and the `recovered`
    of each that opened before the mute.
    """

    def __init__(self) -> None:
        self.withheld: list[Event] = []
        self._until = -math.inf  # On the monotonic clock.

    @property
    def left_s(self) -> float:
        return max(self._until - time.monotonic(), 0.0)

    @property
    def has_events_due(self) -> bool:
        return bool(self.withheld) and not self.left_s

    def set(self, duration_s: float) -> None:
        self._until = time.monotonic() + duration_s

    def let_through(self, events: list[Event]) -> list[Event]:
        """The events to print and publish now."""
        if not self.left_s:
            due, self.withheld = self.withheld, []
            return [*due, *events]
        for event in events:
            log.info("%s: muted: %s %r", event["stream"], event["event"], event["message"])
            self._withhold(event)
        return []

    def keep(self, open_ids: Collection[str]) -> None:
        """An incident that has been answered is no news."""
        self.withheld = [
            event
            for event in self.withheld
            if event["event"] == "recovered" or event.get("incident_id") in open_ids
        ]

    def _withhold(self, event: Event) -> None:
        incident_id = event.get("incident_id")
        others = [one for one in self.withheld if one.get("incident_id") != incident_id]
        opening = [one for one in self.withheld if one["id"] == incident_id]
        if event["event"] == "recovered":
            self.withheld = others if opening else [*others, event]
        elif event["id"] == incident_id or event["severity"] != "info":
            self.withheld = [*others, *opening, event]

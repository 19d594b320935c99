"""A stream's events on their way out, and the alert that stands for each open incident."""

from __future__ import annotations

from collections.abc import Collection

from edge_agent.monitor.events import Event
from edge_agent.monitor.incident import RANK


class Alerts:
    """`standing` has the gravest, then latest, notifying event of each incident, oldest first.

    One with no `incident_id` is from a release that kept no incidents. Only an answer ends it.
    """

    def __init__(self) -> None:
        self.standing: list[Event] = []
        self._new: list[Event] = []

    @property
    def failing(self) -> Event | None:
        return next((alert for alert in self.standing if alert["event"] == "failing"), None)

    @property
    def inherited(self) -> Event | None:
        """The latest such, which is the one that `gravest` may show."""
        return next((one for one in reversed(self.standing) if "incident_id" not in one), None)

    def add(self, events: list[Event]) -> None:
        for event in events:
            self._new.append(event)
            if event["event"] == "recovered":
                self.standing = self._without(event["incident_id"])
            elif event["severity"] != "info":
                own = [a for a in self.standing if a.get("incident_id") == event["incident_id"]]
                if all(_rank(alert) <= _rank(event) for alert in own):
                    self.standing = [*self._without(event["incident_id"]), event]

    def take_new(self) -> list[Event]:
        new, self._new = self._new, []
        return new

    def gravest(self, open_ids: Collection[str]) -> Event | None:
        return max(reversed(self._of(open_ids)), key=_rank, default=None)

    def keep(self, open_ids: Collection[str]) -> list[str]:
        """Gives the ids of the incidents that it has let go of."""
        before, self.standing = self.standing, self._of(open_ids)
        return [one["incident_id"] for one in before if one not in self.standing]

    def drop_inherited(self) -> None:
        self.standing = self._without(None)

    def _of(self, open_ids: Collection[str]) -> list[Event]:
        return [
            alert
            for alert in self.standing
            if "incident_id" not in alert or alert["incident_id"] in open_ids
        ]

    def _without(self, incident_id: str | None) -> list[Event]:
        return [alert for alert in self.standing if alert.get("incident_id") != incident_id]


def _rank(alert: Event) -> int:
    return RANK[alert["severity"]]

"""Builds every event. docs/events.md is the reference of their fields."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from edge_agent import clock
from edge_agent.budget import format_duration
from edge_agent.detectors.explain import Moved
from edge_agent.monitor.incident import Event, Incident, Moment, Severity, rounded
from edge_agent.monitor.watch import Description

__all__ = ["SCHEMA", "Event", "EventBuilder", "Moment"]

SCHEMA = 1


@dataclass
class EventBuilder:
    """Makes the events of one stream."""

    gateway: str
    stream: str
    detector: str
    channels: Sequence[str] = ()
    bundle: str | None = None  # Its checksum.

    def event(
        self, name: str, at: Moment, onset: Moment, what: Description, severity: Severity = "info"
    ) -> Event:
        return {
            "schema": SCHEMA,
            "id": os.urandom(16).hex(),  # Random, so that wiping the state cannot repeat one.
            "event": name,
            "severity": severity,
            "gateway": self.gateway,
            "stream": self.stream,
            "detector": self.detector,
            "bundle": self.bundle,
            "index": at.reading,
            "time": clock.timestamp(at.time_s),
            "onset_index": onset.reading,
            "onset_time": clock.timestamp(onset.time_s),
            "channels": what.channels,
            "message": what.message,
        }

    def recovered(self, at: Moment, back: Moment, what: Description, incident: Incident) -> Event:
        event = self.event("recovered", at, back, what)
        # A clock that was set back meanwhile leaves the duration unknown.
        duration_s = back.time_s - incident.onset.time_s
        is_known = duration_s >= 0
        event["message"] += f", after {format_duration(duration_s)}" if is_known else ""
        return event | {
            "incident_id": incident.id,
            "related_id": incident.id,
            "duration_s": round(float(duration_s), 3) if is_known else None,
        }

    def identify(self, moved: Moved) -> dict[str, Any]:
        """The fields that say which channel moved, and in what way."""
        entry: dict[str, Any] = {"name": self.channels[moved.channel], "kind": moved.kind}
        if moved.kind == "cycle":
            return entry | {"second": moved.moment_s}
        if predictors := [self.channels[at] for at in moved.predictors]:
            # `with` is text in every kind, as subscribers with typed fields rely on that.
            return entry | {"with": ", ".join(predictors), "predictors": predictors}
        return entry if moved.partner is None else entry | {"with": self.channels[moved.partner]}

    def entries(self, moved: Sequence[Moved]) -> list[dict[str, Any]]:
        return [
            self.identify(one) | {"before": rounded(one.before), "after": rounded(one.after)}
            for one in moved
        ]

"""Builds every event. docs/events.md is the reference of their fields."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import edge_agent.monitor.wording as wording
from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.budget import format_duration
from edge_agent.detectors.explain import Moved
from edge_agent.limits import Limit
from edge_agent.monitor.health import Notice
from edge_agent.monitor.incident import Event, Incident, Moment, Severity, rounded

__all__ = ["SCHEMA", "Event", "EventBuilder", "Moment"]

SCHEMA = 1


@dataclass
class EventBuilder:
    """Makes the events of one stream. An alert with no `incident` opens one of its own."""

    gateway: str
    stream: str
    detector: str
    channels: Sequence[str] = ()
    bundle: str | None = None  # Its checksum.

    def change(
        self,
        at: Moment,
        onset: Moment,
        moved: Sequence[Moved],
        severity: Severity,
        incident: Incident | None,
        region: Array | None = None,
    ) -> Event:
        message = wording.change(moved, self.channels)
        event = self._alert("change", at, onset, message, severity, incident)
        event["channels"] = self._entries(moved)
        if region is not None:
            event["region"] = {
                name: [rounded(low), rounded(high)]
                for name, (low, high) in zip(self.channels, region.tolist(), strict=True)
            }
        return event

    def change_over(
        self, at: Moment, back: Moment, moved: Sequence[Moved], incident: Incident
    ) -> Event:
        """Each of `moved` leads from the channel's worst value to its present one."""
        event = self._recovered(at, back, wording.back_to_normal(moved, self.channels), incident)
        event["channels"] = self._entries(moved)
        return event

    def relearned(
        self,
        at: Moment,
        onset: Moment,
        readings: int | None,
        related_id: str | None,
        incident_id: str | None,
    ) -> Event:
        """With no `readings`, the model from before an incident took the place of a new one."""
        message = "went back to the behaviour from before; watching again"
        if readings:
            message = f"learned the new behaviour from {readings} readings; watching again"
        references = {"related_id": related_id, "incident_id": incident_id}
        event = self._event("relearned", at, onset, message, "info")
        return event | {key: value for key, value in references.items() if value}

    def limit_crossed(self, at: Moment, onset: Moment, limit: Limit, value: float) -> Event:
        message = wording.limit_crossed(limit, value, at.time_s - onset.time_s)
        event = self._alert("change", at, onset, message, "critical", None)
        event["channels"] = [_limit_entry(limit, value)]
        return event

    def limit_over(
        self, at: Moment, back: Moment, limit: Limit, value: float, incident: Incident
    ) -> Event:
        event = self._recovered(at, back, wording.limit_over(limit, value), incident)
        event["channels"] = [_limit_entry(limit, value)]
        return event

    def channel_fault(self, at: Moment, onset: Moment, notice: Notice, severity: Severity) -> Event:
        """`stuck`, or `silent` for one channel."""
        name = self.channels[notice.channel]
        message = wording.channel_fault(notice, name)
        event = self._alert(notice.fault, at, onset, message, severity, None)
        entry: Event = {"name": name, "kind": notice.fault}
        if notice.fault == "stuck":
            entry |= {"before": rounded(notice.value), "after": rounded(notice.value)}
        event["channels"] = [entry]
        return event

    def channel_fault_over(self, at: Moment, notice: Notice, incident: Incident) -> Event:
        name = self.channels[notice.channel]
        event = self._recovered(at, at, wording.channel_fault(notice, name), incident)
        event["channels"] = [{"name": name, "kind": notice.fault}]
        return event

    def silence(
        self, at: Moment, idle_s: float, usual_s: float = 0.0, incident: Incident | None = None
    ) -> Event:
        """`at` has the last reading's index, but the time now. Up to `usual_s` it is `info`."""
        severity: Severity = "info" if idle_s < usual_s else "warning"
        message = f"no reading for {format_duration(idle_s)}"
        if usual_s:
            message += f"; this link {'often drops' if idle_s < usual_s else 'is usually back'}"
            message += "" if idle_s < usual_s else " by now"
        onset = Moment(at.reading, at.time_s - idle_s)
        return self._alert("silent", at, onset, message, severity, incident)

    def silence_over(self, at: Moment, incident: Incident) -> Event:
        return self._recovered(at, at, "readings are arriving again", incident)

    def failing(self, at: Moment, onset: Moment, cause: str) -> Event:
        """The agent's own code keeps failing on this stream, so nothing is being watched."""
        message = f"the stream is not being watched, as an internal error keeps recurring: {cause}"
        return self._alert("failing", at, onset, message, "warning", None)

    def failing_over(self, at: Moment, incident: Incident) -> Event:
        return self._recovered(at, at, "the stream is being watched again", incident)

    def identify(self, moved: Moved) -> dict[str, Any]:
        """The fields that say which channel moved, and in what way."""
        entry = {"name": self.channels[moved.channel], "kind": moved.kind}
        if predictors := [self.channels[at] for at in moved.predictors]:
            # `with` is text in every kind, as subscribers with typed fields rely on that.
            return entry | {"with": ", ".join(predictors), "predictors": predictors}
        return entry if moved.partner is None else entry | {"with": self.channels[moved.partner]}

    def _entries(self, moved: Sequence[Moved]) -> list[dict[str, Any]]:
        return [
            self.identify(one) | {"before": rounded(one.before), "after": rounded(one.after)}
            for one in moved
        ]

    def _alert(
        self,
        name: str,
        at: Moment,
        onset: Moment,
        message: str,
        severity: Severity,
        incident: Incident | None,
    ) -> Event:
        event = self._event(name, at, onset, message, severity)
        return event | {"incident_id": incident.id if incident else event["id"]}

    def _recovered(self, at: Moment, back: Moment, message: str, incident: Incident) -> Event:
        # A clock that was set back meanwhile leaves the duration unknown.
        duration_s = back.time_s - incident.onset.moment.time_s
        is_known = duration_s >= 0
        message += f", after {format_duration(duration_s)}" if is_known else ""
        return self._alert("recovered", at, back, message, "info", incident) | {
            "related_id": incident.id,
            "duration_s": round(float(duration_s), 3) if is_known else None,
        }

    def _event(
        self, name: str, at: Moment, onset: Moment, message: str, severity: Severity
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
            "channels": [],
            "message": message,
        }


def _limit_entry(limit: Limit, value: float) -> dict[str, Any]:
    sides = {"before": rounded(limit.value), "after": rounded(value)}
    return {"name": limit.channel, "kind": "limit", **sides, "limit": str(limit)}

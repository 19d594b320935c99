"""Builds every event. docs/events.md is the reference of their fields."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.budget import format_duration
from edge_agent.detectors.explain import Moved
from edge_agent.monitor.health import Notice
from edge_agent.monitor.wording import change_message, channel_fault_message

Event = dict[str, Any]

SCHEMA = 1


class Moment(NamedTuple):
    """A reading's index, and its time in seconds since 1970, or NaN."""

    reading: int
    time_s: float


def _rounded(value: float) -> float:
    return float(f"{value:.8g}") + 0.0


@dataclass(frozen=True)
class EventBuilder:
    """Makes the events of one stream. `related_id` is always the event that this one ends."""

    gateway: str
    stream: str
    detector: str
    channels: Sequence[str] = ()

    def change(
        self, at: Moment, onset: Moment, moved: Sequence[Moved], region: Array | None = None
    ) -> Event:
        event = self._event("change", at, onset, change_message(moved, self.channels))
        for one in moved:
            entry = {"name": self.channels[one.channel], "kind": one.kind}
            if one.partner is not None:
                entry["with"] = self.channels[one.partner]
            sides = {"before": _rounded(one.before), "after": _rounded(one.after)}
            event["channels"].append(entry | sides)
        if region is not None:
            event["region"] = {
                name: [_rounded(low), _rounded(high)]
                for name, (low, high) in zip(self.channels, region.tolist(), strict=True)
            }
        return event

    def relearned(self, at: Moment, onset: Moment, readings: int, related_id: str | None) -> Event:
        message = f"learned the new behaviour from {readings} readings; watching again"
        return self._event("relearned", at, onset, message, related_id)

    def channel_fault(
        self, at: Moment, onset: Moment, notice: Notice, related_id: str | None = None
    ) -> Event:
        """`stuck`, `silent` for one channel, or their `recovered`."""
        name = self.channels[notice.channel]
        kind = "recovered" if notice.ended else notice.fault
        event = self._event(kind, at, onset, channel_fault_message(notice, name), related_id)
        entry: Event = {"name": name, "kind": notice.fault}
        if kind == "stuck":
            entry |= {"before": _rounded(notice.value), "after": _rounded(notice.value)}
        event["channels"].append(entry)
        return event

    def silence(self, at: Moment, idle_s: float) -> Event:
        """`at` has the index of the last reading, and the present time."""
        onset = Moment(at.reading, at.time_s - idle_s)
        return self._event("silent", at, onset, f"no reading for {format_duration(idle_s)}")

    def silence_over(self, at: Moment, related_id: str | None) -> Event:
        return self._event("recovered", at, at, "readings are arriving again", related_id)

    def failing(self, at: Moment, onset: Moment, cause: str) -> Event:
        """The agent's own code keeps failing on this stream, so nothing is being watched."""
        message = f"the stream is not being watched, as an internal error keeps recurring: {cause}"
        return self._event("failing", at, onset, message)

    def failing_over(self, at: Moment, related_id: str | None) -> Event:
        return self._event("recovered", at, at, "the stream is being watched again", related_id)

    def _event(
        self, name: str, at: Moment, onset: Moment, message: str, related_id: str | None = None
    ) -> Event:
        event = {
            "schema": SCHEMA,
            "id": os.urandom(16).hex(),  # Random, so that wiping the state cannot repeat one.
            "event": name,
            "gateway": self.gateway,
            "stream": self.stream,
            "detector": self.detector,
            "index": at.reading,
            "time": clock.timestamp(at.time_s),
            "onset_index": onset.reading,
            "onset_time": clock.timestamp(onset.time_s),
            "channels": [],
            "message": message,
        }
        if related_id:
            event["related_id"] = related_id
        return event

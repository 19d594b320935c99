"""An event that a person is to hear of, with what its wording needs from the stream."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from edge_agent.monitor.events import Event


class Notice(NamedTuple):
    """`family` is the stream's table in the config, if that has a stream for each device.

    `units` and `normal` are by channel. A normal range is its low and its high end. The stream
    has `open_alerts` incidents open that have notified.
    """

    event: Event
    title: str
    family: str
    units: dict[str, str]
    normal: dict[str, list[float]]
    open_alerts: int

    @property
    def stream(self) -> str:
        return self.event["stream"]

    @property
    def is_all_clear(self) -> bool:
        return self.event["event"] == "recovered"

    @property
    def is_critical(self) -> bool:
        return self.event["severity"] == "critical"

    @property
    def is_about_link(self) -> bool:
        """Whether the whole stream has fallen silent, or is back from that."""
        return self.event["event"] in ("silent", "recovered") and not self.event["channels"]

    @property
    def silence_s(self) -> float:
        """How long that silence has lasted, or 0."""
        end, start = self.event["time"], self.event["onset_time"]
        if not (self.is_about_link and end and start):
            return 0.0
        if self.is_all_clear:
            return self.event.get("duration_s") or 0.0
        return (datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds()

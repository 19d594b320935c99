"""An event that a person is to hear of, with what its wording needs from the stream."""

from __future__ import annotations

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

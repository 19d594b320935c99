"""Counts events as a person meets them: the alerts, and the incidents that they are of."""

from collections.abc import Sequence

from edge_agent.monitor.events import Event
from edge_agent.parsing.text import counted


def notifies(event: Event) -> bool:
    return bool(event["severity"] != "info")


def is_of_a_limit(event: Event) -> bool:
    return any(channel["kind"] == "limit" for channel in event["channels"])


def notified_incidents(events: Sequence[Event]) -> dict[str, Event | None]:
    """The id of each incident that notified, with its `recovered` if it has ended."""
    ends = {event["incident_id"]: event for event in events if event["event"] == "recovered"}
    return {one["incident_id"]: ends.get(one["incident_id"]) for one in filter(notifies, events)}


def summary(events: Sequence[Event], readings: int) -> str:
    ends = list(notified_incidents(events).values())
    if not ends:
        return f"No alert in {readings:,} readings."
    count, still_open = sum(map(notifies, events)), ends.count(None)
    outcome = f"{still_open} still open at the end" if still_open else "none still open"
    return (
        f"{counted(count, 'alert')} in {readings:,} readings, "
        f"of {counted(len(ends), 'incident')}, {outcome}."
    )

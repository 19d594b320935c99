"""A stream's latest events, and when each of its incidents began and ended."""

from __future__ import annotations

import itertools

from edge_agent.gateway.storage.closings import Closing
from edge_agent.gateway.storage.reader import StateReader, Summary, concerns, now_of
from edge_agent.pages.axes import seconds_of
from edge_agent.pages.incidents import IncidentRecord, records_of

_MOST_EVENTS = 2000


class IncidentTimeline:
    """`events` are newest first. It `is_cut` if there are older ones."""

    def __init__(self, reader: StateReader, summary: Summary) -> None:
        records = reader.past(summary["stream"], newest_first=True)
        past = list(itertools.islice(records, _MOST_EVENTS))
        self.is_cut = next(records, None) is not None
        self.events = [one for one in past if not isinstance(one, Closing)]
        self.closings = {one.incident_id: one for one in past if isinstance(one, Closing)}
        self.records = {record.id: record for record in records_of(reversed(self.events))}
        self.open = {one["id"]: one for one in concerns(summary)}
        self._now_s = now_of(summary)

    def extent_s(self, record: IncidentRecord) -> tuple[float, float]:
        first, end = record.events[0], record.end
        start_s = self._seconds(first["onset_time"] or first["time"])
        if record.id in self.open:
            start_s, end_s = self._seconds(self.open[record.id]["since"]), self._now_s
        elif end:
            end_s = self._seconds(end["onset_time"])
            # An incident may have begun before the onset of its first event.
            start_s = start_s if end.get("duration_s") is None else end_s - end["duration_s"]
        elif record.id in self.closings:
            end_s = self.closings[record.id].time_s
        else:  # An earlier release kept no closings.
            end_s = self._seconds(record.events[-1]["time"])
        return start_s, max(end_s, start_s)

    def _seconds(self, stamp: str | None) -> float:
        return seconds_of(stamp) if stamp else self._now_s

"""That an incident has closed with no event. It is kept among the past events, and never sent."""

from __future__ import annotations

import json
import time
from typing import Any, NamedTuple, Self

from edge_agent.gateway.storage.database import PastEvent

_KEY = "closing"  # No event has this field.


class Closing(NamedTuple):
    """`time_s` is by the stream's clock. With no `answer`, a new bundle or config closed it."""

    incident_id: str
    time_s: float
    answer: str | None

    def as_row(self, stream: str) -> PastEvent:
        payload = json.dumps({_KEY: self._asdict()}).encode()
        return PastEvent(f"{_KEY} {self.incident_id}", stream, self.time_s, time.time(), payload)

    @classmethod
    def in_record(cls, record: dict[str, Any]) -> Self | None:
        return cls(**record[_KEY]) if _KEY in record else None

"""`silent` and `recovered` for a stream that has no Monitor yet, as it is still gathering.

A slow sensor takes days to send the readings of its first fit, and may die in them.
"""

from __future__ import annotations

import os
import time

import numpy as np

from edge_agent import clock
from edge_agent.budget import format_duration
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.monitor.events import SCHEMA, Event

# So few readings say little about the sensor's pauses.
_SHORTEST_S = 3600.0
_WITH_NO_PACE_S = 86400.0


def is_too_long(idle_s: float, backlog: Backlog, silent_after_s: float | None) -> bool:
    if silent_after_s or idle_s < _SHORTEST_S:
        return idle_s >= (silent_after_s or _SHORTEST_S)
    _, limit_s = clock.rhythm(np.frombuffer(bytes(backlog.times), "<f8"))
    return idle_s >= (limit_s or _WITH_NO_PACE_S)


def begin(names: dict[str, str], readings: int, idle_s: float) -> Event:
    message = f"no reading for {format_duration(idle_s)}"
    return _event("silent", names, max(readings - 1, 0), idle_s) | {"message": message}


def end(names: dict[str, str], readings: int, silence: Event) -> Event:
    fields = {"message": "readings are arriving again", "related_id": silence.get("id")}
    return _event("recovered", names, readings, 0) | fields


def _event(kind: str, names: dict[str, str], index: int, since_s: float) -> Event:
    now = time.time()
    head = {"schema": SCHEMA, "id": os.urandom(16).hex(), "event": kind, **names}
    onset = {"onset_index": index, "onset_time": clock.timestamp(now - since_s)}
    return {**head, "index": index, "time": clock.timestamp(now), **onset, "channels": []}

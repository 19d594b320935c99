"""Keeps a stream's limits and its link watched after an internal error in its other watches.

`Watches` isolates an error of the detector itself. This is for one anywhere else.
"""

from __future__ import annotations

from copy import copy
from typing import Any

from edge_agent.arrays import Array
from edge_agent.monitor.events import Event
from edge_agent.monitor.incident import Incident
from edge_agent.monitor.watches import Watches


class Checkpoint:
    """Taken before each block, as an update that raises loses the events that it had made."""

    def __init__(self, watches: Watches) -> None:
        self._watches = watches
        self._limits = tuple(map(copy, watches.limits.states))
        self._open = tuple(map(copy, watches.incidents.open))
        self._labels = watches.incidents.labels.log
        self._counts = watches.history.count, watches.change_count

    def retest(self, values: Array, times: Array) -> list[Event]:
        """Roll back, and hold the block to the limits alone. The other watches start afresh."""
        watches, (first, changes) = self._watches, self._counts
        watches.limits.states, watches.change_count = self._limits, changes
        watches.incidents.open, watches.incidents.labels.log = self._open, self._labels
        watches.history.count, watches.history.held = first, 0
        for incident in self._open:
            if not _needs_no_bundle(incident):
                watches.incidents.close(incident, watches.now)
        watches.health = watches.changes = None
        try:
            return watches.update(values, times)
        finally:
            watches.history.count, watches.history.held = first + len(times), 0
            if watches.bundle:
                watches.set_bundle(watches.bundle)


def plain_status(watches: Watches) -> dict[str, Any]:
    """In place of a `Watches.status` that raises. It asks nothing of the watches themselves."""
    shown = (one for one in watches.incidents.open if not one.is_answered)
    return {
        "state": "watching" if watches.bundle else "learning",
        "progress": 1.0,
        "bundle": watches.events.bundle,
        "score": 0.0,
        "readings": watches.history.count,
        "changes": watches.change_count,
        "relearnings": 0,
        "silent": watches.silence.active is not None,
        "stuck": [],
        "incidents": [one.status([]) for one in shown],
    }


def _needs_no_bundle(incident: Incident) -> bool:
    return incident.topic in ("limit", "link")

"""Holds readings to the user's limits. It needs no bundle, and no learning changes it.

A limit opens an incident once it has been exceeded for its time. The incident
closes with hysteresis: when the value is inside by more than its own noise, or has stayed inside
for long.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.clock import LATEST_TIME_S
from edge_agent.limits import Limit
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Mark, Moment, known_time, rounded
from edge_agent.stored import bounded, stored

_RECENT = 32
_DEADBAND = 3.0  # In median differences between readings: about three deviations of the noise.
_CLEARLY_INSIDE = 3  # Readings in a row.
_LONG_INSIDE = 64


@dataclass
class LimitState:
    """A run is the readings in a row on the side that would open the incident, or close it.

    `run_s` adds up the steps of the clock in the run, so that setting it back does no harm.
    """

    limit: Limit = stored("limit")
    incident: Incident | None = stored("incident", default=None)
    run: int = bounded("run", 0, 2**53, default=0)
    is_broken: bool = stored("is_broken", default=False)
    run_start: Mark = stored("run_start", default=Mark(0, None))
    run_s: float = bounded("run_s", 0, 1e30, default=0.0)
    last_time_s: float | None = bounded("last_time_s", 0, LATEST_TIME_S, default=None)
    clearly_inside: int = bounded("clearly_inside", 0, 2**53, default=0)
    recent: tuple[float, ...] = bounded("recent", -LARGEST_READING, LARGEST_READING, default=())


class LimitWatch:
    """`states` are from an earlier run. Those of limits that are no longer set are dropped."""

    def __init__(
        self,
        limits: Sequence[Limit],
        events: EventBuilder,
        period_s: float | None = None,
        states: Sequence[LimitState] = (),
    ) -> None:
        for limit in limits:
            limit.check(events.channels)
        known = {state.limit: state for state in states}
        self.states = tuple(
            known.get(limit) or LimitState(limit) for limit in dict.fromkeys(limits)
        )
        self._events = events
        self._period_s = period_s or 0.0

    def update(self, first: int, values: Array, times: Array) -> list[Event]:
        """Take (readings, channels) from the index `first` on, with NaN for a missing value."""
        events = []
        for state in self.states:
            column = values[:, self._events.channels.index(state.limit.channel)]
            excess = state.limit.excess(column)
            exceeded = state.limit.is_exceeded(excess)
            if not (state.incident or state.run or exceeded.any()):
                latest = column[~np.isnan(column)][-_RECENT:].tolist()
                state.recent = (*state.recent, *latest)[-_RECENT:]
                continue
            for row in np.flatnonzero(~np.isnan(column)).tolist():
                state.recent = (*state.recent[1 - _RECENT :], float(column[row]))
                at = Moment(first + row, float(times[row]))
                events += self._step(state, at, bool(exceeded[row]), float(excess[row]))
        return sorted(events, key=lambda event: event["index"])

    def incidents(self) -> list[dict[str, Any]]:
        return [
            state.incident.status("change", [_entry(state)])
            for state in self.states
            if state.incident
        ]

    def _step(self, state: LimitState, at: Moment, exceeded: bool, excess: float) -> list[Event]:
        if exceeded == bool(state.incident):
            # One wrong reading, such as a thermometer's glitch, does not start the time afresh.
            state.is_broken = bool(state.run and not state.incident and not state.is_broken)
            state.run, state.clearly_inside = state.run * state.is_broken, 0
            return []
        state.is_broken = False
        start = self._extend_run(state, at)
        value = state.recent[-1]
        if state.incident is None:
            if state.run_s < state.limit.for_s:
                return []
            event = self._events.limit_crossed(at, start, state.limit, value)
            state.incident = Incident.opened_by(event, start)
        else:
            deadband = _DEADBAND * median_of(np.abs(np.diff(state.recent)))
            state.clearly_inside = state.clearly_inside + 1 if -excess >= deadband else 0
            if state.clearly_inside < _CLEARLY_INSIDE and state.run < _LONG_INSIDE:
                return []
            event = self._events.limit_over(at, start, state.limit, value, state.incident)
            state.incident = None
        state.run = state.clearly_inside = 0
        return [event]

    def _extend_run(self, state: LimitState, at: Moment) -> Moment:
        """Count this reading, and give the first of its run."""
        time_s = known_time(at.time_s)
        if not state.run:
            state.run_start, state.run_s = Mark.of(at), 0.0
        elif time_s is None or state.last_time_s is None:
            state.run_s += self._period_s
        else:
            state.run_s += max(time_s - state.last_time_s, 0.0)
        state.run, state.last_time_s = state.run + 1, time_s
        return state.run_start.moment


def _entry(state: LimitState) -> dict[str, Any]:
    limit = state.limit
    present = rounded(state.recent[-1]) if state.recent else None
    sides = {"normal": rounded(limit.value), "present": present}
    return {"name": limit.channel, "kind": "limit", **sides, "limit": str(limit)}

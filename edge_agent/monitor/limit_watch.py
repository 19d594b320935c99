"""Holds readings to the user's limits. It needs no bundle, and no learning changes it.

A limit is crossed once it has been exceeded for its time. It is back with hysteresis: when the
value is inside by more than its own noise, or has stayed inside for long.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.errors import InputError
from edge_agent.limits import Limit
from edge_agent.monitor import wording
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Moment, State, rounded
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.policy import Incidents
from edge_agent.monitor.watch import Description, Signal
from edge_agent.stored import bounded, optional, stored

RECENT = 32
DEADBAND = 3.0  # In median differences between readings: about three deviations of the noise.
CLEARLY_INSIDE = 3  # Readings in a row. Twice `RECENT` that are inside at all do as well.


@dataclass
class LimitState:
    """A run is the readings in a row on the side that would cross the limit, or come back.

    `run_s` adds up the steps of the clock in the run, so that setting it back does no harm.
    """

    limit: Limit = stored("limit")
    run_start: Moment = stored("run_start")
    last_time_s: float = optional("last_time_s", 0, 1e200)
    is_crossed: bool = stored("is_crossed", default=False)
    run: int = bounded("run", 0, 2**53, default=0)
    is_broken: bool = stored("is_broken", default=False)
    run_s: float = bounded("run_s", 0, 1e30, default=0.0)
    clearly_inside: int = bounded("clearly_inside", 0, 2**53, default=0)
    recent: tuple[float, ...] = bounded("recent", -LARGEST_READING, LARGEST_READING, default=())


class LimitWatch:
    def __init__(self, events: EventBuilder, incidents: Incidents) -> None:
        self.states: tuple[LimitState, ...] = ()
        self.period_s = 0.0  # What a reading with no time counts for.
        self._events, self._incidents = events, incidents
        self._block: tuple[int, Array] = 0, np.zeros((0, 0))

    def set_limits(self, limits: Sequence[Limit], now: Moment) -> list[Limit]:
        """Gives those that are no longer set, and whose incident that has closed."""
        known = {state.limit: state for state in self.states}
        self.states = tuple(
            known.pop(one, LimitState(one, now, math.nan)) for one in dict.fromkeys(limits)
        )
        closed = []
        for limit in known:
            if incident := self._incidents.find("limit", str(limit)):
                self._incidents.close(incident, now)
                closed.append(limit)
        return closed

    def scan(self, first: int, values: Array, times: Array) -> list[Signal]:
        """Take (readings, channels) from the index `first` on, with NaN for a missing value."""
        signals = []
        if self.states:
            self._block = first, values.copy()
        for state in self.states:
            column = values[:, self._events.channels.index(state.limit.channel)]
            excess = state.limit.excess(column)
            exceeded = state.limit.is_exceeded(excess)
            if not (state.is_crossed or state.run or exceeded.any()):
                latest = column[~np.isnan(column)][-RECENT:].tolist()
                state.recent = (*state.recent, *latest)[-RECENT:]
                continue
            for row in np.flatnonzero(~np.isnan(column)).tolist():
                state.recent = (*state.recent[1 - RECENT :], float(column[row]))
                at = Moment(first + row, float(times[row]))
                if self._turns(state, at, bool(exceeded[row]), float(excess[row])):
                    state.is_crossed = not state.is_crossed
                    report = self._cross if state.is_crossed else self._come_back
                    signals.append(
                        Signal(
                            row + 1, at, "limit", partial(report, state.limit, state.run_start, at)
                        )
                    )
        return signals

    def channels(self, incident: Incident) -> list[dict[str, Any]]:
        state = self._state_of(incident)
        present = rounded(state.recent[-1]) if state.recent else None
        return [_entry(state.limit, normal=rounded(state.limit.value), present=present)]

    def describe(self, incident: Incident, at: Moment) -> Description:
        since = None if incident.state is State.CLEARED else incident.since
        return self._describe(self._state_of(incident).limit, at, since)

    def answer(self, verb: Author, label: Label, now: Moment) -> None:
        raise InputError(
            "that incident is a limit of yours, which no answer moves: change the limit"
        )

    def _state_of(self, incident: Incident) -> LimitState:
        return next(one for one in self.states if str(one.limit) == incident.subject)

    def _describe(self, limit: Limit, at: Moment, crossed_since: Moment | None) -> Description:
        first, values = self._block
        value = float(values[at.reading - first, self._events.channels.index(limit.channel)])
        message = wording.limit_over(limit, value)
        if crossed_since:
            # By its hysteresis a limit is still crossed when one reading is just inside.
            value = value if limit.is_exceeded(limit.excess(np.array(value))) else math.nan
            message = wording.limit_crossed(limit, value, at.time_s - crossed_since.time_s)
        after = None if math.isnan(value) else rounded(value)
        return Description(message, [_entry(limit, before=rounded(limit.value), after=after)])

    def _cross(self, limit: Limit, onset: Moment, at: Moment) -> list[Event]:
        event = self._events.event(
            "change", at, onset, self._describe(limit, at, onset), "critical"
        )
        return [self._incidents.report(event, "limit", str(limit), onset, at)]

    def _come_back(self, limit: Limit, since: Moment, at: Moment) -> list[Event]:
        self._incidents.report_end("limit", str(limit), since)
        return []

    def _turns(self, state: LimitState, at: Moment, exceeded: bool, excess: float) -> bool:
        """Whether this reading crosses the limit, or brings it back."""
        if exceeded == state.is_crossed:
            # One wrong reading, such as a thermometer's glitch, does not start the time afresh.
            state.is_broken = bool(state.run and not state.is_crossed and not state.is_broken)
            state.run, state.clearly_inside = state.run * state.is_broken, 0
            return False
        if not state.run:
            state.run_start, state.run_s = at, 0.0
        else:
            step_s = at.time_s - state.last_time_s
            state.run_s += self.period_s if math.isnan(step_s) else max(step_s, 0.0)
        state.run, state.last_time_s, state.is_broken = state.run + 1, at.time_s, False
        if state.is_crossed:
            deadband = DEADBAND * median_of(np.abs(np.diff(state.recent)))
            state.clearly_inside = state.clearly_inside + 1 if -excess >= deadband else 0
            if state.clearly_inside < CLEARLY_INSIDE and state.run < 2 * RECENT:
                return False
        elif state.run_s < state.limit.for_s:
            return False
        state.run = state.clearly_inside = 0
        return True


def _entry(limit: Limit, **values: float | None) -> dict[str, Any]:
    return {"name": limit.channel, "kind": "limit", **values, "limit": str(limit)}

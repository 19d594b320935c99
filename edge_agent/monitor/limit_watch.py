"""Holds readings to the user's limits. It needs no bundle, and no learning changes it.

A value holds until the next one. A limit is crossed once it has been exceeded for its time, with
or without a further reading. It is back with hysteresis: when the value is inside by more than its
own noise, or has stayed inside for long.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.errors import InputError
from edge_agent.limits import Limit
from edge_agent.monitor import wording
from edge_agent.monitor.deadline import Deadline
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Moment, State, rounded
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.policy import Incidents
from edge_agent.monitor.watch import Description, Transition
from edge_agent.stored import bounded, optional, stored

RECENT = 32
DEADBAND = 3.0  # In median differences between readings: about three deviations of the noise.
CLEARLY_INSIDE = 3  # Readings in a row. Twice `RECENT` that are inside at all do as well.

# With no further reading, a value is back once it has been far inside, or inside, for so long.
_FAR_INSIDE_S, _INSIDE_S = 60.0, 4 * 3600.0
_FAR = 4 * DEADBAND  # In median differences between readings on one side of the limit.
# A glitch is contradicted by the next regular reading, or within this share of the limit's time.
_GLITCH_SHARE, _LONGEST_GLITCH_S = 0.05, 600.0
# Readings are regular if the intervals between the last few differ by no more than this factor.
_RECENT_TIMES, _JITTER = 4, 1.5
_HEARTBEAT_S = 90.0  # A true/false field that repeats more slowly reports its changes at once.


@dataclass
class LimitState:
    """A run is the readings in a row on the side that would cross the limit, or come back.

    `run_s` adds up the steps of the clock in the run, so that setting it back does no harm. It
    counts up to `last_time_s`. `recent_times` are those of the last few of the `recent` values.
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
    recent_times: tuple[float, ...] = bounded("recent_times", 0, 1e200, default=())

    @property
    def interval_s(self) -> float:
        """Between its readings if they are regular, or else 0."""
        steps = [later - earlier for earlier, later in pairwise(self.recent_times)]
        if len(steps) < _RECENT_TIMES - 1 or not 0 < max(steps) <= _JITTER * min(steps):
            return 0.0
        return 0.0 if max(steps) > _HEARTBEAT_S and set(self.recent) <= {0, 1} else max(steps)

    @property
    def is_far_from_limit(self) -> bool:
        """Whether noise alone could not have carried its latest value so far."""
        recent = np.array(self.recent)
        sides = self.limit.is_exceeded(self.limit.excess(recent))
        # Steps across the limit are left out: a door makes no others, and they are no noise.
        steps = np.abs(np.diff(recent))[sides[1:] == sides[:-1]]
        noise = median_of(steps) if len(steps) else 0.0
        return bool(self.recent) and abs(self.recent[-1] - self.limit.value) >= _FAR * noise

    @property
    def turns_after_s(self) -> float:
        """How long after `last_time_s` it is crossed, or back, if no reading comes."""
        if not self.run or self.is_broken:
            return math.inf
        if not self.is_crossed:
            return max(self.limit.for_s - self.run_s, 0.0)
        # Regular readings get the time to decide it by their number.
        interval_s = self.interval_s
        left_s = max(_INSIDE_S, 2 * RECENT * interval_s) - self.run_s
        if self.is_far_from_limit:
            wait_s = max(_FAR_INSIDE_S, (CLEARLY_INSIDE - 0.5) * interval_s)
            left_s = min(left_s, wait_s - self._held_s(self.last_time_s))
        return max(left_s, 0.0)

    def remember(self, values: list[float], times: list[float]) -> None:
        self.recent = (*self.recent, *values)[-RECENT:]
        known = (one for one in times if not math.isnan(one))
        self.recent_times = (*self.recent_times, *known)[-_RECENT_TIMES:]

    def take(self, at: Moment, value: float, exceeded: bool, excess: float) -> bool:
        """Whether this reading crosses the limit, or brings it back."""
        if self.is_broken:
            soon_s = min(_GLITCH_SHARE * self.limit.for_s, _LONGEST_GLITCH_S)
            if self._held_s(at.time_s) > max(soon_s, _JITTER * self.interval_s):
                self.run = 0
        self.remember([value], [at.time_s])
        if exceeded == self.is_crossed:
            # One wrong reading, such as a thermometer's glitch, does not start the time afresh.
            self.is_broken = bool(self.run and not self.is_crossed and not self.is_broken)
            self.run, self.clearly_inside = self.run * self.is_broken, 0
            return False
        if not self.run:
            self.run_start, self.run_s = at, 0.0
        self.run, self.is_broken = self.run + 1, False
        if not self.is_crossed:
            return self.run_s >= self.limit.for_s
        deadband = DEADBAND * median_of(np.abs(np.diff(self.recent)))
        self.clearly_inside = self.clearly_inside + 1 if -excess >= deadband else 0
        return self.clearly_inside >= CLEARLY_INSIDE or self.run >= 2 * RECENT

    def _held_s(self, time_s: float) -> float:
        """The age of its latest value, or 0 if that is not known."""
        held_s = time_s - self.recent_times[-1] if self.recent_times else 0.0
        return held_s if held_s > 0 else 0.0


class LimitWatch:
    def __init__(self, events: EventBuilder, incidents: Incidents) -> None:
        self.states: tuple[LimitState, ...] = ()
        self.period_s = 0.0  # What a reading with no time counts for.
        self._events, self._incidents = events, incidents
        # A scan runs ahead of its events. These are the values that they need, from an index on.
        self._scanned: dict[Limit, tuple[int, Array]] = {}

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

    def scan(
        self, first: int, values: Array, times: Array
    ) -> tuple[list[Transition], dict[int, list[Deadline]]]:
        """Take (readings, channels) from the index `first` on, with NaN for a missing value.

        Gives what happens at a reading, and for each row what falls due in the gap before it.
        """
        signals: list[Transition] = []
        deadlines: dict[int, list[Deadline]] = {}
        self._scanned = {}
        for state in self.states:
            column = values[:, self._events.channels.index(state.limit.channel)]
            excess = state.limit.excess(column)
            exceeded = state.limit.is_exceeded(excess)
            earlier = state.recent[-1:] or (math.nan,)
            self._scanned[state.limit] = first - 1, np.concatenate([earlier, column])
            if not (state.is_crossed or state.run or exceeded.any()):
                known = ~np.isnan(column)
                state.remember(column[known].tolist(), times[known].tolist())
                state.last_time_s = float(times[-1])
                continue
            for row, (value, time_s) in enumerate(np.column_stack([column, times]).tolist()):
                step_s, at = time_s - state.last_time_s, Moment(first + row, time_s)
                if deadline := self._expire(state, step_s):
                    deadlines.setdefault(row, []).append(deadline)
                if state.run:
                    state.run_s += self.period_s if math.isnan(step_s) else max(step_s, 0.0)
                state.last_time_s = time_s
                if not math.isnan(value) and state.take(
                    at, value, bool(exceeded[row]), float(excess[row])
                ):
                    signals.append(Transition(row + 1, at, "limit", partial(self._turn(state), at)))
        return signals, deadlines

    def step_clock(self, time_s: float, gap_s: float, step_s: float) -> None:
        """The next reading has this time: the last one's, plus `gap_s` that passed and a step."""
        for state in self.states:
            state.run_s += gap_s * bool(state.run)
            state.run_start = Moment(state.run_start.reading, state.run_start.time_s + step_s)
            state.recent_times = tuple(max(one + step_s, 0.0) for one in state.recent_times)
            state.last_time_s = time_s

    def expire(self, gap_s: float) -> list[Deadline]:
        """Turn those that fall due within this time of the latest reading. Report each one."""
        return [one for state in self.states if (one := self._expire(state, gap_s))]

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
        value = self._value_at(limit, at.reading)
        message = wording.limit_over(limit, value)
        if crossed_since:
            # By its hysteresis a limit is still crossed when one reading is just inside.
            value = value if limit.is_exceeded(limit.excess(np.array(value))) else math.nan
            message = wording.limit_crossed(limit, value, at.time_s - crossed_since.time_s)
        after = None if math.isnan(value) else rounded(value)
        return Description(message, [_entry(limit, before=rounded(limit.value), after=after)])

    def _value_at(self, limit: Limit, reading: int) -> float:
        """The latest that is not missing."""
        if limit in self._scanned:
            first, values = self._scanned[limit]
            values = values[: reading + 1 - first]
        else:
            values = np.array(next(one.recent for one in self.states if one.limit == limit))
        known = values[~np.isnan(values)]
        return float(known[-1]) if len(known) else math.nan

    def _expire(self, state: LimitState, gap_s: float) -> Deadline | None:
        after_s = state.turns_after_s
        return Deadline(after_s, self._turn(state)) if after_s < gap_s else None

    def _turn(self, state: LimitState) -> Callable[[Moment], list[Event]]:
        """Gives what reports it."""
        state.is_crossed, state.run, state.clearly_inside = not state.is_crossed, 0, 0
        report = self._cross if state.is_crossed else self._come_back
        return partial(report, state.limit, state.run_start)

    def _cross(self, limit: Limit, onset: Moment, at: Moment) -> list[Event]:
        event = self._events.event(
            "change", at, onset, self._describe(limit, at, onset), "critical"
        )
        return [self._incidents.report(event, "limit", str(limit), onset, at)]

    def _come_back(self, limit: Limit, since: Moment, at: Moment) -> list[Event]:
        self._incidents.report_end("limit", str(limit), since)
        return []


def _entry(limit: Limit, **values: float | None) -> dict[str, Any]:
    return {"name": limit.channel, "kind": "limit", **values, "limit": str(limit)}

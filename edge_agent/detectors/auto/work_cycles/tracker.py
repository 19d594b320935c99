"""Cuts a stream into cycles, and tests each one as it ends.

A point alarms when it is too far from the usual cycle, on one side, in two cycles in a row. A
channel's level may wander, so that is taken out first, as far as it did in the recording.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from edge_agent.arrays import Array, mean_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.family import Test
from edge_agent.detectors.auto.work_cycles.alignment import Geometry, level_of
from edge_agent.detectors.auto.work_cycles.trigger import Trigger
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import CycleCurves, Finding, Moved
from edge_agent.detectors.recovery import STILL_OFF, Comparison
from edge_agent.stored import bounded, shaped, stored

_FAR = 10 * c.OFF
_NEVER = 2**53
_SETTLED = 4  # Cycles after a `relearn`. The first may be broken off, or of the old shape.


@dataclass(frozen=True)
class WorkCycle:
    """The arrays have a row for each of `channels`, which are those that follow the cycle.

    A cycle may be `wander` off in level, and then `tolerance` off at each point. `longest_wait`
    and `overdue` count the readings from one start to the next.
    """

    trigger: Trigger = stored("trigger")
    length: int = bounded("length", c.WORK_SHORTEST, c.WORK_LONGEST)
    period_s: float = bounded("period_s", 1e-9, c.WORK_LONGEST_S)
    lead: int = bounded("lead", 0, c.WORK_POINTS // 2)
    channels: Array = shaped("channels", "cyclic", dtype=np.int64, low=0, high=2**16)
    usual: Array = shaped("usual", "cyclic, points", low=-_FAR, high=_FAR)
    tolerance: Array = shaped("tolerance", "cyclic, points", dtype=np.float32, low=0, high=_FAR)
    wander: Array = shaped("wander", "cyclic", low=0, high=_FAR)
    weights: Array = shaped("weights", "cyclic", low=0, high=1e100)
    longest_wait: int = bounded("longest_wait", 1, _NEVER)
    overdue_after: float = bounded("overdue_after", 1, _NEVER)  # Times the longest wait.

    def __post_init__(self) -> None:
        if self.usual.shape[1] != len(self.geometry.offsets) or 2 * self.lead > self.usual.shape[1]:
            raise ValueError("its work cycle does not suit its length")
        if self.trigger.channel not in self.channels:
            raise ValueError("its work cycle lacks the channel that starts it")

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.length, self.period_s, self.lead)


@dataclass
class CycleState:
    """`values` and `times` are rings. `latest` holds the last two known values of each point.

    `usual` is the reference. The `working` copy is the mean of `learned` cycles. `waited` counts
    the readings since the last start, and `earlier_start` is the reading at the one before.
    """

    values: Array = shaped("values", "cyclic, kept", low=-c.OFF, high=c.OFF, gaps=True)
    times: Array = shaped("times", "kept", low=-1e13, high=1e13, gaps=True)
    latest: Array = shaped("latest", "2, cyclic, points", low=-_FAR, high=_FAR, gaps=True)
    usual: Array = shaped("usual", "cyclic, points", low=-_FAR, high=_FAR)
    working: Array = shaped("working", "cyclic, points", low=-_FAR, high=_FAR)
    learned: Array = shaped("learned", "cyclic", dtype=np.int64, low=0, high=c.WORK_RELEARNED)
    held: Array = shaped("held", "cyclic", dtype=bool)
    longest_wait: int = bounded("longest_wait", 1, _NEVER)
    readings: int = bounded("readings", 0, _NEVER, default=0)
    waited: int = bounded("waited", 0, _NEVER, default=0)
    earlier_start: int = bounded("earlier_start", 0, _NEVER, default=0)
    is_armed: bool = stored("is_armed", default=False)
    is_open: bool = stored("is_open", default=False)  # A cycle has begun, and is not yet tested.
    has_stopped: bool = stored("has_stopped", default=False)
    is_stop_normal: bool = stored("is_stop_normal", default=False)

    @property
    def has_started(self) -> bool:
        """Whether any cycle has."""
        return self.waited < self.readings


class CycleAlarm(NamedTuple):
    finding: Finding
    score: float


class CycleTest(Test):
    state: CycleState

    def __init__(self, family: WorkCycle) -> None:
        self.family, geometry = family, family.geometry
        rows, kept = len(family.channels), geometry.before + geometry.after
        self.state = CycleState(
            values=np.full((rows, kept), np.nan),
            times=np.full(kept, np.nan),
            latest=np.full((2, *family.usual.shape), np.nan),
            usual=family.usual.copy(),
            working=family.usual.copy(),
            learned=np.full(rows, c.WORK_RELEARNED, np.int64),
            held=np.zeros(rows, bool),
            longest_wait=family.longest_wait,
        )

    def update(self, values: Array, times: Array) -> Alarm | None:
        state, family, geometry = self.state, self.family, self.family.geometry
        column, start = values[family.trigger.channel], 0
        while start < len(times):
            # Take readings up to the next at which a cycle starts, ends or is overdue.
            size = len(state.times)
            if state.is_open or not state.has_stopped:
                due = geometry.after - 1 if state.is_open else self._overdue()
                size = min(size, max(due - state.waited, 1))
            rows, _ = family.trigger.crossings(column[start : start + size], state.is_armed)
            if state.has_started:
                rows = rows[state.waited + rows + 1 >= geometry.holdoff]
            taken = slice(start, min(start + (int(rows[0]) + 1 if len(rows) else size), len(times)))
            state.is_armed = family.trigger.crossings(column[taken], state.is_armed)[1]
            self._keep(values[family.channels, taken], times[taken])
            if alarm := self._step(is_start=len(rows) > 0):
                return Alarm(taken.stop - 1, evidence=alarm)
            start = taken.stop
        return None

    def explain(self, evidence: CycleAlarm, values: Array, times: Array) -> Finding:
        return evidence.finding

    def compare(self, moved: Moved, values: Array, times: Array) -> Comparison | None:
        state, family = self.state, self.family
        if moved.moment_s is None:
            return None
        if moved.kind == "pause":
            # A new bundle may take over during the stop, and has then seen no start at all.
            is_back = state.has_started and not state.has_stopped
            wait_s = max(state.waited * family.period_s, moved.after)
            return Comparison(moved.before, moved.before if is_back else wait_s, is_back)
        if (row := self._row_of(moved.channel)) is None:
            return None
        point = int(np.abs(family.geometry.seconds - moved.moment_s).argmin())
        if np.isnan(latest := state.latest[:, row, point]).any():
            return Comparison(moved.before, moved.after, None)
        departures = self._departures(state.usual)
        is_tolerable = not (_lasting(departures)[row] > family.tolerance[row]).any()
        near = max(STILL_OFF * abs(moved.step), family.tolerance[row, point] / 2)
        is_back = is_tolerable and bool((np.abs(departures[:, row, point]) <= near).all())
        return Comparison(
            float(state.usual[row, point]), float(latest.mean()), is_back, is_tolerable
        )

    def cycle_of(self, channel: int) -> CycleCurves | None:
        if (row := self._row_of(channel)) is None:
            return None
        state = self.state
        return CycleCurves(self.family.geometry.seconds, state.usual[row], state.latest[1, row])

    def hold(self, channels: Array, finding: Finding | None) -> None:
        state, own = self.state, self.family.channels
        state.held |= channels[own]
        if finding is None:
            state.learned[channels[own]] = 0
            return
        rows = np.isin(own, [one.channel for one in finding.moved if one.kind == "cycle"])
        present = mean_of(state.latest, 0)
        state.working[rows] = np.where(np.isnan(present), state.working, present)[rows]
        state.learned[rows] = _SETTLED

    def release(self, channels: Array, adopt: bool) -> None:
        state, family = self.state, self.family
        rows = channels[family.channels] & state.held
        state.held &= ~rows
        if adopt:
            state.usual[rows] = state.working[rows]
            state.is_stop_normal |= state.has_stopped and bool(channels[family.trigger.channel])
        else:
            state.working[rows], state.learned[rows] = state.usual[rows], c.WORK_RELEARNED

    def reference(self) -> Any:
        state = self.state
        return replace(self.family, usual=state.usual.copy(), longest_wait=state.longest_wait)

    def _row_of(self, channel: int) -> int | None:
        return next(iter(np.flatnonzero(self.family.channels == channel).tolist()), None)

    def _overdue(self) -> int:
        return int(min(self.family.overdue_after * self.state.longest_wait, _NEVER))

    def _keep(self, values: Array, times: Array) -> None:
        state = self.state
        places = (state.readings % len(state.times) + np.arange(len(times))) % len(state.times)
        state.values[:, places], state.times[places] = values, times
        state.readings += len(times)
        state.waited += len(times)

    def _step(self, is_start: bool) -> CycleAlarm | None:
        state, family, alarm = self.state, self.family, None
        if state.is_open and (is_start or state.waited >= family.geometry.after - 1):
            state.is_open, alarm = False, self._test_cycle()
            lead = family.lead * family.geometry.stride
            state.earlier_start = max(state.readings - 1 - state.waited - lead, 0)
        if is_start:
            if state.is_stop_normal:
                state.longest_wait = max(state.longest_wait, state.waited)
            state.waited, state.is_open = 0, True
            state.has_stopped = state.is_stop_normal = False
        elif not (alarm or state.has_stopped) and state.waited >= self._overdue():
            state.has_stopped = True
            longest_s, waited_s = (n * family.period_s for n in (state.longest_wait, state.waited))
            channel = family.trigger.channel
            moved = Moved(channel, "pause", longest_s, waited_s, is_edge=True, moment_s=0.0)
            return CycleAlarm(Finding(state.waited, (moved,), clear=state.has_started), 1.0)
        return alarm

    def _test_cycle(self) -> CycleAlarm | None:
        state, family, geometry = self.state, self.family, self.family.geometry
        count = min(geometry.before + state.waited + 1, len(state.times))
        places = (state.readings % len(state.times) + np.arange(-count, 0)) % len(state.times)
        if (window := geometry.window(state.values[:, places], state.times[places])) is None:
            return None
        cycle = geometry.aligned(window, state.usual, family.weights)
        state.latest = np.where(np.isnan(cycle), state.latest, [state.latest[1], cycle])
        off = _lasting(self._departures(state.usual))
        # A faulty cycle repeats less well than a healthy one, and the way back is no new fault.
        leeway = family.tolerance + np.abs(state.working - state.usual) / 2
        fails = (off > family.tolerance) & (_lasting(self._departures(state.working)) > leeway)
        fails &= (state.learned >= _SETTLED)[:, None]
        if fails.any():
            return self._alarm(np.where(fails, off, 0.0))
        self._learn(cycle)
        return None

    def _departures(self, usual: Array) -> Array:
        """Of the last two cycles, less what is only their level wandering."""
        residuals, wander = self.state.latest - usual, self.family.wander
        return residuals - np.clip(level_of(residuals), -wander, wander)[..., None]

    def _alarm(self, off: Array) -> CycleAlarm:
        """Each channel is reported at the point where it is furthest off."""
        state, family = self.state, self.family
        scores = (off / np.maximum(family.tolerance, 1e-30)).max(axis=1)
        moved = []
        for row in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)].tolist():
            point = int(off[row].argmax())
            usual, present = float(state.usual[row, point]), state.latest[:, row, point].mean()
            moment_s = float(family.geometry.seconds[point])
            channel = int(family.channels[row])
            moved.append(Moved(channel, "cycle", usual, float(present), moment_s=moment_s))
        onset = max(state.readings - 1 - state.earlier_start, 0)
        is_first = bool((state.working == state.usual).all())
        return CycleAlarm(Finding(onset, tuple(moved), clear=is_first), float(scores.max()))

    def _learn(self, cycle: Array) -> None:
        """A working copy takes the whole cycle. A reference follows only its level, and slowly.

        The copy jumps to where two cycles agree, and then averages. One odd cycle moves it little.
        """
        state, family = self.state, self.family
        residuals, is_learning = cycle - state.working, state.learned < c.WORK_RELEARNED
        state.learned += is_learning
        level = np.clip(level_of(residuals), -family.wander, family.wander)[:, None]
        rate = family.length * family.period_s / c.WORK_FOLLOW_S
        learned = state.learned[:, None]
        jumps = np.sign(residuals) * np.maximum(_lasting(state.latest - state.working), 0)
        steps = np.clip(residuals, -family.tolerance, family.tolerance) / np.maximum(learned - 2, 1)
        moves = np.where(learned <= _SETTLED, jumps, steps)
        moves = np.where(is_learning[:, None], moves, rate * level)
        state.working += np.nan_to_num(moves)
        state.usual[~state.held] = state.working[~state.held]


def _lasting(departures: Array) -> Array:
    """How far each point was off, on one side, in both cycles. Below 0 if the sides differ."""
    return np.maximum(departures.min(axis=0), -departures.max(axis=0))

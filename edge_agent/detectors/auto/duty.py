"""The duty-cycle test: how long a machine runs and pauses, on the clock.

A phase is overdue when it outlasts all normal ones by a margin. The pace has changed when the
median of the last few phases lies beyond all normal medians. Durations are kept as logarithms,
and each array's first axis is (pause, run).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.thresholds.quantiles import student_quantile
from edge_agent.detectors.auto.family import Test
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import Finding, Kind, Moved
from edge_agent.detectors.recovery import STILL_OFF, Comparison
from edge_agent.stored import bounded, shaped, stored

_WINDOWS = len(c.DUTY_WINDOWS)
_LONGEST = max(c.DUTY_WINDOWS)
_KINDS: tuple[Kind, Kind] = "pause", "run"
_LOG = 60.0  # Bounds a logarithm of seconds.


@dataclass(frozen=True)
class Durations:
    """What is normal: the count, mean and variance, and the extreme medians of each window."""

    moments: Array = shaped("moments", "2, 3", low=-1e6, high=1e6)
    shortest: Array = shaped("shortest", f"2, {_WINDOWS}", low=-_LOG, high=_LOG, gaps=True)
    longest: Array = shaped("longest", f"2, {_WINDOWS}", low=-_LOG, high=_LOG, gaps=True)

    @classmethod
    def unknown(cls) -> Self:
        return cls(np.zeros((2, 3)), *np.full((2, 2, _WINDOWS), np.nan))

    def including(self, side: int, logs: Array, is_typical: bool) -> Self:
        """Take the last of these phases as normal. One that is not typical only moves the ends."""
        moments, shortest, longest = (one.copy() for one in vars(self).values())
        shortest[side] = np.fmin(shortest[side], _medians(logs))
        longest[side] = np.fmax(longest[side], _medians(logs))
        if is_typical and not math.isnan(logs[-1]):
            count, mean, variance = moments[side]
            count, miss = min(max(count, 0) + 1, c.DUTY_MEMORY), logs[-1] - mean
            moments[side] = (
                count,
                mean + miss / count,
                (1 - 1 / count) * (variance + miss**2 / count),
            )
        return type(self)(moments, shortest, longest)

    def limits(self, side: int, switch: Switch) -> tuple[Array, Array]:
        """For each window, the shortest and longest median that raises no alarm."""
        count, mean, variance = self.moments[side]
        if count < c.DUTY_FEWEST_PHASES:
            return np.full(_WINDOWS, -np.inf), np.full(_WINDOWS, np.inf)
        reach = student_quantile(np.array(switch.quantile), count - 1) * np.sqrt(
            abs(variance) * (np.array(c.DUTY_MEDIAN_VARIANCES) + 1 / count)
        )
        margins = np.log(c.DUTY_LONGER)
        low = np.fmin(self.shortest[side] - np.log(c.DUTY_SHORTER), mean - reach)
        low[0] = -np.inf  # One short phase is a door opened, or a hand on the switch.
        reach[0] = max(reach[0], math.log(c.DUTY_OVER_USUAL[side]))
        slack = math.log(switch.slack)
        return low - slack / 2, np.fmax(self.longest[side] + margins, mean + reach) + slack

    def overdue_s(self, side: int, switch: Switch) -> float:
        return math.exp(min(self.limits(side, switch)[1][0], _LOG))

    def with_any_pause(self) -> Self:
        """One pause may be of any length."""
        longest = self.longest.copy()
        longest[0, 0] = _LOG
        return replace(self, longest=longest)


@dataclass(frozen=True)
class Switch:
    """A channel that is on above `threshold`.

    A gap of over `longest_gap_s` could hide a phase. `quantile` is the normal one that the budget
    allows, and the limits are wider by the factor `slack`.
    """

    channel: int = bounded("channel", 0, 2**16)
    threshold: float = bounded("threshold", -1e33, 1e33)
    longest_gap_s: float = bounded("longest_gap_s", 0, 1e15)
    quantile: float = bounded("quantile", 1, 40)
    normal: Durations = stored("normal")
    slack: float = bounded("slack", 1, 100, default=1.0)
    late_after_s: float = bounded("late_after_s", 0, c.OFF, default=c.OFF)


@dataclass
class DutyState:
    """`recent` is oldest first. Its older half teaches `normal`, so no change teaches itself.

    `began` is the reading at which each of those phases began. `contrary` counts the readings on
    the other side, since `flipped_s`. `excused` phases are still to be taken as the new normal.
    During an incident `normal` is the working copy, and `reference` is kept aside.
    """

    normal: Durations = stored("normal")
    reference: Durations = stored("reference")
    recent: Array = shaped("recent", f"2, {2 * _LONGEST}", low=-_LOG, high=_LOG, gaps=True)
    began: Array = shaped("began", f"2, {2 * _LONGEST}", low=0, high=2**53)
    is_held: bool = stored("is_held", default=False)
    is_on: bool = stored("is_on", default=False)
    is_whole: bool = stored("is_whole", default=False)  # The phase was seen from its start.
    readings: int = bounded("readings", 0, 2**53, default=0)
    since: int = bounded("since", 0, 2**53, default=0)
    since_s: float = bounded("since_s", -1e15, 1e15, default=0.0)
    last_s: float = bounded("last_s", -1e15, 1e15, default=-1e15)
    contrary: int = bounded("contrary", 0, c.DUTY_DEBOUNCE, default=0)
    flipped_s: float = bounded("flipped_s", -1e15, 1e15, default=0.0)
    excused: int = bounded("excused", 0, 2**16, default=0)


class DutyAlarm(NamedTuple):
    moved: Moved
    readings_back: int

    @property
    def score(self) -> float:
        shorter, longer = sorted((self.moved.before, self.moved.after))
        return longer / max(shorter, 1e-9)


def _medians(logs: Array) -> Array:
    """Of the last phases, for each window. NaN where it is not full."""
    windows = (np.sort(logs[-size:]) for size in c.DUTY_WINDOWS)
    return np.array([(w[(len(w) - 1) // 2] + w[len(w) // 2]) / 2 + 0 * w[-1] for w in windows])


class DutyTest(Test):
    def __init__(self, family: Switch) -> None:
        self.family, shape = family, (2, 2 * _LONGEST)
        self.state = DutyState(
            family.normal, family.normal, np.full(shape, np.nan), np.zeros(shape)
        )
        self._overdue: tuple[Durations | None, list[float]] = None, []
        self.late_after_s = family.late_after_s

    def update(self, values: Array, times: Array) -> Alarm | None:
        rows = zip(values[self.family.channel].tolist(), times.tolist(), strict=True)
        for offset, (value, time_s) in enumerate(rows):
            if alarm := self._step(value, time_s):
                return Alarm(offset, evidence=alarm)
        return None

    def due_s(self) -> float:
        state = self.state
        if state.excused or state.contrary:
            return math.inf
        due_s = max(state.since_s + self._overdue_s(), state.last_s + self.late_after_s)
        return due_s if due_s <= state.last_s + self.family.longest_gap_s else math.inf

    def expire(self, time_s: float) -> DutyAlarm:
        state, side = self.state, int(self.state.is_on)
        longest_s = math.exp(np.fmax(state.normal.longest[side, 0], -_LOG))
        lasted_s = time_s - state.since_s
        moved = Moved(self.family.channel, _KINDS[side], longest_s, lasted_s, is_edge=True)
        return DutyAlarm(moved, state.readings - state.since)

    def explain(self, evidence: DutyAlarm, values: Array, times: Array) -> Finding:
        return Finding(evidence.readings_back, (evidence.moved,))

    def compare(self, moved: Moved, values: Array, times: Array) -> Comparison | None:
        """It is back when the latest phases, which began after its onset, are normal."""
        if moved.channel != self.family.channel or moved.kind not in _KINDS:
            return None
        now, side = self.state, _KINDS.index(moved.kind)
        lasted_s = max(now.last_s - now.since_s, 0.0) if now.is_on == side else 0.0
        logs = present(now.recent[side])[-(1 if moved.is_edge else 3) :]
        if lasted_s > now.reference.overdue_s(side, self.family) or not len(logs):
            return Comparison(moved.before, lasted_s or moved.after, False)
        typical_s, before = math.exp(median_of(logs)), max(moved.before, 1e-9)
        if moved.is_edge:
            is_back = typical_s <= c.DUTY_LONGER[-1] * before
        else:
            worst = abs(math.log(max(moved.after, 1e-9) / before))
            is_back = abs(math.log(typical_s / before)) <= worst * STILL_OFF
        # The kept readings may not reach back to the onset, but then no older phase is in `recent`.
        is_fresh = now.readings - now.began[side, -1] < len(times) - 1 or now.excused < _LONGEST
        return Comparison(moved.before, typical_s, bool(is_back and is_fresh))

    def hold(self, channels: Array, finding: Finding | None) -> None:
        state = self.state
        if channels[self.family.channel]:
            state.reference, state.is_held = self.reference().normal, True
            if finding is None or any(one.kind in _KINDS for one in finding.moved):
                state.excused = 2 * _LONGEST

    def release(self, channels: Array, adopt: bool) -> None:
        state = self.state
        if channels[self.family.channel] and state.is_held:
            state.is_held = False
            if not adopt:
                state.normal, state.excused = state.reference, 0
                state.is_whole &= not state.contrary  # The phase that has just ended was the fault.
                state.recent = np.full_like(state.recent, np.nan)

    def reference(self) -> Any:
        state = self.state
        return replace(self.family, normal=state.reference if state.is_held else state.normal)

    def _step(self, value: float, time_s: float) -> DutyAlarm | None:
        state = self.state
        state.readings += 1
        if value != value or time_s != time_s:
            return None
        is_on, gap_s, state.last_s = value > self.family.threshold, time_s - state.last_s, time_s
        if abs(gap_s) > self.family.longest_gap_s:
            state.is_on, state.is_whole, state.contrary = is_on, False, 0
            state.since, state.since_s = state.readings, time_s
        if is_on != state.is_on:
            state.flipped_s = state.flipped_s if state.contrary else time_s
            state.contrary += 1
            return self._switch() if state.contrary >= c.DUTY_DEBOUNCE else None
        state.contrary = 0
        if state.excused or time_s - state.since_s <= self._overdue_s():
            return None
        return self.expire(time_s)

    def _overdue_s(self) -> float:
        """Of the present phase."""
        normal = self.state.normal
        if self._overdue[0] is not normal:  # Finding them costs far more than a reading.
            self._overdue = normal, [normal.overdue_s(side, self.family) for side in (0, 1)]
        return self._overdue[1][self.state.is_on]

    def _switch(self) -> DutyAlarm | None:
        state, side = self.state, int(self.state.is_on)
        duration_s, is_counted = state.flipped_s - state.since_s, state.is_whole
        began = state.since
        state.is_on, state.is_whole = not state.is_on, True
        state.since, state.since_s = state.readings + 1 - state.contrary, state.flipped_s
        state.contrary = 0
        if not is_counted or duration_s <= 0:
            return None
        state.recent[side] = np.r_[state.recent[side, 1:], max(math.log(duration_s), -_LOG)]
        state.began[side] = np.r_[state.began[side, 1:], began]
        recent = state.recent[side]
        state.normal = state.normal.including(side, recent[:_LONGEST], is_typical=True)
        if state.excused:
            state.normal = state.normal.including(side, recent, is_typical=False)
            state.excused -= 1
        low, high = state.normal.limits(side, self.family)
        medians = _medians(recent)
        for window in np.flatnonzero((medians < low) | (medians > high))[:1].tolist():
            back = state.readings - int(state.began[side, -(c.DUTY_WINDOWS[window] // 2 + 1)])
            usual_s = math.exp(min(state.normal.moments[side, 1], _LOG))
            moved = Moved(self.family.channel, _KINDS[side], usual_s, math.exp(medians[window]))
            return DutyAlarm(moved, max(back, 0))
        return None

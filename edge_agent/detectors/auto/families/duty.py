"""The duty-cycle test: how long a machine runs and pauses, on the clock.

A phase is overdue when it outlasts all normal ones by a margin. The pace has changed when the
median of the last few phases lies beyond all normal medians. Durations are kept as logarithms,
and each array's first axis is (pause, run).
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.thresholds.quantiles import student_quantile
from edge_agent.detectors.base import Alarm
from edge_agent.stored import bounded, shaped, stored

_WINDOWS = len(c.DUTY_WINDOWS)
_LONGEST = max(c.DUTY_WINDOWS)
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

    def limits(self, side: int, quantile: float) -> tuple[Array, Array]:
        """For each window, the shortest and longest median that raises no alarm."""
        count, mean, variance = self.moments[side]
        if count < c.DUTY_FEWEST_PHASES:
            return np.full(_WINDOWS, -np.inf), np.full(_WINDOWS, np.inf)
        reach = student_quantile(np.array(quantile), count - 1) * np.sqrt(
            abs(variance) * (np.array(c.DUTY_MEDIAN_VARIANCES) + 1 / count)
        )
        margins = np.log(c.DUTY_LONGER)
        low = np.fmin(self.shortest[side] - np.log(c.DUTY_SHORTER), mean - reach)
        low[0] = -np.inf  # One short phase is a door opened, or a hand on the switch.
        reach[0] = max(reach[0], math.log(c.DUTY_OVER_USUAL[side]))
        return low, np.fmax(self.longest[side] + margins, mean + reach)


@dataclass(frozen=True)
class Switch:
    """A channel that is on above `threshold`.

    A gap of over `longest_gap_s` could hide a phase. `quantile` is the normal one that the budget
    allows.
    """

    channel: int = bounded("channel", 0, 2**16)
    threshold: float = bounded("threshold", -1e33, 1e33)
    longest_gap_s: float = bounded("longest_gap_s", 0, 1e15)
    quantile: float = bounded("quantile", 1, 40)
    normal: Durations = stored("normal")


@dataclass
class SwitchState:
    """`recent` is oldest first. Its older half teaches `normal`, so no change teaches itself.

    `began` is the reading at which each of those phases began. `contrary` counts the readings on
    the other side, since `flipped_s`. `excused` phases are still to be taken as the new normal.
    """

    EXCUSED: ClassVar[int] = 2 * _LONGEST

    normal: Durations = stored("normal")
    recent: Array = shaped("recent", f"2, {2 * _LONGEST}", low=-_LOG, high=_LOG, gaps=True)
    began: Array = shaped("began", f"2, {2 * _LONGEST}", low=0, high=2**53)
    is_on: bool = stored("is_on", default=False)
    is_whole: bool = stored("is_whole", default=False)  # The phase was seen from its start.
    readings: int = bounded("readings", 0, 2**53, default=0)
    since: int = bounded("since", 0, 2**53, default=0)
    since_s: float = bounded("since_s", -1e15, 1e15, default=0.0)
    last_s: float = bounded("last_s", -1e15, 1e15, default=-1e15)
    contrary: int = bounded("contrary", 0, c.DUTY_DEBOUNCE, default=0)
    flipped_s: float = bounded("flipped_s", -1e15, 1e15, default=0.0)
    excused: int = bounded("excused", 0, 2**16, default=0)

    @classmethod
    def at_start(cls, switch: Switch) -> Self:
        return cls(switch.normal, np.full((2, 2 * _LONGEST), np.nan), np.zeros((2, 2 * _LONGEST)))

    def excuse(self) -> None:
        """Take the phase under way, and the next few, as the new normal."""
        self.excused = self.EXCUSED

    def revert(self, normal: Durations) -> None:
        self.normal, self.excused, self.recent = normal, 0, np.full_like(self.recent, np.nan)


class Lapse(NamedTuple):
    """The evidence of an alarm. `normal_s` is the longest normal phase if one is overdue."""

    channel: int
    is_run: bool
    is_overdue: bool
    normal_s: float
    duration_s: float
    readings_back: int

    @property
    def score(self) -> float:
        shorter, longer = sorted((self.duration_s, self.normal_s))
        return longer / max(shorter, 1e-9)


def _medians(logs: Array) -> Array:
    """Of the last phases, for each window. NaN where it is not full."""
    windows = (np.sort(logs[-size:]) for size in c.DUTY_WINDOWS)
    return np.array([(w[(len(w) - 1) // 2] + w[len(w) // 2]) / 2 + 0 * w[-1] for w in windows])


class SwitchTest:
    def __init__(
        self, model: Switch, state: SwitchState, overdue_s: list[float] | None = None
    ) -> None:
        self.model, self.state = model, state
        self._overdue_s = overdue_s or self._find_overdue()

    def tried(self, values: Array, times: Array) -> tuple["SwitchTest", Alarm | None]:
        test = SwitchTest(self.model, replace(self.state), self._overdue_s)
        rows = zip(values[self.model.channel].tolist(), times.tolist(), strict=True)
        for offset, (value, time_s) in enumerate(rows):
            if lapse := test._step(value, time_s):
                return test, Alarm(offset, evidence=lapse)
        return test, None

    def _step(self, value: float, time_s: float) -> Lapse | None:
        state = self.state
        state.readings += 1
        if value != value or time_s != time_s:
            return None
        is_on, gap_s, state.last_s = value > self.model.threshold, time_s - state.last_s, time_s
        if abs(gap_s) > self.model.longest_gap_s:
            state.is_on, state.is_whole, state.contrary = is_on, False, 0
            state.since, state.since_s = state.readings, time_s
        if is_on != state.is_on:
            state.flipped_s = state.flipped_s if state.contrary else time_s
            state.contrary += 1
            return self._switch() if state.contrary >= c.DUTY_DEBOUNCE else None
        state.contrary = 0
        if state.excused or time_s - state.since_s <= self._overdue_s[is_on]:
            return None
        longest_s = math.exp(np.fmax(state.normal.longest[int(is_on), 0], -_LOG))
        back = state.readings - state.since
        return Lapse(self.model.channel, is_on, True, longest_s, time_s - state.since_s, back)

    def _find_overdue(self) -> list[float]:
        highs = (self.state.normal.limits(side, self.model.quantile)[1][0] for side in (0, 1))
        return [math.exp(min(high, _LOG)) for high in highs]

    def _switch(self) -> Lapse | None:
        state, side = self.state, int(self.state.is_on)
        duration_s, is_counted = state.flipped_s - state.since_s, state.is_whole
        began = state.since
        state.is_on, state.is_whole = not state.is_on, True
        state.since, state.since_s = state.readings + 1 - state.contrary, state.flipped_s
        state.contrary = 0
        if not is_counted or duration_s <= 0:
            return None
        state.recent, state.began = state.recent.copy(), state.began.copy()
        state.recent[side] = np.r_[state.recent[side, 1:], max(math.log(duration_s), -_LOG)]
        state.began[side] = np.r_[state.began[side, 1:], began]
        recent = state.recent[side]
        state.normal = state.normal.including(side, recent[:_LONGEST], is_typical=True)
        if state.excused:
            state.normal = state.normal.including(side, recent, is_typical=False)
            state.excused -= 1
        self._overdue_s = self._find_overdue()
        low, high = state.normal.limits(side, self.model.quantile)
        medians = _medians(recent)
        for window in np.flatnonzero((medians < low) | (medians > high))[:1].tolist():
            back = state.readings - int(state.began[side, -(c.DUTY_WINDOWS[window] // 2 + 1)])
            usual_s = math.exp(min(state.normal.moments[side, 1], _LOG))
            return Lapse(
                self.model.channel,
                bool(side),
                False,
                usual_s,
                math.exp(medians[window]),
                max(back, 0),
            )
        return None

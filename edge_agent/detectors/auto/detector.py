"""`auto` on a stream: it runs the three families of tests, and stops at the first alarm."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.adaptation import after_alarm, relearn, revert
from edge_agent.detectors.auto.constants import TICK
from edge_agent.detectors.auto.explanation.comparison import compare
from edge_agent.detectors.auto.explanation.contrasts import Context
from edge_agent.detectors.auto.explanation.findings import explain
from edge_agent.detectors.auto.families.contrasts import ContrastTest, Failure
from edge_agent.detectors.auto.families.duty import Lapse, SwitchTest
from edge_agent.detectors.auto.families.ranges import Breach, RangeTest
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.state import IN_USE, State
from edge_agent.detectors.base import Alarm, Detector
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.detectors.recovery import Comparison


class Trial(Protocol):
    """A test with so little state that it can try readings on a copy of itself."""

    def tried(self, values: Array, times: Array) -> tuple[Self, Alarm | None]:
        """The test after (channels, readings), or after the first of them that raises an alarm."""


class Evidence(NamedTuple):
    cause: Failure | Breach | Lapse
    context: Context


class AutoDetector(Detector):
    model: Parameters

    def __init__(self, model: Parameters, state: State | None = None) -> None:
        self.model = model
        self.state = state or State.at_start(model)
        self._last_alarm = 0.0, 0  # Its score, and its reading.

    @property
    def state(self) -> State:
        switches = tuple(test.state for test in self._switches)
        return State(self._contrasts.state, self._range.state, switches, self._alarms)

    @state.setter
    def state(self, state: State) -> None:
        self._contrasts = ContrastTest(self.model, state.contrasts)
        self._range = RangeTest(self.model.range, state.range)
        self._switches = list(map(SwitchTest, self.model.switches, state.switches))
        self._alarms = state.alarms

    @property
    def score(self) -> float:  # type: ignore[override]
        score, at = self._last_alarm
        return max(self._contrasts.score, score * (self._contrasts.state.readings - at < TICK))

    def update(self, values: Array, times: Array) -> Alarm | None:
        alarm = (
            self._update_one(values.T, times)
            if len(times) == 1
            else self._update_block(values.T, times)
        )
        if alarm is None:
            return None
        self._last_alarm = alarm.evidence.score, self._contrasts.state.readings
        return replace(alarm, evidence=Evidence(alarm.evidence, Context.of(self.state)))

    def _update_one(self, values: Array, times: Array) -> Alarm | None:
        alarm = None
        if not self._range.skips(values[:, 0], times.item()):
            self._range, alarm = self._range.tried(values, times)
        for at, test in enumerate(self._switches):
            self._switches[at], found = test.tried(values, times)
            alarm = found or alarm
        return self._contrasts.update(values, times) or alarm

    def _update_block(self, values: Array, times: Array) -> Alarm | None:
        """The cheap tests try the readings first. Each alarm shortens the block for the others."""
        tests: list[Trial] = [self._range, *self._switches]
        alarm, size, trials = None, len(times), []
        for test in tests:
            tried, found = test.tried(values[:, :size], times[:size])
            alarm, size = found or alarm, found.offset + 1 if found else size
            trials.append((tried, size))
        if found := self._contrasts.update(values[:, :size], times[:size]):
            alarm, size = found, found.offset + 1
        self._range, *self._switches = (  # type: ignore[assignment]
            tried if taken == size else test.tried(values[:, :size], times[:size])[0]
            for test, (tried, taken) in zip(tests, trials, strict=True)
        )
        return alarm

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        cause, context = alarm.evidence
        return explain(self.model, cause, context, values.T, times)

    def carry_on(self, alarm: Alarm, finding: Finding) -> None:
        cause = alarm.evidence.cause
        if isinstance(cause, Lapse):
            self._excuse_switches({cause.channel})
            return
        failure = cause if isinstance(cause, Failure) else None
        moved = after_alarm(self.model, self.state, finding, failure)
        if isinstance(cause, Breach):
            moved |= cause.crossed.any(axis=0)
        self._range = self._range.including(moved)
        self._contrasts.refresh()

    def set_aside(self, channels: Array) -> None:
        self._contrasts.state.settling |= self.model.load.with_followers(channels)
        self._contrasts.refresh()
        self._excuse_switches(set(np.flatnonzero(channels).tolist()))

    @property
    def awaits_relearning(self) -> bool:
        return bool(self._contrasts.state.settling.any())

    def relearn(self, values: Array, times: Array, seed: int) -> AutoDetector:
        state = deepcopy(self.state)
        state.range = self._range.including(state.contrasts.settling, values.T).state
        return AutoDetector(relearn(self.model, state, values.T, times), state)

    def compare(
        self, earlier: Parameters, moved: Moved, values: Array, times: Array, recorded: Summary
    ) -> Comparison | None:
        return compare(earlier, self.state.switches, moved, values.T, times)

    def reverted(self, earlier: Parameters, channels: Array) -> AutoDetector:
        state = deepcopy(self.state)
        # A channel that has begun to wander no longer fits into the range of its steady days.
        is_same = self.model.features.predictor.wanders == earlier.features.predictor.wanders
        restored = channels & (is_same | ~state.alarms.habits)
        state.range = self._range.reverted(earlier.range, restored).state
        normals = {switch.channel: switch.normal for switch in earlier.switches}
        for switch, own in zip(self.model.switches, state.switches, strict=True):
            if channels[switch.channel]:
                own.revert(normals.get(switch.channel, own.normal))
        return AutoDetector(revert(self.model, state, earlier, channels), state)

    def learned(self) -> Parameters:
        model, contrasts, ranges = self.model, self._contrasts.state, self._range.state
        # Every stream that has changed keeps one of these, so it is held in single precision.
        moments = np.minimum(contrasts.moments[IN_USE], np.finfo(np.float32).max)
        return replace(
            model,
            drift=replace(model.drift, anchor=contrasts.anchor.copy()),
            moments=moments.astype(np.float32),
            range=replace(model.range, ends=ranges.seen[0].copy(), days=ranges.days),
            switches=tuple(replace(one.model, normal=one.state.normal) for one in self._switches),
        )

    def _excuse_switches(self, channels: set[int]) -> None:
        for test in self._switches:
            if test.model.channel in channels:
                test.state.excuse()

"""`auto` on a stream: it runs the families of tests side by side, and stops at the first alarm."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import TICK
from edge_agent.detectors.auto.family import Test
from edge_agent.detectors.base import Alarm, Detector, Model
from edge_agent.detectors.explain import CycleCurves, Finding, Moved, Summary
from edge_agent.detectors.recovery import Comparison


class AutoDetector(Detector):
    model: Any

    def __init__(self, model: Model, tests: Sequence[Test]) -> None:
        self.model, self.tests = model, list(tests)
        self._alarm_score, self._since_alarm = 0.0, TICK
        self.late_after_s = min(test.late_after_s for test in tests)

    @property
    def state(self) -> tuple[Any, ...]:
        return tuple(test.state for test in self.tests)

    @state.setter
    def state(self, states: tuple[Any, ...]) -> None:
        for test, state in zip(self.tests, states, strict=True):
            test.state = state

    @property
    def score(self) -> float:  # type: ignore[override]
        latest = self._alarm_score * (self._since_alarm < TICK)
        return max(latest, *(test.score for test in self.tests))

    def update(self, values: Array, times: Array) -> Alarm | None:
        """An alarm shortens the block, and the tests that have gone past it take it again."""
        tests, values, size = self.tests, values.T, len(times)
        earlier = [test.snapshot() for test in tests[:-1]] if size > 1 else []
        evidence: dict[int, Any] = {}  # Of each test that fails at the last reading taken.
        for at, test in enumerate(tests):
            if (found := test.update(values, times)) is None:
                continue
            if (size := found.offset + 1) < len(times):
                values, times, evidence = values[:, :size], times[:size], {}
                for passed in range(at):
                    tests[passed] = earlier[passed].snapshot()
                    tests[passed].update(values, times)
            evidence = {at: found.evidence} | evidence
        self._since_alarm += size
        if not evidence:
            return None
        self._alarm_score, self._since_alarm = next(iter(evidence.values())).score, 0
        return Alarm(size - 1, evidence=evidence)

    def due_s(self) -> float:
        return min(test.due_s() for test in self.tests)

    def expire(self, time_s: float) -> Alarm:
        due = [(at, test) for at, test in enumerate(self.tests) if test.due_s() <= time_s]
        evidence = {at: test.expire(time_s) for at, test in reversed(due)}
        self._alarm_score, self._since_alarm = next(iter(evidence.values())).score, 0
        return Alarm(0, evidence=evidence)

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        """The last family that failed tells it, and the others add the channels that it lacks."""
        causes = alarm.evidence.items()
        finding, *others = (self.tests[at].explain(cause, values.T, times) for at, cause in causes)
        for test in self.tests:
            finding = test.refine(finding, values.T, times)
        named = {one.channel for one in finding.moved}
        more = (one for other in others for one in other.moved if one.channel not in named)
        return replace(finding, moved=(*finding.moved, *more))

    def compare(
        self, moved: Moved, values: Array, times: Array, recorded: Summary
    ) -> Comparison | None:
        found = (test.compare(moved, values.T, times) for test in self.tests)
        return next(filter(None, found), None)

    def hold(self, channels: Array, finding: Finding | None = None) -> None:
        for test in self.tests:
            test.hold(channels, finding)

    def relearn(self, values: Array, times: Array, seed: int) -> AutoDetector:
        relearned = AutoDetector(self.model, [one.start() for one in self.model.families])
        relearned.state = deepcopy(self.state)
        for test in relearned.tests:
            test.relearn(values.T, times)
        return relearned

    def rebase(self, channels: Array, values: Array) -> None:
        for test in self.tests:
            test.rebase(channels, values.T)

    def release(self, channels: Array, adopt: bool = False) -> None:
        for test in self.tests:
            test.release(channels, adopt)

    def ignore_steps(self, sizes: Array) -> None:
        for test in self.tests:
            test.ignore_steps(sizes)

    def normal_range(self, recorded: Summary) -> Array:
        ranges = (test.normal_range() for test in self.tests)
        found = next((one for one in ranges if one is not None), np.nan)
        return np.where(np.isnan(found), super().normal_range(recorded), found)

    def cycle_of(self, channel: int) -> CycleCurves | None:
        return next(filter(None, (test.cycle_of(channel) for test in self.tests)), None)

    def reference(self) -> Model:
        return replace(self.model, families=tuple(test.reference() for test in self.tests))

"""`auto` on a stream: compares each tick's contrasts with their bands."""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import adaptation, gaps, tally
from edge_agent.detectors.auto.comparison import compare
from edge_agent.detectors.auto.diagnosis import Failure, diagnose
from edge_agent.detectors.auto.features import LEVEL
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.plan import OFF
from edge_agent.detectors.auto.scales import EPOCH, TESTED, TICK, WHITE_VARIANCE
from edge_agent.detectors.auto.state import GATHERING, IN_USE, State
from edge_agent.detectors.auto.tally import COUNT, JUMP, KINK, SLOTS
from edge_agent.detectors.base import Alarm, Detector
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.detectors.recovery import Comparison

_SETTLING_BAND = 2.0
_SETTLING_SPAN = 8
_PAUSE_FOR_EACH_SPAN = 2.7
_SAFE_WANDER = 4.0
_NEAR_ANCHOR = 0.1


class _Limits(NamedTuple):
    """The squared bands in force for `state`, laid out as the contrasts are."""

    state: State
    spans: Array
    jumps: Array
    kinks: Array
    drifts: Array
    anchor: Array


def _next_checkpoint(clock: int) -> int:
    """The end of the epoch. In the first one they come sooner, to find the channels' levels."""
    if clock < EPOCH * TICK:
        return max(1 << clock.bit_length(), 4 * TICK)
    return clock + EPOCH * TICK - clock % (EPOCH * TICK)


class AutoDetector(Detector):
    model: Parameters
    state: State

    def __init__(self, model: Parameters) -> None:
        self.model, self.state = model, State.at_start(model)
        self._limits: _Limits | None = None
        self._latest: tuple[_Limits, Array, Array, Array, Array] | None = None

    def update(self, values: Array, times: Array) -> Alarm | None:
        state = self.state
        held = state.waiting_count
        total = held + len(times)
        if total < TICK:
            state.waiting[:, held:total], state.waiting_times[held:total] = values.T, times
            state.waiting_count = total
            return None
        columns = np.concatenate([state.waiting[:, :held], values.T], axis=1)
        times = np.concatenate([state.waiting_times[:held], times])
        done, whole = 0, total - total % TICK
        state.waiting_count = 0
        while done < whole:
            end = min(whole, done + _next_checkpoint(state.clock) - state.clock)
            taken, failure = self._take(columns[:, done:end], times[done:end])
            done += taken
            if failure:
                return Alarm(done - 1 - held, evidence=failure)
        state.waiting_count = rest = total - whole
        state.waiting[:, :rest], state.waiting_times[:rest] = columns[:, whole:], times[whole:]
        return None

    def _take(self, values: Array, times: Array) -> tuple[int, Failure | None]:
        """Take whole ticks, up to a gap or an alarm. Gives how many readings, and any failure."""
        model, state = self.model, self.state
        residuals, strays = model.baseline.residuals(values, times, state.strays)
        tracker, waited = state.tracker, state.waited
        if not gaps.is_regular(residuals, times, model.period_s, state.last_time_s[0], waited):
            pauses, waited = gaps.pauses(
                residuals, times, model.period_s, state.last_time_s[0], waited
            )
            unusual = pauses > model.longest_pause[:, None]
            if len(later := np.flatnonzero(unusual[:, TICK:].any(axis=0))):
                end = TICK + int(later[0]) // TICK * TICK
                return self._take(values[:, :end], times[:end])
            if unusual.any():
                lost = self._lost_in((pauses * unusual).max(axis=1))
                tracker = tracker.restarted(lost, model.texture)

        tracker, found = tracker.advance(residuals, model.texture, model.coverage)
        limits = self._current_limits()
        drifts = (found.long - limits.anchor) ** 2 * found.long_weight
        failures = (
            found.spans > limits.spans,
            found.jumps > limits.jumps,
            found.kinks > limits.kinks,
            drifts > limits.drifts,
        )
        failed = any(map(np.count_nonzero, failures))
        if failed:
            ticks = len(times) // TICK
            first = int(
                np.any([one.reshape(ticks, -1).any(axis=1) for one in failures], 0).argmax()
            )
            if (end := (first + 1) * TICK) < len(times):
                return self._take(values[:, :end], times[:end])

        state.tracker, state.strays, state.waited = tracker, strays, waited
        state.last_time_s[0] = times[-1]
        state.clock += len(times)
        found.tally(state.tallies[GATHERING])
        self._latest = (
            limits,
            found.spans[-1].copy(),
            found.jumps[-TICK:].copy(),
            found.kinks[-1].copy(),
            drifts[-1].copy(),
        )
        failure = None
        if failed:
            failure = Failure(
                *self._ratios(),
                state.anchor.copy(),
                found.long[-1].copy(),
                state.clock - state.near_anchor_at,
                state.clock - state.changed_at,
                state.settling.copy(),
                state.last_step.copy(),
                state.clock - state.last_change,
            )
        if state.clock == _next_checkpoint(state.clock - TICK):
            state.tracker = state.tracker.following_means(model.texture)
            if state.clock % (EPOCH * TICK) == 0:
                state.near_anchor_at[drifts[-1] < _NEAR_ANCHOR**2 * limits.drifts] = state.clock
                adaptation.refine(model, state, found)
                self._limits = None
        return len(times), failure

    @property
    def score(self) -> float:  # type: ignore[override]
        return max(float(ratios.max()) for ratios in self._ratios()) if self._latest else 0.0

    def _ratios(self) -> tuple[Array, Array]:
        """The last tick's contrasts over their bands, (columns, slots), and the same for drift."""
        assert self._latest is not None
        limits, spans, jumps, kinks, drifts = self._latest
        ratios = np.zeros(self.state.bands.shape)
        ratios[:, :JUMP] = (spans / limits.spans).T
        ratios[: len(limits.jumps), JUMP] = jumps.max(axis=0) / limits.jumps
        ratios[: len(limits.kinks), KINK] = kinks / limits.kinks
        return np.sqrt(ratios), np.sqrt(drifts / limits.drifts)

    def _lost_in(self, pause: Array) -> Array:
        """The channels that may have wandered enough in such a pause to cross a band."""
        channels = len(pause)
        tallies = self.state.tallies[IN_USE, :, :channels, :JUMP]
        # In `pause` readings a random walk moves as far as its contrast at this span.
        span = pause / _PAUSE_FOR_EACH_SPAN
        known = (tallies[COUNT] >= 4 * TESTED) & (np.maximum(span, TICK)[:, None] >= TESTED)
        slot = np.maximum(known.sum(axis=1) - 1, 0)
        variance = tally.mean_squares(tallies) - WHITE_VARIANCE
        wander = np.sqrt(np.maximum(variance[np.arange(channels), slot], 0) * span / TESTED[slot])
        smallest_step = (self.state.bands[:channels] / tally.STEP_RESPONSE).min(axis=1)
        return (self.model.texture.memory == 1) & (_SAFE_WANDER * wander > smallest_step)

    def _current_limits(self) -> _Limits:
        state, model = self.state, self.model
        if self._limits is None or self._limits.state is not state:
            allowed, settling = state.bands, model.texture.columns_of(state.settling)
            if settling.any():
                abrupt = (model.texture.groups == LEVEL)[:, None] & (SLOTS <= _SETTLING_SPAN)
                widened = np.where(abrupt, _SETTLING_BAND * allowed, OFF)
                allowed = np.where(settling[:, None], widened, allowed)
            age = _next_checkpoint(max(state.clock, EPOCH * TICK - 1)) - state.anchored_at
            unwatched = settling | np.isnan(state.anchor)
            self._limits = _Limits(
                state,
                np.ascontiguousarray(allowed[:, :JUMP].T) ** 2,
                allowed[: len(state.settling), JUMP] ** 2,
                allowed[: len(state.settling), KINK] ** 2,
                np.where(unwatched, np.inf, model.drift.band**2 * (1 + model.drift.growth * age)),
                np.where(unwatched, 0.0, state.anchor),
            )
        return self._limits

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        return diagnose(self.model.baseline, self.model.texture, alarm.evidence, values.T, times)

    def carry_on(self, alarm: Alarm, finding: Finding) -> None:
        self.model = adaptation.after_alarm(self.model, self.state, alarm.evidence, finding)
        self._limits = None

    def relearn(self, values: Array, times: Array, seed: int) -> AutoDetector:
        fresh = copy(self)
        fresh.state = deepcopy(self.state)
        fresh.model = adaptation.relearn(self.model, fresh.state, values.T, times)
        fresh._limits = fresh._latest = None
        return fresh

    @property
    def awaits_relearning(self) -> bool:
        return bool(self.state.settling.any())

    def compare(
        self, earlier: Parameters, moved: Moved, values: Array, times: Array, recorded: Summary
    ) -> Comparison | None:
        return compare(earlier, moved, values.T, times)

    def reverted(self, earlier: Parameters, channels: Array) -> AutoDetector:
        fresh = copy(self)
        fresh.state = deepcopy(self.state)
        fresh.model = adaptation.revert(self.model, fresh.state, earlier, channels)
        fresh._limits = fresh._latest = None
        return fresh

    def learned(self) -> Parameters:
        drift = replace(self.model.drift, anchor=self.state.anchor.copy())
        # Every stream that has changed keeps one of these, so it is held in single precision.
        tallies = np.minimum(self.state.tallies[IN_USE], np.finfo(np.float32).max)
        return replace(self.model, drift=drift, tallies=tallies.astype(np.float32))

"""The contrast tests: each tick's contrasts against their thresholds, and drift from an anchor."""

from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.constants import EPOCH, OFF, TICK
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SLOTS
from edge_agent.detectors.auto.contrasts.gaps import is_regular, pauses
from edge_agent.detectors.auto.contrasts.layout import LEVEL
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.contrasts.state import GATHERING, WORKING, ContrastState
from edge_agent.detectors.auto.contrasts.thresholds.refinement import refine
from edge_agent.detectors.base import Alarm


class ContrastAlarm(NamedTuple):
    """A ratio is a contrast over its threshold."""

    ratios: Array  # (columns, slots)
    drift_ratios: Array  # (columns,), as are the rest.
    anchor: Array
    long: Array  # The statistic that has drifted from the anchor.
    drift_ages: Array  # Readings since it was last near it.

    @property
    def score(self) -> float:
        return float(max(self.ratios.max(), self.drift_ratios.max()))


class _Limits(NamedTuple):
    """The squared thresholds in force, laid out as the contrasts are."""

    spans: Array
    jumps: Array
    drifts: Array
    anchor: Array


def _next_checkpoint(clock: int) -> int:
    """The end of the epoch. In the first one they come sooner, to find the channels' levels."""
    if clock < EPOCH * TICK:
        return max(1 << clock.bit_length(), 4 * TICK)
    return clock + EPOCH * TICK - clock % (EPOCH * TICK)


class ContrastScan:
    """`model` is the `family` as the working copy has adjusted it."""

    _limits: _Limits

    def __init__(self, family: Parameters) -> None:
        self.family, self.state = family, ContrastState.at_start(family)
        self._latest: tuple[_Limits, Array, Array, Array] | None = None

    @property
    def state(self) -> ContrastState:
        return self._state

    @state.setter
    def state(self, state: ContrastState) -> None:
        self._state = state
        self.refresh()

    def update(self, values: Array, times: Array) -> Alarm | None:
        """Take (channels, readings), up to the first alarm."""
        state = self.state
        held = state.waiting_count
        total = held + len(times)
        if total < TICK:
            state.waiting[:, held:total], state.waiting_times[held:total] = values, times
            state.waiting_count = total
            return None
        columns = np.concatenate([state.waiting[:, :held], values], axis=1)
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

    @property
    def score(self) -> float:
        return max(float(ratios.max()) for ratios in self.ratios()) if self._latest else 0.0

    def _take(self, values: Array, times: Array) -> tuple[int, ContrastAlarm | None]:
        """Take whole ticks, up to a gap or an alarm. Gives how many readings, and any failure."""
        model, state, limits = self.model, self.state, self._limits
        features, tracker, waited = model.features, state.tracker, state.waited
        residuals, unassigned = model.residuals(values, times, state.unassigned, as_evidence=True)
        if not is_regular(residuals, times, model.period_s, state.last_time_s[0], waited):
            lengths, waited = pauses(residuals, times, model.period_s, state.last_time_s[0], waited)
            # A wandering channel may be anywhere after a gap, so its averages start afresh.
            lost = (lengths > model.longest_pause[:, None]) & features.predictor.wanders[:, None]
            if len(later := np.flatnonzero(lost[:, TICK:].any(axis=0))):
                end = TICK + int(later[0]) // TICK * TICK
                return self._take(values[:, :end], times[:end])
            if lost.any():
                tracker = tracker.restarted(lost.max(axis=1), features.layout)

        tracker, found = tracker.advance(residuals, features)
        drifts = (found.long - limits.anchor) ** 2 * found.long_weight
        failures = found.spans > limits.spans, found.isolated > limits.jumps, drifts > limits.drifts
        if failed := any(map(np.count_nonzero, failures)):
            by_tick = [one.reshape(len(times) // TICK, -1).any(axis=1) for one in failures]
            if (end := (int(np.any(by_tick, 0).argmax()) + 1) * TICK) < len(times):
                return self._take(values[:, :end], times[:end])

        state.tracker, state.unassigned, state.waited = tracker, unassigned, waited
        state.last_time_s[0] = times[-1]
        state.clock += len(times)
        found.moments(state.moments[GATHERING])
        last = found.spans[-1].copy(), found.isolated[-TICK:].copy(), drifts[-1].copy()
        self._latest = (limits, *last)
        failure = None
        if failed:
            ages = state.clock - state.near_anchor_at
            failure = ContrastAlarm(*self.ratios(), limits.anchor, found.long[-1].copy(), ages)
        if state.clock == _next_checkpoint(state.clock - TICK):
            state.tracker = state.tracker.following_means(features)
            if state.clock % (EPOCH * TICK) == 0:
                state.near_anchor_at[drifts[-1] < c.NEAR_ANCHOR**2 * limits.drifts] = state.clock
                if refine(model, state, found):
                    self._limits = self._find_limits()
        return len(times), failure

    def ratios(self) -> tuple[Array, Array]:
        """The last tick's contrasts over their thresholds, (columns, slots), and those of drift."""
        assert self._latest is not None
        limits, spans, jumps, drifts = self._latest
        ratios = np.zeros(self.state.thresholds.shape)
        ratios[:, :JUMP] = (spans / limits.spans).T
        ratios[: len(limits.jumps), JUMP] = jumps.max(axis=0) / limits.jumps
        return np.sqrt(ratios), np.sqrt(drifts / limits.drifts)

    def refresh(self) -> None:
        """Go by the state as an alarm or a relearning has left it."""
        offset, gain = self.state.offset[WORKING], self.state.noise_gain[WORKING]
        is_same = not offset.any() and (gain == self.family.features.predictor.noise_gain).all()
        self.model = self.family if is_same else self.family.adjusted(offset, gain)
        if self.state.least_step.any():
            self.model = self.model.with_minimum_effect(self.state.least_step)
        self._limits = self._find_limits()

    def _find_limits(self) -> _Limits:
        state, layout = self.state, self.model.features.layout
        allowed = np.maximum(state.thresholds, self.model.allocation.floor)
        settling = layout.columns_of(state.settling)
        if settling.any():
            abrupt = (layout.groups == LEVEL)[:, None] & (SLOTS <= c.SETTLING_SPAN)
            widened = np.where(abrupt, c.SETTLING_FACTOR * allowed, OFF)
            allowed = np.where(settling[:, None], widened, allowed)
        unwatched = settling | np.isnan(state.anchor[WORKING])
        return _Limits(
            np.ascontiguousarray(allowed[:, :JUMP].T) ** 2,
            allowed[: layout.channels, JUMP] ** 2,
            np.where(unwatched, np.inf, self.model.drift.threshold**2),
            np.where(unwatched, 0.0, state.anchor[WORKING]),
        )

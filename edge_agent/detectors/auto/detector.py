"""`auto` on a stream: compares contrasts with their bands, and refines the bands in quiet times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from edge_agent.detectors.auto import bands, gaps, tally
from edge_agent.detectors.auto.diagnosis import Failure, diagnose
from edge_agent.detectors.auto.features import LEVEL
from edge_agent.detectors.auto.plan import OFF
from edge_agent.detectors.auto.scales import EPOCH, TESTED, TICK, WHITE_VARIANCE
from edge_agent.detectors.auto.tally import COUNT, FOURTHS, JUMP, KINK, PEAK, SLOTS, SQUARES
from edge_agent.detectors.auto.tracker import Contrasts, Tracker
from edge_agent.detectors.base import Alarm, Detector
from edge_agent.detectors.explain import Finding, Summary
from edge_agent.detectors.fields import LARGEST_READING, Array, bounded, shaped

if TYPE_CHECKING:
    from edge_agent.detectors.auto.model import Auto

_LONG_AGO = 2**40
_SETTLING_BAND = 2.0
_SETTLING_SPAN = 8
_PAUSE_FOR_EACH_SPAN = 2.7
_SAFE_WANDER = 4.0
_GRADUAL = 128
_STRIKES = 3
_STRIKE_WITHIN = 400
_HABIT_PEAK = 1.5
_UNKNOWN_DRIFT = 100.0
_ANCHOR_WEIGHT = 0.8
_NEAR_ANCHOR = 0.1
_EPOCHS_FOR_NEW_BANDS = 16
_FEW_READINGS = 8192
_MEMORY_AFTER_CHANGE = 8192
# A tally waits one or two of these many epochs, so that a change cannot raise its own bar.
_WAIT = np.maximum(2 * TESTED // (EPOCH * TICK), 1)


@dataclass
class State:
    """`clock` counts the readings in whole ticks, and all other moments are on that clock."""

    tracker: Tracker
    waiting: Array = shaped("channels", TICK, low=-LARGEST_READING, high=LARGEST_READING, gaps=True)
    waiting_times: Array = shaped(TICK, low=-1e12, high=1e12, gaps=True)
    waiting_count: int = bounded(0, TICK - 1)
    clock: int = bounded(0, 2**53)
    last_time_s: Array = shaped(1, low=-1e12, high=1e12, gaps=True)
    waited: Array = shaped("channels", low=0, high=gaps.LONGEST_PAUSE)
    strays: int = bounded(0, 2**53)
    # Those in use, those that wait, and those being gathered.
    tallies: Array = shaped(3, 4, "columns", len(SLOTS), low=0, high=1e120)
    bands: Array = shaped("columns", len(SLOTS), low=1e-30, high=OFF)
    anchor: Array = shaped("columns", low=-OFF, high=OFF, gaps=True)
    anchored_at: Array = shaped("columns", low=0, high=2**53)
    near_anchor_at: Array = shaped("columns", low=0, high=2**53)
    settling: Array = shaped("channels", dtype=bool)
    strikes: Array = shaped("channels", dtype=np.int64, low=0, high=_STRIKES)
    changed_at: Array = shaped("channels", low=-_LONG_AGO, high=2**53)
    last_step: Array = shaped("channels")  # In the sensor's units.
    last_change: Array = shaped(2, low=-_LONG_AGO, high=2**53)  # Its onset, and its alarm.

    def __post_init__(self) -> None:
        if self.clock % TICK or self.anchored_at.max() > self.clock:
            raise ValueError("its clock is out of step")
        self.tracker.check()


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
    model: Auto
    state: State

    def __init__(self, model: Auto) -> None:
        self.model = model
        channels, columns = len(model.longest_pause), len(model.drift.band)
        self._owners = model.texture.owners
        self._failure: Failure | None = None
        self._clear_step = False
        self._limits: _Limits | None = None
        self._latest = (np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(1), np.zeros(1))
        tallies = np.zeros((3, *model.tallies.shape))
        tallies[0] = model.tallies
        self.state = State(
            tracker=Tracker.empty(model.texture),
            waiting=np.zeros((channels, TICK)),
            waiting_times=np.zeros(TICK),
            waiting_count=0,
            clock=0,
            last_time_s=np.full(1, np.nan),
            waited=np.zeros(channels),
            strays=0,
            tallies=tallies,
            bands=bands.bands(model.tallies, model.plan, channels),
            anchor=model.drift.anchor.copy(),
            anchored_at=np.zeros(columns),
            near_anchor_at=np.zeros(columns),
            settling=np.zeros(channels, bool),
            strikes=np.zeros(channels, np.int64),
            changed_at=np.full(channels, -float(_LONG_AGO)),
            last_step=np.zeros(channels),
            last_change=np.full(2, -float(_LONG_AGO)),
        )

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
            taken, failed = self._take(columns[:, done:end], times[done:end])
            done += taken
            if failed:
                return Alarm(done - 1 - held)
        state.waiting_count = rest = total - whole
        state.waiting[:, :rest], state.waiting_times[:rest] = columns[:, whole:], times[whole:]
        return None

    def _take(self, values: Array, times: Array) -> tuple[int, bool]:
        """Take whole ticks up to the first gap or alarm. Gives how many readings, and if it failed."""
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
        found.tally(state.tallies[2])
        self._latest = (
            found.spans[-1].copy(),
            found.jumps[-TICK:].copy(),
            found.kinks[-1].copy(),
            drifts[-1].copy(),
        )
        if failed:
            self._failure = Failure(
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
                self._refine(found)
        return len(times), failed

    @property
    def score(self) -> float:  # type: ignore[override]
        return max(float(ratios.max()) for ratios in self._ratios())

    def _ratios(self) -> tuple[Array, Array]:
        """The last tick's contrasts over their bands, (columns, slots), and the same for drift."""
        limits, (spans, jumps, kinks, drifts) = self._current_limits(), self._latest
        ratios = np.zeros(self.state.bands.shape)
        ratios[:, :JUMP] = (spans / limits.spans).T
        ratios[: len(limits.jumps), JUMP] = jumps.max(axis=0) / limits.jumps
        ratios[: len(limits.kinks), KINK] = kinks / limits.kinks
        return np.sqrt(ratios), np.sqrt(drifts / limits.drifts)

    def _lost_in(self, pause: Array) -> Array:
        """The channels that may have wandered enough in such a pause to cross a band."""
        channels = len(pause)
        tallies = self.state.tallies[0, :, :channels, :JUMP]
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
            allowed, settling = state.bands, self._columns_of(state.settling)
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

    def _refine(self, found: Contrasts) -> None:
        state, limits = self.state, self._current_limits()
        state.near_anchor_at[self._latest[-1] < _NEAR_ANCHOR**2 * limits.drifts] = state.clock
        tallies, settling = state.tallies, self._columns_of(state.settling)
        tallies[1:, :, settling] = 0
        epochs = state.clock // (EPOCH * TICK)
        due = slice(np.count_nonzero(epochs % _WAIT == 0))
        for slots in (due, slice(JUMP, None)):
            tally.merge(tallies[0, :, :, slots], tallies[1, :, :, slots])
            tallies[1, :, :, slots] = tallies[2, :, :, slots]
            tallies[2, :, :, slots] = 0
        # One epoch adds little to many, and finding the bands costs more than an epoch's tests.
        if epochs % _EPOCHS_FOR_NEW_BANDS == 0 or tallies[0, COUNT, :, 0].max() < _FEW_READINGS:
            tally.forget(tallies[0])
            state.bands = bands.bands(tallies[0], self.model.plan, len(state.settling))
        filled = np.broadcast_to(found.long_weight, found.long.shape)[-1] >= _ANCHOR_WEIGHT
        ready = np.isnan(state.anchor) & ~settling & filled
        state.anchor[ready], state.anchored_at[ready] = found.long[-1, ready], state.clock
        self._limits = None

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        assert self._failure is not None
        model, failure = self.model, self._failure
        finding, self._clear_step = diagnose(
            model.baseline, model.texture, failure, values.T, times
        )
        return finding

    def carry_on(self, finding: Finding) -> None:
        state = self.state
        moved = np.zeros_like(state.settling)
        for one in finding.moved:
            moved[[one.channel, one.channel if one.partner is None else one.partner]] = True
        onset = max(state.clock - 1 - finding.onset, -_LONG_AGO)
        if not finding.echo:
            state.last_change[:] = onset, state.clock - 1
            for one in finding.moved:
                state.last_step[one.channel] = (one.after - one.before) * (one.kind == "level")
        anew = moved & ~state.settling
        soon = onset - state.changed_at < _STRIKE_WITHIN
        state.strikes[anew] = np.minimum(state.strikes * soon + 1, _STRIKES)[anew]
        state.changed_at[anew | moved & (not finding.echo)] = onset
        assert self._failure is not None
        self._learn_from_alarm(self._failure, anew, gradual=finding.onset >= _GRADUAL)

        columns = self._columns_of(moved)
        state.tallies[1:, :, columns] = 0

        state.settling |= moved
        state.anchor[columns] = np.nan
        state.tracker = state.tracker.restarted(moved, self.model.texture)
        self._limits = None

    def _learn_from_alarm(self, failure: Failure, moved: Array, gradual: bool) -> None:
        """Widen the bands where an alarm suggests that the recording missed some normal behaviour."""
        state, drift = self.state, self.model.drift
        # A clear step is never taken for a habit, however often it comes.
        habitual = self._columns_of(moved & (state.strikes >= _STRIKES)) & (not self._clear_step)
        # The way to a gradual change may be wander. Its variance counts, but not its tails.
        recent = (
            state.tallies[1:].sum(axis=0) * (self._columns_of(moved) & gradual | habitual)[:, None]
        )
        recent[SQUARES] = np.minimum(recent[SQUARES], recent[COUNT] * state.bands**2 / 9)
        recent[FOURTHS] = 3 * recent[SQUARES] * tally.mean_squares(recent)
        # Alarms in quick succession are how the channel behaves: each doubles the bands it crossed.
        crossed = habitual[:, None] & (failure.ratios > 1)
        recent[PEAK] = np.where(crossed, np.minimum(_HABIT_PEAK * state.bands, OFF / 2), 0) ** 2
        tally.merge(state.tallies[0], recent)
        state.bands = bands.bands(state.tallies[0], self.model.plan, len(moved))
        if (drifted := failure.drifts > 1).any():
            # A drift that goes on is told again at twice the distance, not at every step of it.
            self.model = replace(self.model, drift=drift.widened(drifted, 2))

    def relearn(self, values: Array, times: Array, seed: int) -> AutoDetector:
        model, state = self.model, self.state
        moved = state.settling if state.settling.any() else ~state.settling
        # The first readings may belong to the way there, and those of an open tick come again.
        whole = len(times) - state.waiting_count
        settled = slice(whole - max(whole * 3 // 4 // TICK, 1) * TICK, whole)
        values, times = values[settled].T, times[settled]
        baseline = model.baseline.recentred(values, times, moved)
        residuals, _ = baseline.residuals(values, times)
        texture = model.texture.relearned(residuals, moved)
        fresh, found = Tracker.empty(texture).advance(residuals, texture, model.coverage)
        # A channel that keeps failing, and is still restless, has lost its recorded character.
        known = tally.mean_squares(state.tallies[0])[: len(moved), 0]
        restless = tally.mean_squares(found.tally())[: len(moved), 0] > tally.RESTLESS * known
        unknown = moved & restless & (state.strikes >= _STRIKES) & (texture.memory < 1)
        if unknown.any():
            texture = texture.wandering(unknown)
            fresh, found = Tracker.empty(texture).advance(residuals, texture, model.coverage)

        columns, renewed = self._columns_of(moved), self._columns_of(unknown)
        state.tallies[1:, :, columns] = 0
        state.tallies[0][:, renewed] = found.tally()[:, renewed]
        tally.widen_to(state.tallies[0], found.tally(), columns & (texture.groups != LEVEL))
        tally.forget(state.tallies[0], np.where(columns, _MEMORY_AFTER_CHANGE, np.inf)[:, None])
        state.bands = bands.bands(state.tallies[0], model.plan, len(moved))
        state.anchor[columns] = np.nan
        state.tracker = state.tracker.restarted(moved, texture, like=fresh)
        state.settling = np.zeros_like(moved)
        drift = model.drift.widened(renewed, _UNKNOWN_DRIFT)
        self.model = replace(model, baseline=baseline, texture=texture, drift=drift)
        self._limits = None
        return self

    def learned(self) -> Auto:
        drift = replace(self.model.drift, anchor=self.state.anchor.copy())
        return replace(self.model, drift=drift, tallies=self.state.tallies[0].copy())

    def _columns_of(self, channels: Array) -> Array:
        return channels[self._owners].any(axis=1)

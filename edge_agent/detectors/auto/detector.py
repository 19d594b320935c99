"""`auto` on a stream: compares contrasts with their bands, and refines the bands in quiet times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from edge_agent.detectors.auto import bands, gaps
from edge_agent.detectors.auto.bands import COUNT, FOURTHS, JUMP, OFF, PEAK, SLOTS, SQUARES
from edge_agent.detectors.auto.diagnosis import Failure, diagnose
from edge_agent.detectors.auto.features import LEVEL, Tail, Texture, clean
from edge_agent.detectors.auto.noise import short_term_noise, trimmed_rms
from edge_agent.detectors.auto.scales import EPOCH, TESTED, TICK
from edge_agent.detectors.auto.tracker import Contrasts, Tracker
from edge_agent.detectors.base import Alarm, Detector
from edge_agent.detectors.explain import Finding, Summary
from edge_agent.detectors.fields import LARGEST_READING, Array, bounded, shaped

if TYPE_CHECKING:
    from edge_agent.detectors.auto.model import Auto

_LONG_AGO = 2**40
_SETTLING_BAND = 4.0
_SETTLING_SPAN = 8
_SAME_NOISE = 1.3
_ANCHOR_WEIGHT = 0.9
_MEMORY_AFTER_CHANGE = 8192
# A tally waits one or two of these many epochs, so that a change cannot raise its own bar.
_WAIT = np.maximum(2 * SLOTS // (EPOCH * TICK), 1)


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
    tallies: Array = shaped(3, 4, "columns", len(SLOTS), low=0, high=1e60)
    bands: Array = shaped("columns", len(SLOTS), low=1e-30, high=OFF)
    anchor: Array = shaped("columns", low=-OFF, high=OFF, gaps=True)
    anchored_at: Array = shaped("columns", low=0, high=2**53)
    near_anchor_at: Array = shaped("columns", low=0, high=2**53)
    settling: Array = shaped("channels", dtype=bool)
    changed_at: Array = shaped("channels", low=-_LONG_AGO, high=2**53)
    last_change: Array = shaped(2, low=-_LONG_AGO, high=2**53)  # Its onset, and its alarm.

    def __post_init__(self) -> None:
        if self.clock % TICK or self.anchored_at.max() > self.clock:
            raise ValueError("its clock is out of step")


class AutoDetector(Detector):
    model: Auto
    state: State

    def __init__(self, model: Auto) -> None:
        self.model = model
        channels, columns = len(model.longest_pause), len(model.drift.band)
        self._owners = model.texture.owners
        self._failure: Failure | None = None
        self._limits: tuple[State, Array, Array] | None = None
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
            changed_at=np.full(channels, -float(_LONG_AGO)),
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
            end = min(whole, done + EPOCH * TICK - state.clock % (EPOCH * TICK))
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
        pauses, waited = gaps.pauses(
            residuals, times, model.period_s, state.last_time_s[0], state.waited
        )
        tracker = state.tracker
        if (unusual := pauses > model.longest_pause[:, None]).any():
            later = np.flatnonzero(unusual[:, TICK:].any(axis=0))
            if len(later):
                end = TICK + int(later[0]) // TICK * TICK
                return self._take(values[:, :end], times[:end])
            tracker = tracker.restarted(
                self._lost_in((pauses * unusual).max(axis=1)), model.texture
            )

        tracker, found = tracker.advance(residuals, model.texture, model.coverage)
        over_band, over_drift = self._inverse_limits()
        spans = np.abs(found.spans) * over_band[:, :JUMP, None]
        jumps = np.abs(found.jumps) * over_band[: len(values), JUMP:]
        drifts = np.abs(found.long - over_drift[0]) * over_drift[1] * found.long_weight
        scores = np.maximum(spans.reshape(-1, spans.shape[2]).max(axis=0), drifts.max(axis=0))
        scores = np.maximum(scores, jumps.max(axis=0).reshape(-1, TICK).max(axis=1))
        failed = bool(scores.max() > 1)
        if failed and (end := (int(np.argmax(scores > 1)) + 1) * TICK) < len(times):
            return self._take(values[:, :end], times[:end])

        state.tracker, state.strays, state.waited = tracker, strays, waited
        state.last_time_s[0] = times[-1]
        state.clock += len(times)
        self.score = float(scores[-1])
        bands.merge(state.tallies[2], found.tallies())
        if failed:
            ratios = np.zeros(over_band.shape)
            ratios[:, :JUMP], ratios[: len(values), JUMP] = spans[:, :, -1], jumps[:, -TICK:].max(1)
            self._failure = Failure(
                ratios,
                drifts[:, -1],
                state.anchor.copy(),
                found.long[:, -1],
                state.clock - state.near_anchor_at,
                state.clock - state.changed_at,
                state.settling.copy(),
                state.clock - state.last_change,
            )
        if state.clock % (EPOCH * TICK) == 0:
            self._refine(found, drifts[:, -1])
        return len(times), failed

    def _lost_in(self, pause: Array) -> Array:
        """The channels that may have wandered enough in such a pause to cross a band."""
        level = self.state.bands[: len(pause)]
        tallies = self.state.tallies[0, :, : len(pause), :JUMP]
        slot = np.minimum(np.searchsorted(TESTED, pause / 2), len(TESTED) - 1)
        at = (np.arange(len(pause)), slot)
        wander = np.sqrt(tallies[SQUARES][at] / np.maximum(tallies[COUNT][at], 1e-9))
        unmeasured = (level[at] >= OFF) | (pause > 4 * TESTED[-1])
        wanders = self.model.texture.memory == 1
        return (pause > 0) & wanders & (unmeasured | (3 * wander > level.min(axis=1)))

    def _inverse_limits(self) -> tuple[Array, Array]:
        """One over each band, and the drift test's anchor and one over its band."""
        state, drift = self.state, self.model.drift
        if self._limits is None or self._limits[0] is not state:
            settling = state.settling[self._owners].any(axis=1)
            abrupt = (self.model.texture.groups == LEVEL)[:, None] & (SLOTS <= _SETTLING_SPAN)
            over_band = np.where(settling[:, None], abrupt / _SETTLING_BAND, 1) / state.bands
            epoch_start = state.clock - state.clock % (EPOCH * TICK)
            age = np.maximum(epoch_start + EPOCH * TICK - state.anchored_at, 0)
            watched = ~(settling | np.isnan(state.anchor))
            over_drift = watched / (drift.band * np.sqrt(1 + drift.growth * age))
            anchor = np.nan_to_num(state.anchor)
            self._limits = (state, over_band, np.array([anchor, over_drift])[:, :, None])
        return self._limits[1:]

    def _refine(self, found: Contrasts, drifts: Array) -> None:
        state = self.state
        tallies = state.tallies
        settling = state.settling[self._owners].any(axis=1)
        tallies[1:, :, settling] = 0
        due = state.clock // (EPOCH * TICK) % _WAIT == 0
        bands.merge(tallies[0], tallies[1] * due)
        tallies[1] = np.where(due, tallies[2], tallies[1])
        tallies[2] *= ~due
        bands.forget(tallies[0])
        state.bands = bands.bands(tallies[0], self.model.plan, len(state.settling))
        ready = np.isnan(state.anchor) & ~settling & (found.long_weight[:, -1] >= _ANCHOR_WEIGHT)
        state.anchor[ready], state.anchored_at[ready] = found.long[ready, -1], state.clock
        state.near_anchor_at[drifts < 0.1] = state.clock
        self._limits = None

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        assert self._failure is not None
        return diagnose(self.model.baseline, self.model.texture, self._failure, values.T, times)

    def carry_on(self, finding: Finding) -> None:
        state = self.state
        moved = np.zeros_like(state.settling)
        for one in finding.moved:
            moved[[one.channel, one.channel if one.partner is None else one.partner]] = True
        onset = max(state.clock - 1 - finding.onset, -_LONG_AGO)
        if not finding.echo:
            state.last_change[:] = onset, state.clock - 1
        state.changed_at[moved & ~(state.settling & finding.echo)] = onset

        # What led up to the alarm was within the bands. If the channel has come to wander more
        # than it did, its variance must hear of that, but not its tails: they may be the change.
        columns = moved[self._owners].any(axis=1)
        recent = state.tallies[1:].sum(axis=0)
        recent *= (columns & ~state.settling[self._owners].any(axis=1))[:, None]
        recent[SQUARES] = np.minimum(recent[SQUARES], recent[COUNT] * state.bands**2 / 9)
        recent[FOURTHS], recent[PEAK] = 3 * recent[SQUARES] ** 2 / np.maximum(recent[COUNT], 1), 0
        bands.merge(state.tallies[0], recent)
        state.tallies[1:, :, columns] = 0

        state.settling |= moved
        state.anchor[columns] = np.nan
        state.tracker = state.tracker.restarted(moved, self.model.texture)
        self._limits = None

    def relearn(self, values: Array, times: Array, seed: int) -> AutoDetector:
        state = self.state
        moved = state.settling if state.settling.any() else ~state.settling
        # The first readings may belong to the way there, and those of an open tick come again.
        whole = len(times) - state.waiting_count
        settled = slice(whole - max(whole * 3 // 4 // TICK, 1) * TICK, whole)
        values, times = values[settled].T, times[settled]
        baseline = self.model.baseline.recentred(values, times, moved)
        residuals, _ = baseline.residuals(values, times)
        texture = _retextured(self.model.texture, residuals, moved)
        fresh, _ = Tracker.empty(texture).advance(residuals, texture, self.model.coverage)

        columns = moved[self._owners].any(axis=1)
        state.tallies[1:, :, columns] = 0
        bands.forget(state.tallies[0], np.where(columns, _MEMORY_AFTER_CHANGE, np.inf)[:, None])
        state.anchor[columns] = np.nan
        state.tracker = state.tracker.restarted(moved, texture, like=fresh)
        state.settling = np.zeros_like(moved)
        self.model = replace(self.model, baseline=baseline, texture=texture)
        self._limits = None
        return self

    def learned(self) -> Auto:
        drift = replace(self.model.drift, anchor=self.state.anchor.copy())
        return replace(self.model, drift=drift, tallies=self.state.tallies[0].copy())


def _retextured(texture: Texture, residuals: Array, moved: Array) -> Texture:
    """Measure the moved channels' noise again, and take it where it has clearly changed."""

    def if_changed(old: Array, new: Array) -> Array:
        changed = moved & (new > 0) & (np.maximum(new, old) > _SAME_NOISE * np.minimum(new, old))
        return np.where(changed, new, old)

    # The level's unit never falls below the recording's, as wander need not shrink with noise.
    noise = np.array([short_term_noise(column) for column in residuals])
    noise = if_changed(texture.noise, np.maximum(noise, 1))
    cleaned, _ = clean(residuals, Tail.empty(len(moved)), noise)
    innovations = np.where(cleaned.usable, texture.innovations(cleaned), np.nan)  # type: ignore[arg-type]
    surprise = texture.surprise * np.array([trimmed_rms(column) for column in innovations])
    surprise = np.maximum(if_changed(texture.surprise, surprise), 0.1)
    return replace(texture, noise=noise, surprise=surprise)

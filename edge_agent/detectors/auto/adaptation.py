"""How `auto` learns on a stream: from quiet readings, from an alarm, and after a change."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import bands, tally
from edge_agent.detectors.auto.diagnosis import Failure
from edge_agent.detectors.auto.features import LEVEL
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.plan import OFF
from edge_agent.detectors.auto.scales import EPOCH, TESTED, TICK
from edge_agent.detectors.auto.state import GATHERING, IN_USE, LONG_AGO, WAITING, State
from edge_agent.detectors.auto.tally import COUNT, FOURTHS, JUMP, PEAK, SQUARES
from edge_agent.detectors.auto.tracker import Contrasts, Tracker
from edge_agent.detectors.explain import Finding

# A tally waits for one to two times this many epochs, so that a change cannot raise its own bar.
_WAIT = np.maximum(2 * TESTED // (EPOCH * TICK), 1)
_EPOCHS_FOR_NEW_BANDS = 16
_FEW_READINGS = 8192
_ANCHOR_WEIGHT = 0.8
_GRADUAL = 128
_STRIKES = 3
_STRIKE_WITHIN = 400
_HABIT_PEAK = 1.5
_MEMORY_AFTER_CHANGE = 8192
_UNKNOWN_DRIFT = 100.0


def _find_bands(model: Parameters, state: State) -> None:
    state.bands = bands.bands(state.tallies[IN_USE], model.plan, len(state.settling))


def refine(model: Parameters, state: State, latest: Contrasts) -> None:
    """At the end of an epoch, take in the tallies that have waited long enough."""
    tallies, settling = state.tallies, model.texture.columns_of(state.settling)
    tallies[WAITING:, :, settling] = 0
    epochs = state.clock // (EPOCH * TICK)
    for slots in (slice(np.count_nonzero(epochs % _WAIT == 0)), slice(JUMP, None)):
        due = tallies[..., slots]
        tally.merge(due[IN_USE], due[WAITING])
        due[WAITING], due[GATHERING] = due[GATHERING], 0
    # One epoch adds little to many, and finding the bands costs more than an epoch's tests.
    if epochs % _EPOCHS_FOR_NEW_BANDS == 0 or tallies[IN_USE, COUNT, :, 0].max() < _FEW_READINGS:
        tally.forget(tallies[IN_USE])
        _find_bands(model, state)
    if (unanchored := np.isnan(state.anchor) & ~settling).any():
        filled = np.broadcast_to(latest.long_weight, latest.long.shape)[-1] >= _ANCHOR_WEIGHT
        ready = unanchored & filled
        state.anchor[ready], state.anchored_at[ready] = latest.long[-1, ready], state.clock


def after_alarm(model: Parameters, state: State, failure: Failure, finding: Finding) -> Parameters:
    """Set the channels that moved aside until they are relearned."""
    moved = np.zeros_like(state.settling)
    for one in finding.moved:
        moved[[one.channel, one.channel if one.partner is None else one.partner]] = True
    anew, onset = moved & ~state.settling, state.clock - 1 - finding.onset
    soon = onset - state.changed_at < _STRIKE_WITHIN
    state.strikes[anew] = (state.strikes * soon + (not finding.clear))[anew]
    state.changed_at[anew if finding.echo else moved] = onset
    if not finding.echo:
        state.last_change[:] = onset, state.clock - 1
        for one in finding.moved:
            state.last_step[one.channel] = (one.after - one.before) * (one.kind == "level")

    # A clear step is never taken for a habit, however often it comes.
    habitual = anew & (state.strikes >= _STRIKES) & (not finding.clear)
    gradual = anew & (finding.onset >= _GRADUAL)
    _widen(state, failure, model.texture.columns_of(gradual), model.texture.columns_of(habitual))
    _find_bands(model, state)

    columns = model.texture.columns_of(moved)
    state.tallies[WAITING:, :, columns] = 0
    state.anchor[columns] = np.nan
    state.settling |= moved
    state.tracker = state.tracker.restarted(moved, model.texture)
    # A drift that goes on is told again at twice the distance, not at every step of it.
    return replace(model, drift=model.drift.widened(failure.drifts > 1, 2))


def _widen(state: State, failure: Failure, gradual: Array, habitual: Array) -> None:
    """Widen the columns whose alarm suggests that the recording missed some normal behaviour."""
    # The way to a gradual change may be wander. Its variance counts, but not its tails.
    recent = state.tallies[WAITING:].sum(axis=0) * (gradual | habitual)[:, None]
    recent[SQUARES] = np.minimum(recent[SQUARES], recent[COUNT] * state.bands**2 / 9)
    recent[FOURTHS] = 3 * recent[SQUARES] * tally.mean_squares(recent)
    # Alarms in quick succession are how the channel behaves: each doubles the bands it crossed.
    crossed = habitual[:, None] & (failure.ratios > 1)
    recent[PEAK] = np.where(crossed, np.minimum(_HABIT_PEAK * state.bands, OFF / 2), 0) ** 2
    tally.merge(state.tallies[IN_USE], recent)


def relearn(model: Parameters, state: State, values: Array, times: Array) -> Parameters:
    """Take (channels, readings) as the new normal of the settling channels, or else of all."""
    moved = state.settling if state.settling.any() else ~state.settling
    # The first readings may belong to the way there, and those of an open tick come again.
    whole = len(times) - state.waiting_count
    settled = slice(whole - max(whole * 3 // 4 // TICK, 1) * TICK, whole)
    values, times = values[:, settled], times[settled]
    baseline = model.baseline.recentred(values, times, moved)
    residuals, _ = baseline.residuals(values, times)
    texture = model.texture.relearned(residuals, moved)
    fresh, found = Tracker.empty(texture).advance(residuals, texture, model.coverage)

    # A steady channel that keeps failing, and is still restless, has begun to wander.
    tallies = state.tallies[IN_USE]
    known, now = (tally.mean_squares(one)[: len(moved), 0] for one in (tallies, found.tally()))
    unknown = moved & (state.strikes >= _STRIKES) & (texture.memory < 1)
    unknown &= now > tally.RESTLESS * known
    if unknown.any():
        texture = texture.wandering(unknown)
        fresh, found = Tracker.empty(texture).advance(residuals, texture, model.coverage)

    columns, renewed = texture.columns_of(moved), texture.columns_of(unknown)
    tallies[:, renewed] = found.tally()[:, renewed]
    tally.widen_to(tallies, found.tally(), columns & (texture.groups != LEVEL))
    tally.forget(tallies, np.where(columns, _MEMORY_AFTER_CHANGE, np.inf)[:, None])
    _find_bands(model, state)
    state.tallies[WAITING:, :, columns] = 0
    state.anchor[columns] = np.nan
    state.tracker = state.tracker.restarted(moved, texture, like=fresh)
    state.settling = np.zeros_like(moved)
    drift = model.drift.widened(renewed, _UNKNOWN_DRIFT)
    return replace(model, baseline=baseline, texture=texture, drift=drift)


def revert(model: Parameters, state: State, earlier: Parameters, channels: Array) -> Parameters:
    """Watch these channels as the `earlier` model did."""
    merged = model.merged(earlier, channels)
    # What repeated alarms have taught about a channel's ways is no part of a fault.
    habitual = channels & (state.strikes >= _STRIKES)
    texture = merged.texture.merged(model.texture, habitual)
    columns, restored = texture.columns_of(channels), texture.columns_of(channels & ~habitual)
    state.tallies[IN_USE][:, restored] = earlier.tallies[:, restored]
    state.tallies[WAITING:, :, columns] = 0
    state.anchor[columns] = np.where(restored, earlier.drift.anchor, np.nan)[columns]
    state.tracker = state.tracker.restarted(channels, texture)
    state.settling &= ~channels
    state.last_change[:] = -LONG_AGO
    _find_bands(model, state)
    return replace(merged, texture=texture, tallies=model.tallies)

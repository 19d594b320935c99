"""How the contrast tests learn from an alarm, relearn after it, and go back after an incident."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.families.contrasts import Failure
from edge_agent.detectors.auto.families.ewma import JUMP
from edge_agent.detectors.auto.families.tracker import Tracker
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.state import (
    IN_USE,
    LONG_AGO,
    WAITING,
    WIDEST,
    AlarmLog,
    ContrastState,
    State,
)
from edge_agent.detectors.auto.thresholds.moments import mean_squares
from edge_agent.detectors.explain import Finding


def after_alarm(
    model: Parameters, state: State, finding: Finding, failure: Failure | None
) -> Array:
    """Set the channels that moved aside until they are relearned, and give them."""
    contrasts, log = state.contrasts, state.alarms
    moved = np.zeros_like(contrasts.settling)
    moved[[channel for one in finding.moved for channel in one.channels]] = True
    affected = model.load.with_followers(moved)
    anew, onset = affected & ~contrasts.settling, contrasts.readings - 1 - finding.onset
    is_soon = onset - log.changed_at < c.STRIKE_WITHIN
    log.strikes[anew] = (log.strikes * is_soon + (not finding.clear))[anew]
    log.changed_at[anew if finding.echo else affected] = onset
    if not finding.echo:
        log.last_change[:] = onset, contrasts.readings - 1
        for one in finding.moved:
            log.last_step[one.channel] = one.step * (one.kind in ("level", "load"))
    if failure and finding.clear:
        first = finding.moved[0]
        size = min(failure.ratios[first.channel, JUMP], 2) * np.sign(first.step)
        log.unreturned[first.channel] = size * (size * log.unreturned[first.channel] >= 0)
    elif failure:
        near = np.where(
            failure.ratios > c.WIDEN_NEAR, np.clip(failure.ratios, 1, 2) * c.WIDEN_BY, 1
        )
        drifted = np.where(failure.drift_ratios > 1, c.WIDEN_DRIFT, 1)
        contrasts.widening = np.minimum(
            contrasts.widening * np.column_stack([near, drifted]), WIDEST
        )
    _restart(model, contrasts, affected)
    contrasts.settling |= affected
    return moved


def relearn(model: Parameters, state: State, values: Array, times: Array) -> Parameters:
    """Take (channels, readings) as the new normal of the settling channels."""
    contrasts, layout = state.contrasts, model.features.layout
    if not (moved := contrasts.settling).any():
        return model
    # The first readings may belong to the way there, and those of an open tick come again.
    whole = len(times) - contrasts.waiting_count
    settled = slice(whole - max(whole * 3 // 4 // c.TICK, 1) * c.TICK, whole)
    values, times = values[:, settled], times[settled]
    for channel in np.flatnonzero(moved).tolist():
        if moved[list(model.load.drivers_of(channel))].any():
            continue  # It only moved with its driver.
        model = _recalibrated(model, state.alarms, channel, values, times)
    values = model.load.removed(values)
    baseline = model.baseline.recentred(values, times, moved)
    residuals, _ = baseline.residuals(values, times)
    predictor = model.features.predictor.relearned(residuals, moved)
    features, drift = replace(model.features, predictor=predictor), model.drift
    fresh, found = Tracker.empty(layout).advance(residuals, features)

    # A steady channel that keeps failing, and is still restless, has begun to wander.
    moments = contrasts.moments[IN_USE]
    known, now = (mean_squares(one)[: len(moved), 0] for one in (moments, found.moments()))
    is_habit = moved & state.alarms.habits
    if (begun := is_habit & ~predictor.wanders & (now > c.RESTLESS * known)).any():
        features, columns = (
            replace(features, predictor=predictor.wandering(begun)),
            layout.columns_of(begun),
        )
        fresh, found = Tracker.empty(layout).advance(residuals, features)
        moments[:, columns] = found.moments()[:, columns]
        widened = drift.threshold * np.where(columns, c.UNKNOWN_DRIFT, 1)
        drift = replace(drift, threshold=np.minimum(widened, c.OFF))
        contrasts.thresholds = model.thresholds_for(moments)

    _restart(model, contrasts, moved, like=fresh)
    contrasts.settling = np.zeros_like(moved)
    return replace(model, baseline=baseline, features=features, drift=drift)


def _recalibrated(
    model: Parameters, log: AlarmLog, channel: int, values: Array, times: Array
) -> Parameters:
    """Fit the load to a channel that has left it, by a two-point calibration.

    The error at one load is taken for an offset. An alarm at another load then gives the gain, so
    a pump that has lost 7% of its flow does not alarm at each change of speed.
    """
    load = model.load
    if not load.followers_of(channel) and not load.drivers_of(channel):
        return model
    value, error = median_of(values[channel]), median_of(model.departure(channel, values, times))
    distance = value - error - log.calibrated_at[channel]
    if abs(distance) * c.MOST_GAIN_ERROR > abs(error):
        factor = 1 + error / distance
        load = load.scaled(channel, factor).offset(
            channel, (1 - factor) * log.calibrated_at[channel]
        )
        model = replace(model, load=load)
    log.calibrated_at[channel] = value
    # A curved follower is off by a different amount at each load, unless its driver is corrected.
    for _ in range(2 * bool(load.followers_of(channel))):  # Newton's method.
        error = median_of(model.departure(channel, values, times))
        model = replace(model, load=model.load.offset(channel, error))
    return model


def revert(model: Parameters, state: State, earlier: Parameters, channels: Array) -> Parameters:
    """Watch these channels as the `earlier` model did."""
    contrasts, log, layout = state.contrasts, state.alarms, model.features.layout
    affected = model.load.with_followers(channels)
    restored = affected & ~log.habits
    merged, columns = model.merged(earlier, restored), layout.columns_of(restored)
    _restart(model, contrasts, affected)
    contrasts.moments[IN_USE][:, columns] = earlier.moments[:, columns]
    contrasts.anchor[columns] = earlier.drift.anchor[columns]
    contrasts.thresholds = model.thresholds_for(contrasts.moments[IN_USE])
    contrasts.settling &= ~affected
    # A broken sensor is mended with a jump. A jump that faded is something that this channel does.
    is_faded = affected & model.features.predictor.bursty & (abs(log.unreturned) > 1)
    jumps = contrasts.widening[: layout.channels, JUMP]
    jumps[is_faded] = np.minimum(jumps * abs(log.unreturned) * c.WIDEN_BY, WIDEST)[is_faded]
    log.unreturned[affected], log.last_change[:] = 0, -LONG_AGO
    log.calibrated_at[affected] = np.nan
    baseline = model.baseline.merged(earlier.baseline, affected)
    load = model.load.merged(earlier.load, affected)
    return replace(
        model, load=load, baseline=baseline, features=merged.features, drift=merged.drift
    )


def _restart(
    model: Parameters, state: ContrastState, channels: Array, like: Tracker | None = None
) -> None:
    """Forget these channels' averages, anchors and waiting moments."""
    layout = model.features.layout
    state.moments[WAITING:, :, layout.columns_of(channels)] = 0
    state.anchor[layout.columns_of(channels)] = np.nan
    state.tracker = state.tracker.restarted(channels, layout, like)

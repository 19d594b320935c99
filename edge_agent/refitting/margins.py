"""Widens a fitted `auto` model where the readings that it was fitted to cannot vouch for it.

Nobody has looked at a stream's own readings and said that they hold all that is normal. That
matters little for a steady channel, whose days are alike, and much for one that weather or people
move.
"""

from dataclasses import replace

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.families.ewma import JUMP, STEP_RESPONSE
from edge_agent.detectors.auto.families.layout import LEVEL
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.formats.bundle import Bundle

# As shares of a channel's range.
GROSS = 1.5
CLEAR = 0.6

_STILL_GROWING = 2.5
_DAYS_DIFFER_BY = 0.3  # In deviations of the noise, beyond what chance gives.
_FEWEST_IN_A_DAY = 12


def restless(bundle: Bundle, values: Array, times: Array) -> Array:
    """Which channels wander, or differ from day to day by more than the bundle explains."""
    model = bundle.model
    if not isinstance(model, Parameters):
        return np.zeros(len(bundle.channels), bool)
    local = clock.on_wall_clock(times, clock.zone(bundle.timezone))
    residuals, _ = model.residuals(np.ascontiguousarray(values.T), local)
    days = np.unique((times - times.min()) // c.DAY_S, return_inverse=True)[1].astype(np.intp)
    differ = [_days_differ(one, days) for one in residuals]
    found = model.features.predictor.wanders | np.array(differ)
    # If most are so, the place has busy and quiet times, and the rest have only not met one yet.
    return found | (2 * found.sum() > len(found))


def coarsened(bundle: Bundle, channels: Array, share: float) -> Bundle:
    """A bundle that watches the marked channels only for a level that moves by this share.

    Their runs and pauses are watched as before.
    """
    model = bundle.model
    if not isinstance(model, Parameters) or not channels.any():
        return bundle
    layout = model.features.layout
    least = share * np.maximum(model.range.ends.sum(axis=0), 0) * channels
    if share == GROSS:  # The range of a wandering channel is still growing fast.
        least = least * np.where(model.features.predictor.wanders, _STILL_GROWING, 1)
    in_noise = least / model.baseline.noise.min(axis=1)
    steps = in_noise[:, None] * STEP_RESPONSE
    steps[:, :JUMP] *= c.BURSTY_RAMP
    floor, drift = model.allocation.floor.astype(float), model.drift.threshold.copy()
    is_level, columns = layout.groups == LEVEL, layout.columns_of(channels)
    floor[is_level], drift[is_level] = (
        np.maximum(floor[is_level], steps),
        np.maximum(drift[is_level], in_noise),
    )
    floor[columns & ~is_level] = drift[columns & ~is_level] = c.OFF
    model = replace(
        model,
        allocation=replace(model.allocation, floor=np.minimum(floor, c.OFF).astype(np.float32)),
        drift=replace(model.drift, threshold=np.minimum(drift, c.OFF)),
        range=replace(model.range, least_margin=np.maximum(model.range.least_margin, least)),
    )
    return replace(bundle, model=model)


def reach_of(model: object) -> Array | None:
    """The ends of a running model's normal range, for `reaching`."""
    return model.range.ends if isinstance(model, Parameters) else None


def reaching(bundle: Bundle, channels: Array, ends: Array | None) -> Bundle:
    """With the range that the marked channels reached in seasons that are no longer kept."""
    model = bundle.model
    if ends is None or not isinstance(model, Parameters):
        return bundle
    ends = np.where(channels, np.maximum(model.range.ends, ends), model.range.ends)
    return replace(bundle, model=replace(model, range=replace(model.range, ends=ends)))


def _days_differ(residuals: Array, days: Array) -> bool:
    known = ~np.isnan(residuals)
    counts, sums, squares = (
        np.bincount(days[known], residuals[known] ** power) for power in range(3)
    )
    whole = counts >= _FEWEST_IN_A_DAY
    if np.count_nonzero(whole) < 3:
        return False
    by_chance = 3 * np.mean(1 / counts[whole])
    means, sizes = sums[whole] / counts[whole], np.sqrt(squares[whole] / counts[whole])
    return bool(max(np.var(means), np.var(sizes)) > _DAYS_DIFFER_BY**2 + by_chance)

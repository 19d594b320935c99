"""Tells the incidents that were only a young bundle's ignorance from those that were faults.

If these stayed out too, each bundle would be as narrow as the one before, and raise them again.
"""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import RANGE_MARGIN, RANGE_MILD
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.formats.bundle import Bundle
from edge_agent.refitting.sample import Sample, Stretch

_DAY_S = 86400.0
_FIRST_DAY_S = 1.1 * _DAY_S
_AGAIN_WITHIN_S = 1.5 * _DAY_S
_SMOOTHED_OVER = 5  # Readings, so that noise does not come and go.
_AT_MOST_THE_JUMP = 2.0  # Times the largest normal one.


def daily_habits(sample: Sample) -> list[Stretch]:
    """Those of a channel that left its range on the first day, came back, and soon left it again.

    The first bundle knew only some hours, and so not the sunrise or the pump's first run.
    """
    found = []
    for channel in {one.channel for one in sample.incidents}:
        own = [one for one in sample.incidents if one.channel == channel and one.cause != "limit"]
        early = [one.rows.start for one in own if one.age_s <= _FIRST_DAY_S]
        if early and _comes_and_goes(sample.values[:, channel], sample.times, min(early)):
            found += [one for one in own if one.age_s <= _FIRST_DAY_S + _AGAIN_WITHIN_S]
    return found


def weather(sample: Sample, stretch: Stretch, normal: Array, bundle: Bundle) -> Array:
    """Which rows of a stretch are only the wander of its channel.

    They are those inside its normal range, or a little beyond if it came back by itself, and not
    between two jumps. `normal` is its column without the incidents, which `bundle` was fitted to.
    """
    model, channel = bundle.model, stretch.channel
    values, jumps = sample.values[stretch.rows, channel], np.abs(np.diff(normal))
    if stretch.cause != "change" or not isinstance(model, Parameters) or np.isnan(jumps).all():
        return np.zeros(len(values), bool)
    switches = model.baseline.switching[channel] or channel in [s.channel for s in model.switches]
    if switches or not model.features.predictor.wanders[channel]:
        return np.zeros(len(values), bool)
    low, high = np.nanmin(normal), np.nanmax(normal)
    has_ended = stretch.rows.stop < len(sample.times)
    reach = RANGE_MILD * RANGE_MARGIN * (high - low) * has_ended
    is_near = (values >= low - reach) & (values <= high + reach)
    steps = np.flatnonzero(np.abs(np.diff(values)) > _AT_MOST_THE_JUMP * np.nanmax(jumps))
    if len(steps):
        is_near[steps[0] + 1 : steps[-1] + 1 if has_ended and len(steps) > 1 else None] = False
    return is_near


def _comes_and_goes(column: Array, times: Array, start: int) -> bool:
    before, known = column[:start], ~np.isnan(column[start:])
    after, times = column[start:][known], times[start:][known]
    if np.isnan(before).all() or len(after) < _SMOOTHED_OVER:
        return False
    low, high = np.nanmin(before), np.nanmax(before)
    windows = np.lib.stride_tricks.sliding_window_view(after, _SMOOTHED_OVER)
    is_inside = ((windows >= low) & (windows <= high)).all(axis=1)
    reach = RANGE_MARGIN * (high - low)
    is_outside = (windows < low - reach).all(axis=1) | (windows > high + reach).all(axis=1)
    rows = np.flatnonzero(is_inside | is_outside)
    departures = rows[is_outside[rows] & ~np.r_[False, is_outside[rows]][:-1]]
    return len(departures) > 1 and times[departures[1]] - times[departures[0]] <= _AGAIN_WITHIN_S

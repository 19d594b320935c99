"""Decides when a channel that changed is back to normal."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.recovery import STILL_OFF, Comparison
from edge_agent.monitor import policy
from edge_agent.monitor.deviations import Deviation
from edge_agent.monitor.incident import Moment
from edge_agent.monitor.labels import Labels
from edge_agent.monitor.learner import RELEARN_NOTICE, Learner
from edge_agent.monitor.scale import Scale

_FEWEST_REPLAYED = 200


def is_back(deviation: Deviation, found: Comparison, scale: Scale, at: Moment) -> bool:
    """Its change is undone, or the reference has had nothing against it for a day."""
    moved, channel = deviation.moved, deviation.moved.channel
    is_late = deviation.alarmed.seconds_until(at) >= policy.REPEAT_S
    if moved.kind == "level" and moved.expected and deviation.rests_at is not None:
        return False  # Only what is expected has come to it, as night does to a dead inverter.
    if moved.kind != "level" or not found.is_tolerable:
        return bool(found.is_back or (found.is_tolerable and is_late))
    # It wanders, so its range says more than the level from which it left.
    outside = scale.outside(channel, found.present)
    if outside > max(scale.outside(channel, moved.before), 0) + STILL_OFF:
        return False
    was_outside = scale.outside(channel, moved.after) > STILL_OFF * scale.size(moved)
    return bool(found.is_back or (outside <= 0 and (was_outside or is_late)))


def back_since(deviation: Deviation) -> int:
    """An alarm on the way back dates it best."""
    found = deviation.back_since or 0
    has_turned = deviation.since > deviation.began.reading and not deviation.led_away
    is_recent = found - deviation.alarmed.reading <= RELEARN_NOTICE
    is_timed = deviation.moved.kind in ("run", "pause")  # Its later alarms come within the fault.
    return deviation.since if has_turned and is_recent and not is_timed else found


def cleared(active: list[Deviation], learner: Learner, at: Moment) -> list[Deviation]:
    """Those that have stayed back. A detector that tests all channels as one has the last word."""
    latest = at.reading - policy.CLEAR_READINGS
    back = [
        one
        for one in active
        # A value holds, so one reading ends an excursion.
        if one.back_since is not None and (one.back_since <= latest or one.moved.is_timed)
    ]
    if not back or learner.reference.carries_on:
        return back
    since = max(map(back_since, back))
    waited, delay = at.reading + 1 - since, back[0].alarmed.reading - back[0].since
    has_turned = learner.state.relearning or any(one.since == since for one in back)
    if not has_turned and waited < learner.reference.relearn_size + 2 * delay:
        return []  # Its `change` for the way back is still to come.
    if len(back) < len(active):
        return [one for one in back if one.moved.kind != "shape"]
    if waited < _FEWEST_REPLAYED:
        return []
    if learner.passes(since):
        return back
    for one in back:  # They are tried again on later readings.
        one.back_since, one.alarmed = None, replace(one.alarmed, reading=one.since)
    return []


def steps_to_ignore(labels: Labels, scale: Scale) -> Array:
    """For each channel. A small step that passed by itself was probably its own doing."""
    widths = scale.ends[1] - scale.ends[0]
    sizes = np.zeros(len(widths))
    for one in (one for label in labels.log if label.author == "agent" for one in label.changes):
        is_small = abs(one.step) < policy.SMALL_SIZE * widths[one.channel]
        if one.kind == "level" and is_small and not one.is_edge:
            sizes[one.channel] = max(sizes[one.channel], 2 * abs(one.step))
    return np.minimum(sizes, policy.IGNORED_SIZE * widths)

"""Carries the watch for changes over to another bundle of the same channels.

The new model becomes the normal that open incidents are judged by. The detector is adapted to
those incidents, as after a relearning, so that it does not find them a second time.
"""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.base import Detector
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.change_watch import ChangeWatch
from edge_agent.monitor.episodes import Deviation
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.memory import Memory

_FEWEST_TO_ADAPT = 8
_STILL_RINGING = 48  # Readings. An alarm this recent would come again after the handover.


class Handover(NamedTuple):
    """`is_calm` says that the new model takes the latest readings as normal."""

    watch: ChangeWatch
    is_calm: bool


def carry_over(memory: Memory, bundle: Bundle, events: EventBuilder, same_kind: bool) -> Handover:
    """It takes `memory` for its own. `same_kind` says that the detector's name stays."""
    earlier = bundle.model if memory.earlier_normal else None
    memory.earlier_normal = bundle.normal if earlier else None
    if not memory.episodes.open:
        memory.normal = bundle.normal
    watch = ChangeWatch(bundle, events, memory, bundle.model.start(), earlier)
    values, times, _ = watch.usable_since(memory.normal_since)
    if memory.episodes.open:
        watch.detector = _adapted(watch, bundle, len(times))
    watch.detector, since_alarm = _warmed_up(watch.detector, values, times)
    for episode in memory.episodes.open:
        for deviation in episode.deviations:
            _rebase(deviation, watch, bundle, same_kind, episode.incident.onset.moment.time_s)
    # The new detector knows of no earlier alarm, and would explain its next one by that old step.
    memory.history.held = min(memory.history.held, memory.history.count - memory.normal_since)
    return Handover(watch, since_alarm is None or since_alarm >= _STILL_RINGING)


def _adapted(watch: ChangeWatch, bundle: Bundle, since_onset: int) -> Detector:
    memory, detector, model = watch.memory, watch.detector, bundle.model
    values, times, _ = watch.usable_since(0)
    count = min(max(since_onset, _FEWEST_TO_ADAPT), model.relearn_size)
    if memory.relearning and not model.carries_on:
        return detector  # It tests nothing until that relearning is over.
    troubled = watch.mask(memory.episodes.channels)
    if len(times) >= (_FEWEST_TO_ADAPT if model.carries_on else model.relearn_size // 2):
        count = count if model.carries_on else model.relearn_size
        detector.set_aside(troubled)
        detector = detector.relearn(values[-count:], times[-count:], bundle.origin.seed)
    if memory.relearning:
        detector.set_aside(troubled)
    return detector


def _warmed_up(fresh: Detector, values: Array, times: Array) -> tuple[Detector, int | None]:
    """The detector with these readings in its averages, and how many followed its last alarm.

    Without them it would be blind to a change that began just before the handover.
    """
    detector, since_alarm = deepcopy(fresh), None
    while len(times) and (alarm := detector.update(values, times)):
        values, times = values[alarm.offset + 1 :], times[alarm.offset + 1 :]
        detector, since_alarm = deepcopy(fresh), len(times)
    return detector, since_alarm


def _rebase(
    deviation: Deviation, watch: ChangeWatch, bundle: Bundle, same_kind: bool, onset_s: float
) -> None:
    """Put a deviation in terms that the new model can measure."""
    moved = deviation.moved
    values, times, _ = watch.usable_since(0)
    if not len(times):
        return
    is_special = moved.is_edge or moved.kind in ("run", "pause", "load")
    if not is_special and moved.kind != "level":
        return
    # Asked about readings at the time of the onset, the model shows what it expected then.
    at_onset = np.full(len(times), watch.on_wall_clock(np.array([onset_s]))[0])
    found = None
    if same_kind or not is_special:
        found = watch.detector.compare(bundle.model, moved, values, at_onset, bundle.normal)
    if found and not is_special:
        deviation.moved = replace(moved, expected=moved.expected + found.normal - moved.before)
    elif found is None and is_special:
        # This model knows no such kind, so the level has to stand for it.
        normal = float(bundle.normal.mean[moved.channel])
        present = median_of(values[-_FEWEST_TO_ADAPT:, moved.channel])
        deviation.moved = replace(
            moved, kind="level", before=normal, after=present, is_edge=False, predictors=()
        )
        deviation.normal, deviation.present, deviation.told = normal, present, abs(present - normal)

"""Carries the watch for changes over to another bundle of the same channels.

The new model becomes the reference that open incidents are judged by.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from edge_agent.arrays import median_of
from edge_agent.detectors.explain import Moved, Summary
from edge_agent.monitor.change_watch import ChangeWatch
from edge_agent.monitor.deviations import Deviation
from edge_agent.monitor.learner import RELEARN_NOTICE, Learner
from edge_agent.monitor.policy import CLEAR_READINGS


def carry_over(old: ChangeWatch, new: ChangeWatch, count: int) -> bool:
    """After `count` readings. Says whether the new model takes the latest as normal."""
    learner, earlier, new.deviations = new.learner, old.learner.state, old.deviations
    learner.state.relearnings, learner.state.since = earlier.relearnings, earlier.since
    is_calm = bool(new.deviations.active and not new.model.takes_missing) or _warm_up(learner, new)
    for deviation in new.deviations.active:
        _rebase(deviation, learner, type(old.model) is type(new.model))
    ordered = earlier.relearning.ordered if earlier.relearning else ()
    if new.deviations.active or earlier.relearning:
        learner.state.relearning = earlier.relearning
        learner.begin(new.faulty | learner.mask(ordered), count)
    return is_calm


def _warm_up(learner: Learner, watch: ChangeWatch) -> bool:
    """Give it the latest readings, or it would miss a change that began just before the swap."""
    values, times, _ = learner.usable_since(learner.state.since)
    values[:, watch.faulty] = np.nan
    fresh, since_alarm = deepcopy(learner.detector), RELEARN_NOTICE
    while len(times) and (alarm := learner.detector.update(values, times)):
        values, times = values[alarm.offset + 1 :], times[alarm.offset + 1 :]
        learner.detector, since_alarm = deepcopy(fresh), len(times)
    return since_alarm >= RELEARN_NOTICE


def _rebase(deviation: Deviation, learner: Learner, is_same_kind: bool) -> None:
    """Put a deviation in terms that the new model can measure."""
    moved, recorded = deviation.moved, learner.state.reference
    values, times, _ = learner.usable_since(0)
    if moved.kind == "level" and not moved.is_edge:
        # Asked about readings at the time of the onset, the model shows what it expected then.
        at_onset = np.full(len(times), learner.on_wall_clock(np.array([deviation.began.time_s]))[0])
        if len(times) and (found := learner.detector.compare(moved, values, at_onset, recorded)):
            deviation.moved = replace(moved, expected=moved.expected + found.normal - moved.before)
    elif moved.kind == "load" and is_same_kind:
        deviation.moved = replace(moved, expected=moved.before)
    elif moved.kind in ("level", "load", "run", "pause", "cycle") and not (
        is_same_kind and (moved.kind == "level" or learner.compare(moved, 0))
    ):
        _as_level(deviation, recorded, median_of(values[-CLEAR_READINGS:, moved.channel]))


def _as_level(deviation: Deviation, recorded: Summary, present: float) -> None:
    """The new model knows no such kind, so the level has to stand for it."""
    deviation.normal, deviation.present = float(recorded.mean[deviation.moved.channel]), present
    deviation.moved = Moved(deviation.moved.channel, "level", deviation.normal, present)

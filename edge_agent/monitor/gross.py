"""Watches for gross faults while a paper's detector relearns, and so tests nothing itself."""

import numpy as np

from edge_agent.arrays import Array, median_of, run_lengths
from edge_agent.detectors.base import Alarm, Model
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.monitor.history import History

IN_A_ROW = 5  # Readings beyond a limit. Fewer are a spike.


def test(model: Model, history: History, values: Array, watched: Array) -> Alarm | None:
    """`values` come after the history. A channel that has changed already is not `watched`."""
    if (limits := model.gross_limits()) is None:
        return None
    earlier, _ = history.since(history.count - IN_A_ROW + 1)
    recent = np.concatenate([earlier, values])
    is_beyond = ((recent < limits[0]) | (recent > limits[1])) & watched
    failed = run_lengths(is_beyond, ~is_beyond)[len(earlier) :] >= IN_A_ROW
    if not failed.any():
        return None
    offset = int(failed.any(axis=1).argmax())
    return Alarm(offset, channels=tuple(np.flatnonzero(failed[offset]).tolist()))


def explain(normal: Summary, history: History, alarm: Alarm) -> tuple[Finding, int]:
    """The finding, and the index of its onset. The history ends at the alarm."""
    values, _ = history.since(onset := history.count - IN_A_ROW)
    moved = (
        Moved(at, "level", float(normal.mean[at]), median_of(values[:, at]))
        for at in alarm.channels
    )
    return Finding(IN_A_ROW - 1, tuple(moved), clear=True), onset

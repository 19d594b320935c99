"""Watches for gross faults while a paper's detector relearns, and so tests nothing itself."""

import numpy as np

from edge_agent.arrays import Array, median_of, run_lengths
from edge_agent.detectors.base import Alarm, Model
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.monitor.history import History

IN_A_ROW = 5  # Readings beyond a limit. Fewer are a spike. A missing value ends no run.


def test(model: Model, history: History, values: Array, watched: Array) -> Alarm | None:
    """`values` come after the history. A channel that has changed already is not `watched`."""
    if (limits := model.gross_limits()) is None:
        return None
    if not (_is_beyond(values, limits) & watched).any():
        return None
    earlier, _ = history.since(0)
    recent = np.concatenate([earlier, values])
    is_beyond = _is_beyond(recent, limits) & watched
    runs = run_lengths(is_beyond, ~is_beyond & ~np.isnan(recent))
    failed = ((runs >= IN_A_ROW) & is_beyond)[len(earlier) :]
    if not failed.any():
        return None
    offset = int(failed.any(axis=1).argmax())
    return Alarm(offset, channels=tuple(np.flatnonzero(failed[offset]).tolist()))


def explain(normal: Summary, history: History, alarm: Alarm) -> tuple[Finding, int]:
    """The finding, and the index of its onset. The history ends at the alarm."""
    values, _ = history.since(0)
    runs = {at: np.flatnonzero(~np.isnan(values[:, at]))[-IN_A_ROW:] for at in alarm.channels}
    moved = (
        Moved(at, "level", float(normal.mean[at]), median_of(values[rows, at]))
        for at, rows in runs.items()
    )
    length = len(values) - min(int(rows[0]) for rows in runs.values())
    return Finding(length - 1, tuple(moved), clear=True), history.count - length


def _is_beyond(values: Array, limits: Array) -> Array:
    return (values < limits[0]) | (values > limits[1])

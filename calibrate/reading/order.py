"""Puts rows in the order of time, and deals with repeated rows and clocks that go back."""

from dataclasses import replace

import numpy as np

from calibrate.reading.options import Warn
from calibrate.reading.timeline import Timeline
from edge_agent.arrays import Array
from edge_agent.parsing.values.times import strays_ahead
from edge_agent.timekeeping.pace import LONGEST_STRAY, StampIntervals

_HOUR_S = 3600.0
_FEW = 0.05
_FEWEST_HOURS = 24


def without_strays(timeline: Timeline, lines: Array, warn: Warn) -> Timeline:
    """Rows lose a time that stands still, or that leaps ahead of those after it."""
    seconds = timeline.seconds
    if not timeline.dated or np.mean(np.diff(seconds, append=np.nan) < 0) > _FEW:
        return timeline
    if (stuck := _stuck(seconds)).any():
        warn(
            f"line {lines[stuck.argmax()]}: the time stands still. "
            f"Rows like it ({stuck.sum()}) are read without one."
        )
        seconds = np.where(stuck, np.nan, seconds)
        timeline = replace(timeline, seconds=seconds)
    if not (strays := strays_ahead(seconds)).any():
        return timeline
    warn(
        f"line {lines[strays.argmax()]}: the time leaps ahead and comes back. "
        f"Rows like it ({strays.sum()}) are read without one."
    )
    return replace(timeline, seconds=np.where(strays, np.nan, seconds))


def _stuck(seconds: Array) -> Array:
    """Marks the rows of a clock that has stopped, as the agent would."""
    stuck, pace = np.zeros(len(seconds), bool), StampIntervals()
    if np.any(seconds[LONGEST_STRAY:] == seconds[:-LONGEST_STRAY]):
        for row, stamp in enumerate(seconds.tolist()):
            pace.note(stamp)
            stuck[row] = pace.has_stopped
    return stuck


def time_order(timeline: Timeline, is_long: bool, warn: Warn) -> Array | slice:
    """How to index the file's rows so that the oldest comes first."""
    seconds = timeline.seconds
    known = seconds[~np.isnan(seconds)]
    steps = np.diff(known)
    falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if falls and is_long and timeline.dated:  # Its sensors may follow each other in blocks.
        return _sorted(seconds)
    if rises < _FEW * falls:
        warn("its newest row comes first, so rows are counted from the oldest.")
        return slice(None, None, -1)
    if not falls or not timeline.dated:
        return slice(None)
    if timeline.zoneless and all(_is_clock_change(step, steps) for step in steps[steps < 0][:99]):
        return slice(None)
    if np.mean(known < np.maximum.accumulate(known)) <= _FEW:
        return slice(None)
    warn("its rows are not in the order of time, so they were sorted, and are counted that way.")
    return _sorted(seconds)


def _sorted(seconds: Array) -> Array:
    """A row with no time stays behind the row before it."""
    timed_row = np.maximum.accumulate(np.where(np.isnan(seconds), 0, np.arange(len(seconds))))
    return np.argsort(seconds[timed_row], kind="stable")


def _is_clock_change(step: float, steps: Array) -> bool:
    usual = np.median(np.abs(steps))
    return bool(usual < _HOUR_S and abs(step + _HOUR_S - usual) <= max(usual, 5))


def repeated_rows(values: Array, seconds: Array) -> Array:
    """Rows with the time and values of an earlier one, unless the clock is merely coarse."""
    repeats = np.zeros(len(seconds), bool)
    if not np.any(np.diff(seconds) <= 0):
        return repeats
    order = np.argsort(seconds, kind="stable")
    tied = np.flatnonzero(np.diff(seconds[order]) == 0)
    earlier, later = values[order[tied]], values[order[tied + 1]]
    same = ((earlier == later) | np.isnan(earlier) & np.isnan(later)).all(axis=1)
    is_coarse = len(tied) > 0.3 * len(seconds) and same.mean() < 0.99
    repeats[order[tied + 1][same]] = not is_coarse
    return repeats


def without_jumps_back(timeline: Timeline, seconds: Array, lines: Array, warn: Warn) -> Array:
    """An uptime that restarts is carried on. A date that goes back is unknown, as in the agent."""
    late = seconds < np.fmax.accumulate(seconds)
    if not late.any():
        return seconds
    where = f"line {lines[late.argmax()]}: the time goes back"
    if not timeline.dated:
        warn(f"{where}, which was taken as a restart.")
        known, carried = ~np.isnan(seconds), seconds.copy()
        steps = np.diff(seconds[known], prepend=0)
        carried[known] = np.cumsum(np.where(steps < 0, max(np.median(steps), 0), steps))
        return carried
    hint = " If summer time ended there, give --timezone." if timeline.zoneless else ""
    warn(f"{where}, so {late.sum()} rows keep their place but lose their time.{hint}")
    return np.where(late, np.nan, seconds)


def hourly_lead(seconds: Array) -> int:
    """How many readings at the start are hourly means, before those at the sensor's own pace.

    Home Assistant's history keeps only such statistics of all but the last ten days.
    """
    off_pace = np.flatnonzero(~(np.diff(seconds) % _HOUR_S == 0))
    count = int(off_pace[0]) + 1 if len(off_pace) else 0
    if count < _FEWEST_HOURS or seconds[0] % 900 or np.median(np.diff(seconds[:count])) != _HOUR_S:
        return 0
    later = np.diff(seconds[count:])
    return count if len(later) > _FEWEST_HOURS and np.mean(later < _HOUR_S / 2) > 0.5 else 0

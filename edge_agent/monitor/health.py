"""Notices a channel that freezes on one value or stops reporting, whatever the detector."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, run_lengths
from edge_agent.formats.bundle import ENDLESS_RUN, RunLengths
from edge_agent.stored import shaped

Fault = Literal["stuck", "silent"]

_SHORTEST_LIMIT = 30
_LIMIT_OVER_LONGEST = 8
_DOUBT_OVER_LONGEST = 4  # Later than a machine that stays on is overdue, so that is seen first.
_STICKS_FOR_A_REST = 3


def is_missing(values: Array, sentinels: Sequence[float]) -> Array:
    """Where a value is no reading: NaN, beyond any sensor's range, or a sentinel."""
    missing = ~(np.abs(values) <= LARGEST_READING)
    for sentinel in sentinels:
        missing |= values == sentinel
    return missing


def _repeats(values: Array, last: Array, carried: Array | int) -> tuple[Array, Array]:
    """The latest value at each row, and how often it has been repeated. Gaps are passed over."""
    held = np.vstack([last, values])
    present = ~np.isnan(values)
    if not present.all():
        rows = np.where(np.isnan(held), 0, np.arange(len(held))[:, None])
        held = np.take_along_axis(held, np.maximum.accumulate(rows, axis=0), axis=0)
    same = held[1:] == held[:-1]
    return held[1:], run_lengths(present & same, present & ~same, carried)


def measure_run_lengths(values: Array) -> RunLengths:
    """The run lengths of a recording of (readings, channels)."""
    repeats, absences, rest = [], [], []
    for column in values.T:
        missing = np.isnan(column)
        absences.append(run_lengths(missing, ~missing).max())
        column = column[~missing]
        same = np.r_[False, column[1:] == column[:-1]]
        runs = run_lengths(same, ~same)
        favourite = column[runs.argmax()]
        rests = favourite in (column.min(), column.max()) and runs.max() >= _SHORTEST_LIMIT
        rest.append(favourite if rests or same[1:].all() else np.nan)
        others = runs[column != rest[-1]]
        repeats.append(others.max() if len(others) else ENDLESS_RUN)
    return RunLengths(np.array(repeats, np.int64), np.array(absences, np.int64), np.array(rest))


@dataclass
class HealthState:
    """`stuck_at` is where each channel last stuck, and `sticks` how often in a row it did."""

    last: Array = shaped("last", "channels", gaps=True)
    repeats: Array = shaped("repeats", "channels", dtype=np.int64, low=0, high=2**53)
    absences: Array = shaped("absences", "channels", dtype=np.int64, low=0, high=2**53)
    longest_repeat: Array = shaped("longest_repeat", "channels", dtype=np.int64, low=0, high=2**53)
    longest_absence: Array = shaped(
        "longest_absence", "channels", dtype=np.int64, low=0, high=2**53
    )
    rest: Array = shaped("rest", "channels", gaps=True)
    stuck_at: Array = shaped("stuck_at", "channels", gaps=True)
    sticks: Array = shaped("sticks", "channels", dtype=np.int64, low=0, high=2**53)


@dataclass(frozen=True)
class Notice:
    """A fault began or ended at row `offset`, after `length` readings of it."""

    offset: int
    channel: int
    fault: Fault
    ended: bool
    length: int
    value: float


def _all_new(values: Array, last: Array) -> bool:
    """Whether every value is present, and differs from the one before it."""
    return not (
        np.isnan(values).any() or (values[1:] == values[:-1]).any() or (values[0] == last).any()
    )


def _limit(longest: Array) -> Array:
    return np.maximum(_SHORTEST_LIMIT, _LIMIT_OVER_LONGEST * longest)


class Health:
    def __init__(self, recorded: RunLengths, state: HealthState | None = None) -> None:
        zeros, unknown = np.zeros_like(recorded.repeats), np.full(len(recorded.rest), np.nan)
        fields = (unknown, zeros, zeros, recorded.repeats, zeros, recorded.rest, unknown, zeros)
        self.state = state or HealthState(*(field.copy() for field in fields))
        self._recorded = recorded
        self._calm = False  # No run of either kind is open.

    def passes(self, row: list[float]) -> bool:
        """Take one complete reading that repeats no value. If False, it is left for `scan`."""
        if not self._calm or any(map(float.__eq__, row, self.state.last.tolist())):
            return False
        self.state.last[:] = row
        return True

    def scan(self, values: Array) -> tuple[Array, list[Notice]]:
        """Take (readings, channels). Gives them back with suspiciously long repeats masked."""
        if self._calm and _all_new(values, self.state.last):
            self.state.last[:] = values[-1]
            return values, []
        parts, notices, done = [], [], 0
        while done < len(values):
            part, found = self._scan_to_first_notice(values[done:], done)
            parts.append(part)
            notices += found
            done += len(part)
        self._calm = not (self.state.repeats.any() or self.state.absences.any())
        return parts[0] if len(parts) == 1 else np.vstack(parts), notices

    def tolerate(self, fault: Fault, channel: int, length: int) -> None:
        """From now on, wait for twice this length, or twice that of the run under way."""
        state = self.state
        runs, longest = state.repeats, state.longest_repeat
        if fault == "silent":
            runs, longest = state.absences, state.longest_absence
        length = 2 * max(length, int(runs[channel]))
        longest[channel] = max(longest[channel], length // _LIMIT_OVER_LONGEST + 1)

    def inherit(self, old: "Health", faults: Sequence[tuple[Fault, int]]) -> None:
        """Go on from the Health of another bundle, with what it learned and its open `faults`."""
        own, state = self.state, deepcopy(old.state)
        has_learned = state.longest_repeat > old._recorded.repeats
        state.longest_repeat = np.maximum(own.longest_repeat, state.longest_repeat * has_learned)
        state.rest = np.where(np.isnan(own.rest) & (state.sticks > 1), state.rest, own.rest)
        tracks = {
            "stuck": (state.repeats, _limit(state.longest_repeat)),
            "silent": (state.absences, self._absence_limit(state)),
        }
        # A run is a fault when it is at its limit, so each must stay on its side of the new one.
        for runs, limit in tracks.values():
            np.minimum(runs, limit - 1, out=runs)
        for fault, channel in faults:
            runs, limit = tracks[fault]
            runs[channel] = limit[channel]
            if fault == "stuck" and state.rest[channel] == state.last[channel]:
                state.rest[channel] = np.nan
        self.state = state

    def _absence_limit(self, state: HealthState) -> Array:
        return _limit(np.maximum(self._recorded.absences, state.longest_absence))

    def _scan_to_first_notice(self, values: Array, first_offset: int) -> tuple[Array, list[Notice]]:
        state = self.state
        missing = np.isnan(values)
        held, repeats = _repeats(values, state.last, state.repeats)
        repeats *= held != state.rest
        tracks: list[tuple[Fault, Array, Array, Array]] = [
            ("stuck", repeats, state.repeats, _limit(state.longest_repeat))
        ]
        absences = np.zeros_like(repeats)
        if missing.any() or state.absences.any():
            absences = run_lengths(missing, ~missing, state.absences)
            tracks.append(("silent", absences, state.absences, self._absence_limit(state)))

        end, notices = len(values), []
        for fault, runs, carried, limit in tracks:
            if (runs >= limit).any() or (carried >= limit).any():
                runs = np.vstack([carried, runs])
                faulty = runs >= limit
                for row, channel in np.argwhere(faulty[1:] != faulty[:-1]).tolist():
                    ended = bool(faulty[row, channel])
                    length = int(runs[row : row + 2, channel].max())
                    value = float(held[row, channel])
                    notices.append(Notice(first_offset + row, channel, fault, ended, length, value))
                    end = min(end, row + 1)
        notices = [notice for notice in notices if notice.offset < first_offset + end]

        doubtful = repeats[:end] > _DOUBT_OVER_LONGEST * state.longest_repeat + 2
        state.last, state.repeats = held[end - 1].copy(), repeats[end - 1].copy()
        state.absences = absences[end - 1].copy()
        for notice in notices:
            if notice.fault == "stuck":
                self._learn_from(notice)
        return np.where(doubtful, np.nan, values[:end]) if doubtful.any() else values[:end], notices

    def _learn_from(self, stuck: Notice) -> None:
        state, channel = self.state, stuck.channel
        if not stuck.ended:
            again = stuck.value == state.stuck_at[channel]
            state.stuck_at[channel], state.sticks[channel] = (
                stuck.value,
                state.sticks[channel] * again + 1,
            )
        elif state.sticks[channel] >= _STICKS_FOR_A_REST:  # Such as a light sensor, every night.
            state.rest[channel] = state.stuck_at[channel]
        elif state.longest_repeat[channel] > _SHORTEST_LIMIT // _LIMIT_OVER_LONGEST:
            # A coarse sensor that comes back by itself was probably only calm: wait longer.
            state.longest_repeat[channel] *= 2

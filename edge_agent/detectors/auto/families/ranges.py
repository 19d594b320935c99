"""The range test: a channel stays beyond all that has been normal for it.

What a channel reaches without an alarm becomes normal two days later. So a season widens the
range, and a fault that grows within those days cannot raise its own bar.

Arrays here are (2, channels), and the first side is negated, so that both ends are maxima.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.base import Alarm
from edge_agent.stored import bounded, shaped

NONE = -1e33  # Below every reading, so a maximum ignores it.
SIDES = np.array([-1.0, 1.0])[:, None]


@dataclass(frozen=True)
class Range:
    """`ends` were reached in `days` of normal readings.

    The threshold lies beyond them by `margin` of the range, and by at least `least_margin`. A
    range that no recording gave is tested only after `needed_days`.
    """

    ends: Array = shaped("ends", "2, channels", low=NONE, high=-NONE)
    days: float = bounded("days", 0, 1e12)
    margin: float = bounded("margin", 0.01, 100)
    least_margin: Array = shaped("least_margin", "channels", low=0, high=-NONE)
    needed_days: float = bounded("needed_days", 0, 1e12, default=0.0)

    def thresholds(self, ends: Array, days: float) -> Array:
        # A short watch has seen only part of the range, which grows as a random walk's does.
        margin = self.margin * min(
            max(c.RANGE_TRUSTED_AFTER_DAYS / max(days, 1e-9), 1) ** 0.5, c.RANGE_WIDEST
        )
        reach = np.maximum(margin * ends.sum(axis=0), self.least_margin)
        return np.where(
            (ends > NONE).all(axis=0) & (days >= self.needed_days), ends + reach, np.inf
        )


@dataclass
class RangeState:
    """`seen` holds the ends as they stood in each of the last slots of time, oldest first.

    The oldest is in use. `last` holds each channel's two latest values. `pending_until` is the slot
    from which its last mild excursion is normal.
    """

    seen: Array = shaped("seen", "slots, 2, channels", low=NONE, high=-NONE)
    last: Array = shaped("last", "2, channels", low=NONE, high=-NONE, gaps=True)
    pending_until: Array = shaped("pending_until", "channels", low=0, high=2**54)
    days: float = bounded("days", 0, 1e12)
    slot_from: float = bounded("slot_from", -1e12, 1e12, default=0.0)
    slot_until: float = bounded("slot_until", -1e12, 1e12, default=0.0)
    waited: int = bounded("waited", 0, 2**53, default=0)  # Slots since the start.
    readings: int = bounded("readings", 0, 2**53, default=0)

    @classmethod
    def at_start(cls, model: Range) -> "RangeState":
        seen = np.tile(model.ends, (c.RANGE_SLOTS, 1, 1))
        last = np.full(model.ends.shape, np.nan)
        return cls(seen, last, np.zeros(model.ends.shape[1]), model.days)


class Breach(NamedTuple):
    """The evidence of an alarm: which (side, channel) crossed, and the ends of the normal range."""

    crossed: Array
    ends: Array
    score: float


def sustained(signed: Array) -> Array:
    """Along the last axis, the level that three values in a row have reached."""
    return np.minimum(np.minimum(signed[..., :-2], signed[..., 1:-1]), signed[..., 2:])


def ends_of(values: Array) -> Array:
    """Of (channels, readings)."""
    kept = (present(column) for column in values)
    return np.array([sustained(SIDES * column).max(axis=1, initial=NONE) for column in kept]).T


class RangeTest:
    def __init__(self, model: Range, state: RangeState) -> None:
        self.model, self.state = model, state
        self._lows, self._highs = (SIDES * state.seen[-1]).tolist()

    def skips(self, row: Array, time_s: float) -> bool:
        """Take one reading if it sets no record and begins no slot. Nearly all do neither."""
        state = self.state
        days = time_s / c.DAY_S if time_s == time_s else state.readings / c.UNTIMED_DAY
        if not state.slot_from <= days < state.slot_until:
            return False
        # Plain floats cost a tenth of what numpy's calls would for one reading.
        threes = zip(row.tolist(), *state.last.tolist(), self._lows, self._highs, strict=False)
        for value, earlier, previous, low, high in threes:
            if not low <= value <= high and not (
                (value > high and min(earlier, previous) <= high)
                or (value < low and max(earlier, previous) >= low)
            ):
                return False
        state.last[0], state.last[1] = state.last[1], row
        state.readings += 1
        return True

    def tried(self, values: Array, times: Array) -> tuple["RangeTest", Alarm | None]:
        state = self.state
        state = RangeState(**{**vars(state), "seen": state.seen.copy(), "last": state.last.copy()})
        counted = (state.readings + np.arange(len(times))) / c.UNTIMED_DAY
        days, start = np.where(np.isnan(times), counted, times / c.DAY_S), 0
        while start < len(days):
            if not state.slot_from <= days[start] < state.slot_until:
                _begin_slot(state, float(days[start]))
            later = np.flatnonzero(
                (days[start:] < state.slot_from) | (days[start:] >= state.slot_until)
            )
            end = start + int(later[0]) if len(later) else len(days)
            if alarm := self._take(state, values[:, start:end]):
                return RangeTest(self.model, state), replace(alarm, offset=start + alarm.offset)
            start = end
        return RangeTest(self.model, state), None

    def _take(self, state: RangeState, values: Array) -> Alarm | None:
        levels, newest = _levels(state.last, values), state.seen[-1]
        thresholds = self.model.thresholds(state.seen[0], state.days)
        over = levels > thresholds[..., None]
        end = int(over.any(axis=(0, 1)).argmax()) + 1 if over.any() else values.shape[1]
        crossed = over[..., end - 1]
        np.fmax(newest, np.fmax.reduce(levels[..., :end], axis=2), out=newest)
        state.last = _last_two(state.last, values[:, :end])
        state.readings += end
        if not crossed.any():
            return None
        ends = state.seen[0].copy()
        score = ((newest - ends) / np.maximum(thresholds - ends, 1e-30))[crossed].max()
        return Alarm(end - 1, evidence=Breach(crossed, ends, float(score)))

    def including(self, channels: Array, values: Array | None = None) -> "RangeTest":
        """The test for which all that these channels have reached, and `values`, is normal."""
        state = deepcopy(self.state)
        reached = state.seen[-1] if values is None else np.maximum(state.seen[-1], ends_of(values))
        state.seen[:, :, channels] = reached[:, channels]
        return RangeTest(self.model, state)

    def reverted(self, earlier: Range, channels: Array) -> "RangeTest":
        state = deepcopy(self.state)
        # An excursion that stayed near and passed by itself was weather. As far as it raised no
        # alarm it becomes normal, after the usual wait, or at once if it has come again meanwhile.
        thresholds = earlier.thresholds(earlier.ends, earlier.days)
        is_mild = state.seen[-1] - earlier.ends < c.RANGE_MILD * (thresholds - earlier.ends)
        ends = np.where(is_mild, np.minimum(state.seen[-1], thresholds), earlier.ends)
        has_passed = channels & (is_mild & (state.seen[-1] > thresholds)).any(axis=0)
        has_recurred = has_passed & (state.waited < state.pending_until)
        state.pending_until[has_passed] = state.waited + len(state.seen)
        state.seen[:, :, channels] = np.where(has_recurred, ends, earlier.ends)[:, channels]
        state.seen[-1][:, channels], state.last[:, channels] = ends[:, channels], np.nan
        return RangeTest(self.model, state)


def _levels(last: Array, values: Array) -> Array:
    """(2, channels, readings): what is sustained at each value. Missing ones are passed over."""
    levels = sustained(SIDES[..., None] * np.concatenate([last.T, values], axis=1))
    for channel in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
        rows = np.flatnonzero(~np.isnan(values[channel]))
        levels[:, channel, rows] = sustained(SIDES * np.r_[last[:, channel], values[channel, rows]])
    return levels


def _last_two(last: Array, values: Array) -> Array:
    padded = np.concatenate([last.T, values], axis=1)
    newest = padded[:, -2:].T.copy()
    for channel in np.flatnonzero(np.isnan(newest).any(axis=0)).tolist():
        newest[:, channel] = np.r_[np.nan, np.nan, present(padded[channel])][-2:]
    return newest


def _begin_slot(state: RangeState, now: float) -> None:
    # A young range waits only as long as it is old, as it still has much to learn.
    length = min(
        max(state.days / (len(state.seen) - 1), c.RANGE_SHORTEST_SLOT_DAYS), c.RANGE_SLOT_DAYS
    )
    # A clock that jitters begins no new slot. One that is set back does.
    state.slot_from, state.slot_until = now - length, now + length
    state.seen[:-1] = state.seen[1:]
    state.waited += 1
    state.days += length * (state.waited > len(state.seen))

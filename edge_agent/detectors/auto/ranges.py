"""The range test: a channel stays beyond all that has been normal for it.

What a channel reaches without an alarm becomes normal two days later. So a season widens the
range, and a fault that grows within those days cannot raise its own bar.

Arrays here are (2, channels), and the first side is negated, so that both ends are maxima.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.gaps import usual_period
from edge_agent.detectors.auto.family import Family, Test
from edge_agent.detectors.auto.robust import present, quantum, short_term_noise, strictness
from edge_agent.detectors.base import Alarm, Training
from edge_agent.detectors.explain import Finding, Moved
from edge_agent.detectors.recovery import Comparison
from edge_agent.stored import bounded, shaped

NONE = -1e33  # Below every reading, so a maximum ignores it.
SIDES = np.array([-1.0, 1.0])[:, None]


@dataclass(frozen=True)
class RangeFamily(Family):
    """`ends` were reached in `days` of normal readings.

    The threshold lies beyond them by `margin` of the range, and by at least `least_margin`. A
    range that no recording gave is tested only after `needed_days`.
    """

    share: ClassVar[float] = c.RANGE_SHARE

    ends: Array = shaped("ends", "2, channels", low=NONE, high=-NONE)
    days: float = bounded("days", 0, 1e12)
    margin: float = bounded("margin", 0.01, 100)
    least_margin: Array = shaped("least_margin", "channels", low=0, high=-NONE)
    needed_days: float = bounded("needed_days", 0, 1e12, default=0.0)

    @classmethod
    def fit(cls, values: Array, training: Training, false_alarms: float) -> list[Self]:
        times, period_s = training.times, usual_period(training.times)
        days = len(times) / c.UNTIMED_DAY
        if period_s:  # An outage shows nothing of the range.
            days = np.clip(np.diff(present(times)) / c.DAY_S, 0, c.RANGE_SLOT_DAYS).sum()
        least = [
            max(c.NEXT_VALUE * quantum(one)[0], c.RANGE_LEAST_NOISES * short_term_noise(one))
            for one in values
        ]
        margin = c.RANGE_MARGIN * strictness(false_alarms / cls.share, period_s)
        return [cls(ends_of(values), float(days), margin, np.array(least))]

    def start(self) -> RangeTest:
        seen, unknown = np.tile(self.ends, (c.RANGE_SLOTS, 1, 1)), np.full(self.ends.shape, np.nan)
        tested_from = np.full(len(self.least_margin), self.needed_days)
        state = RangeState(seen, unknown, unknown.copy(), tested_from, 0 * tested_from, self.days)
        return RangeTest(self, state)

    def describe(self, facts: dict[str, Any]) -> None:
        limits = np.where(self.days < self.needed_days, np.inf, self.limits(self.ends, self.days))
        facts["normal_range"] = [_interval(sides) for sides in self.ends.T]
        facts["alarm_outside"] = [_interval(sides) for sides in limits.T]

    def with_minimum_effect(self, effect: Array) -> Self:
        return replace(self, least_margin=np.clip(effect, self.least_margin, -NONE))

    def succeeding(self, previous: Family) -> Self:
        """The kept readings are of a month, and the range holds for all seasons."""
        if not isinstance(previous, RangeFamily):
            return self
        return replace(self, ends=np.maximum(self.ends, previous.ends))

    def limits(self, ends: Array, days: float) -> Array:
        reach = np.maximum(
            self.margin * margin_factor_after(days) * ends.sum(axis=0), self.least_margin
        )
        return np.where((ends > NONE).all(axis=0) & (reach < -NONE), ends + reach, np.inf)


def margin_factor_after(days: float) -> float:
    """A factor for the margin. A range grows as a random walk's does, so a short watch saw less."""
    return min(max(c.RANGE_TRUSTED_AFTER_DAYS / max(days, 1e-9), 1) ** 0.5, c.RANGE_WIDEST)


@dataclass
class RangeState:
    """`seen` holds the ends as they stood in each of the last slots of time, oldest first.

    The oldest is in use. `reference` keeps it aside during an incident, and is NaN otherwise.
    `last` holds each channel's two latest values. A channel is tested once `days` has reached its
    `tested_from`, and learns nothing for `cooling` more slots, which hold the tail of its fault.
    """

    seen: Array = shaped("seen", "slots, 2, channels", low=NONE, high=-NONE)
    reference: Array = shaped("reference", "2, channels", low=NONE, high=-NONE, gaps=True)
    last: Array = shaped("last", "2, channels", low=NONE, high=-NONE, gaps=True)
    tested_from: Array = shaped("tested_from", "channels", low=0, high=2e12)
    cooling: Array = shaped("cooling", "channels", low=0, high=c.RANGE_SLOTS)
    days: float = bounded("days", 0, 1e12)
    slot_from: float = bounded("slot_from", -1e12, 1e12, default=0.0)
    slot_until: float = bounded("slot_until", -1e12, 1e12, default=0.0)
    waited: int = bounded("waited", 0, 2**53, default=0)  # Slots since the start.
    readings: int = bounded("readings", 0, 2**53, default=0)


class RangeAlarm(NamedTuple):
    """Which (side, channel) crossed, and the ends of the range in use."""

    crossed: Array
    ends: Array
    score: float


def sustained(signed: Array) -> Array:
    """Along the last axis, the level that three values in a row have reached."""
    return np.minimum(np.minimum(signed[..., :-2], signed[..., 1:-1]), signed[..., 2:])


def ends_of(values: Array) -> Array:
    """Of (channels, readings)."""
    kept = (present(column) for column in values)
    ends = np.array([sustained(SIDES * column).max(axis=1, initial=NONE) for column in kept]).T
    # They cross if the values alternate, as those of a door that reports only changes do.
    return np.where((ends.sum(axis=0) < 0) & (ends > NONE), -ends[::-1], ends)


class RangeTest(Test):
    state: RangeState

    def __init__(self, family: RangeFamily, state: RangeState) -> None:
        self.family, self.state = family, state

    def update(self, values: Array, times: Array) -> Alarm | None:
        if len(times) == 1 and self._skips(values[:, 0], times.item()):
            return None
        state = self.state
        counted = (state.readings + np.arange(len(times))) / c.UNTIMED_DAY
        days, start = np.where(np.isnan(times), counted, times / c.DAY_S), 0
        while start < len(days):
            if not state.slot_from <= days[start] < state.slot_until:
                _begin_slot(state, float(days[start]))
            is_later = (days[start:] < state.slot_from) | (days[start:] >= state.slot_until)
            end = start + int(is_later.argmax()) if is_later.any() else len(days)
            if alarm := self._take(values[:, start:end]):
                return replace(alarm, offset=start + alarm.offset)
            start = end
        return None

    def explain(self, evidence: RangeAlarm, values: Array, times: Array) -> Finding:
        moved, ends = [], SIDES * evidence.ends
        for side, at in np.argwhere(evidence.crossed).tolist():
            after = median_of(present(values[at])[-3:])
            moved.append(Moved(at, "level", float(ends[side, at]), after, is_edge=True))
        first = moved[0]
        is_inside = (values[first.channel, ::-1] - first.before) * first.step <= 0
        outside = int(is_inside.argmax()) if is_inside.any() else len(times)
        return Finding(max(outside - 1, 0), tuple(moved))

    def compare(self, moved: Moved, values: Array, times: Array) -> Comparison | None:
        latest = present(values[moved.channel])[-c.FEWEST_INSIDE :]
        if moved.kind != "level" or not moved.is_edge or not len(latest):
            return None
        ends = self._reference_ends()[:, moved.channel, None]
        is_back = not (sustained(SIDES * latest) > ends).any()
        is_sure = len(latest) == c.FEWEST_INSIDE
        return Comparison(moved.before, median_of(latest[-3:]), is_back if is_sure else None)

    def normal_range(self) -> Array:
        ends = self._reference_ends()
        return np.where((ends > NONE).all(axis=0), SIDES * ends, np.nan)

    def hold(self, channels: Array, finding: Finding | None) -> None:
        state = self.state
        state.reference[:, channels] = self._reference_ends()[:, channels]
        reached = np.fmax(state.seen[-1], (SIDES[..., None] * state.last).min(axis=1))
        state.seen[:, :, channels] = reached[:, channels]

    def rebase(self, channels: Array, values: Array) -> None:
        state, ends = self.state, ends_of(values)
        old = self._reference_ends()
        # A cautious model's limits may be off, so a range that lies wholly outside counts too.
        is_outside = (ends > self.family.limits(old, state.days)) | (-ends[::-1] > old)
        has_left = channels & is_outside.any(axis=0) & (ends > NONE).all(axis=0)
        state.seen[:, :, has_left] = ends[:, has_left]
        state.tested_from[has_left] = state.days + 2 * c.RANGE_TRUSTED_AFTER_DAYS

    def release(self, channels: Array, adopt: bool) -> None:
        state = self.state
        ends = state.seen[-1] if adopt else self._reference_ends()
        state.seen[:, :, channels] = ends[:, channels]
        state.cooling[channels] = 0 if adopt else 2
        state.reference[:, channels] = state.last[:, channels] = np.nan

    def reference(self) -> RangeFamily:
        return replace(self.family, ends=self._reference_ends(), days=self.state.days)

    def _reference_ends(self) -> Array:
        return np.where(np.isnan(self.state.reference), self.state.seen[0], self.state.reference)

    def _skips(self, row: Array, time_s: float) -> bool:
        """Take one reading if it sets no record and begins no slot. Nearly all do neither."""
        state = self.state
        days = time_s / c.DAY_S if time_s == time_s else state.readings / c.UNTIMED_DAY
        if not state.slot_from <= days < state.slot_until:
            return False
        # Plain floats cost a tenth of what numpy's calls would for one reading.
        columns = zip(row.tolist(), *state.last.tolist(), *state.seen[-1].tolist(), strict=False)
        for value, earlier, previous, depth, high in columns:
            if not -depth <= value <= high and not (
                (value > high and min(earlier, previous) <= high)
                or (value < -depth and max(earlier, previous) >= -depth)
            ):
                return False
        state.last[0], state.last[1] = state.last[1], row
        state.readings += 1
        return True

    def _take(self, values: Array) -> Alarm | None:
        state = self.state
        levels, newest, ends = _levels(state.last, values), state.seen[-1], state.seen[0]
        limits = self.family.limits(ends, state.days)
        limits[:, state.days < state.tested_from] = np.inf
        over = levels > np.maximum(limits, newest)[..., None]
        end = int(over.any(axis=(0, 1)).argmax()) + 1 if over.any() else values.shape[1]
        crossed = over[..., end - 1]
        # What raised the alarm is left out, so it does so again if another family's is heard first.
        np.fmax(newest, np.fmax.reduce(np.where(over, NONE, levels)[..., :end], axis=2), out=newest)
        state.last = _last_two(state.last, values[:, :end])
        state.readings += end
        if not crossed.any():
            return None
        score = ((levels[..., end - 1] - ends) / np.maximum(limits - ends, 1e-30))[crossed].max()
        return Alarm(end - 1, evidence=RangeAlarm(crossed, ends.copy(), float(score)))


def _interval(sides: Array) -> list[float] | None:
    is_known = ((sides > NONE) & np.isfinite(sides)).all()
    return [-float(sides[0]) + 0.0, float(sides[1])] if is_known else None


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
    is_cooling = (state.cooling >= 1) & np.isnan(state.reference[0])
    state.seen[-1][:, is_cooling] = state.seen[0][:, is_cooling]
    state.cooling -= is_cooling
    state.seen[:-1] = state.seen[1:]
    state.waited += 1
    state.days += length * (state.waited > len(state.seen))

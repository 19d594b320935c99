"""Finds the channels that switch on and off, and learns their durations."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.caution import margin_factor
from edge_agent.detectors.auto.duty import Durations, DutyTest, Switch
from edge_agent.detectors.auto.family import Family
from edge_agent.detectors.auto.timing import Pace, span_s, starts_by_itself
from edge_agent.detectors.base import Training


@dataclass(frozen=True)
class DutyFamily(Switch, Family):
    share: ClassVar[float] = c.DUTY_SHARE
    has_own_caution: ClassVar[bool] = True

    @classmethod
    def fit(cls, values: Array, training: Training, false_alarms: float) -> list[Self]:
        values = values.copy()
        values[list(training.context)] = np.nan
        slack = (
            c.UNATTENDED_DUTY_SLACK * margin_factor(training) ** 2
            if training.is_unattended
            else 1.0
        )
        found = _fit_switches(values, training.times, false_alarms)
        return [cls(**vars(replace(one, slack=slack))) for one in found]

    def start(self) -> DutyTest:
        return DutyTest(self)

    def describe(self, facts: dict[str, Any]) -> None:
        """A duration is None until enough phases have been seen, or if it has no limit."""
        own: dict[str, float | None] = {"on_above": self.threshold}
        facts["switches"][self.channel] = own
        for side, name in enumerate(("pause", "run")):
            is_known = self.normal.moments[side, 0] >= c.DUTY_FEWEST_PHASES
            usual_s = math.exp(min(self.normal.moments[side, 1], 60))
            for key, s in ("usual", usual_s), ("overdue", self.normal.overdue_s(side, self)):
                own[f"{key}_{name}_s"] = s if is_known and s < 1e15 else None

    def with_minimum_effect(self, effect: Array) -> Self:
        """A channel that is never on has one endless pause, which is never overdue."""
        if np.isfinite(effect[self.channel]):
            return self
        return replace(self, threshold=1e33, normal=Durations.unknown())


def _fit_switches(values: Array, times: Array, false_alarms: float) -> tuple[Switch, ...]:
    """Of (channels, readings). Channels that switch together are one machine, and get one test."""
    found: list[tuple[Switch, Array]] = []
    for channel, column in enumerate(values):
        rows = ~(np.isnan(column) | np.isnan(times))
        if (threshold := switching_level(column[rows])) is None:
            continue
        is_on = column > threshold
        agreements = (np.mean(is_on[rows] == other[rows]) for _, other in found)
        if any(max(share, 1 - share) > c.SAME_MACHINE for share in agreements):
            continue
        if switch := _fit(channel, threshold, is_on[rows], times[rows], false_alarms):
            found.append((switch, is_on))
    # The tests of several machines share the budget too.
    tails = [NormalDist().cdf(-switch.quantile) / len(found) for switch, _ in found]
    return tuple(
        replace(switch, quantile=-NormalDist().inv_cdf(max(tail, 1e-30)))
        for (switch, _), tail in zip(found, tails, strict=True)
    )


def switching_level(column: Array) -> float | None:
    """Between the channel's lowest level and its usual high one, if it is seldom in between."""
    if len(column) < 8:
        return None
    ordered = np.sort(column)
    low, top = ordered[len(ordered) // 200], ordered[-1 - len(ordered) // 200]
    above = ordered[ordered > low + (top - low) / 6]
    if not top > low or not len(above):
        return None
    high = median_of(above)
    low = median_of(ordered[ordered <= (low + high) / 2])
    share = (ordered - low) / (high - low)
    between = np.count_nonzero((share > 1 / 3) & (share < 2 / 3))
    rarer = min(np.count_nonzero(share <= 1 / 3), np.count_nonzero(share >= 2 / 3))
    return float(low + high) / 2 if between <= c.FULLEST_VALLEY * rarer else None


def _fit(
    channel: int, threshold: float, is_on: Array, times: Array, false_alarms: float
) -> Switch | None:
    starts = np.flatnonzero(np.r_[True, is_on[1:] != is_on[:-1]])
    lasting = starts[np.diff(np.r_[starts, len(is_on)]) >= c.DUTY_DEBOUNCE]
    switches = lasting[1:][is_on[lasting[1:]] != is_on[lasting[:-1]]]
    if len(switches) < max(c.DUTY_FEWEST_SWITCHES, len(starts) / 2):  # Noise mostly bounces.
        return None
    sides, readings, durations = is_on[switches[:-1]], np.diff(switches), np.diff(times[switches])
    # Noise that tips between two values has short phases of all lengths, and is no machine.
    if (
        min(median_of(readings[sides == side] * 1.0) for side in (False, True))
        < c.DUTY_SHORTEST_PHASE
    ):
        return None
    intervals = np.abs(np.diff(times))
    shorter_s = min(median_of(durations[sides == side]) for side in (False, True))
    longest_gap_s = max(shorter_s / 2, 1.5 * np.sort(intervals)[len(intervals) * 99 // 100])
    gaps = np.r_[0, np.cumsum(intervals > longest_gap_s)]
    is_whole = (gaps[switches[1:]] == gaps[switches[:-1] - 1]) & (durations > 0)
    normal = Durations.unknown()
    for side in (0, 1):
        logs = np.log(durations[is_whole & (sides == side)][-c.DUTY_MOST_FITTED :])
        padded = np.r_[np.full(max(c.DUTY_WINDOWS), np.nan), logs]
        for end in range(len(padded) - len(logs), len(padded)):
            normal = normal.including(side, padded[: end + 1], is_typical=True)
    tests = 2 * (2 * len(c.DUTY_WINDOWS) - 1)
    tail = false_alarms * 2 * readings.mean() / tests
    quantile = -NormalDist().inv_cdf(min(max(tail, 1e-15), 0.01))
    if span_s(times) >= c.DAY_S and not starts_by_itself(times[switches[is_on[switches]]]):
        normal = normal.with_any_pause()
    late_after_s = Pace.of(times).late_after_s
    return Switch(channel, threshold, float(longest_gap_s), quantile, normal, 1.0, late_after_s)

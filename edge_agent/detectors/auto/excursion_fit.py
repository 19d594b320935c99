"""Finds the channels that make excursions, and learns how far and how long those go."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.clock import rhythm
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.caution import margin_factor
from edge_agent.detectors.auto.excursions import AT_REST, ChannelKind, Excursions, ExcursionTest
from edge_agent.detectors.auto.family import Family
from edge_agent.detectors.auto.ranges import SIDES
from edge_agent.detectors.auto.robust import quantum, strictness
from edge_agent.detectors.auto.timing import Pace, quantiles, starts_by_itself
from edge_agent.detectors.base import Training


@dataclass(frozen=True)
class ExcursionFamily(Excursions, Family):
    share: ClassVar[float] = 0.0  # Its margins rest on no distribution, and grow with the budget.
    has_own_caution: ClassVar[bool] = True

    @classmethod
    def fit(cls, values: Array, training: Training, false_alarms: float) -> list[Self]:
        strict = strictness(training.false_alarms or 1.0, rhythm(training.times)[0] or 0.0)
        found: list[Excursions] = []
        for channel, column in enumerate(values):
            rows = ~(np.isnan(column) | np.isnan(training.times))
            if channel not in training.context and rows.any():
                series = _Series.of(column[rows], training.times[rows])
                found += (
                    _timed(channel, series, one, strict * margin_factor(training))
                    for one in _levels(series, training, strict)
                )
        if margin_factor(training) == 1:
            found = list(map(_without_rare_changes, found))
        return [cls(**vars(one)) for one in found]

    def start(self) -> ExcursionTest:
        return ExcursionTest(self)

    def describe(self, facts: dict[str, Any]) -> None:
        """An entry for each phase that is timed."""
        levels = self.usual - self.depth, self.usual, self.usual + self.height
        for side, phase in enumerate(("below", "rest", "above")):
            overdue_s = max(self.margin * self.longest_s[side], self.least_s[side])
            if overdue_s < c.OFF and abs(levels[side]) < c.OFF / 2:
                own = {"kind": self.kind, "phase": phase, "level": levels[side]}
                times = {"longest_s": self.longest_s[side], "overdue_s": overdue_s}
                facts["excursions"][self.channel].append(own | times)

    def with_minimum_effect(self, effect: Array) -> Self:
        least = min(float(effect[self.channel]), c.OFF)
        below_s, rest_s, above_s = self.least_s
        if least > min(self.depth, self.height):  # Its runs no longer count, so a rest has no end.
            rest_s = c.OFF
        depth, height = max(self.depth, least), max(self.height, least)
        return replace(self, depth=depth, height=height, least_s=(below_s, rest_s, above_s))

    def succeeding(self, previous: Family) -> Self:
        """An appliance that has not been used for a month still has its programmes."""
        if isinstance(previous, type(self)) and previous.channel == self.channel:
            is_known = previous.is_constant or not _is_rare(previous)
            return previous if self.is_constant and previous.kind != "band" and is_known else self
        return self


def _is_rare(found: Excursions) -> bool:
    return found.kind == "flag" and found.count < c.FEWEST_TO_RECUR


def _without_rare_changes(found: Excursions) -> Excursions:
    """A smoke alarm that has been tested must still be reported at once."""
    return replace(found, longest_s=(0.0,) * 3, is_constant=True) if _is_rare(found) else found


class _Series(NamedTuple):
    """One channel's readings, each weighted by the time for which it held."""

    values: Array
    times: Array
    weights: Array
    pace: Pace

    @classmethod
    def of(cls, values: Array, times: Array) -> "_Series":
        pace = Pace.of(times)
        return cls(values, times, pace.weights(times), pace)

    @property
    def span_s(self) -> float:
        return float(self.weights.sum())


class _Levels(NamedTuple):
    """Where excursions begin, as in `Excursions`."""

    kind: ChannelKind
    usual: float
    depth: float
    height: float
    least_s: float
    follow_s: float = c.OFF

    def only(self, sides: Array) -> "_Levels":
        """On the marked ones of (below, above)."""
        depth, height = np.where(sides, (self.depth, self.height), c.OFF).tolist()
        return self._replace(depth=depth, height=height)


def _levels(series: _Series, training: Training, strict: float) -> list[_Levels]:
    values, span_s, is_young = series.values, series.span_s, margin_factor(training) > 1
    is_flag, is_constant = np.isin(values, (0, 1)).all(), values.min() == values.max()
    if not span_s or not (span_s >= c.DAY_S or training.is_unattended or (is_flag and is_constant)):
        return []
    least_s = c.EXCURSION_LEAST_S
    if is_young:
        is_unknown = is_constant or span_s < 0.9 * c.DAY_S
        least_s = c.YOUNGEST_LEAST_S if is_unknown else c.YOUNG_LEAST_S
    if is_flag:  # It rests where it mostly is.
        (usual,) = quantiles(values, series.weights, [0.5])
        return [_Levels("flag", usual, 0.5, 0.5, least_s)]
    if machine := _of_machine(series, least_s):
        return [machine]
    band, has_peaks = _of_band(series, least_s, strict * margin_factor(training))
    found = [band._replace(kind="peaks").only(has_peaks)]
    # These two stand in for the other tests, where those are cautious or get too few readings.
    whole = max(float(np.ptp(values)), c.LEAP_OF_LEVEL * abs(band.usual))
    if training.is_unattended:
        if is_young:  # It has seen too little to tell more than a gross fault, however slow.
            depth = height = min(c.SLOW_LEAP * whole, c.OFF)
            band = band._replace(depth=depth, height=height, follow_s=c.WEEK_S)
        found.append(band._replace(least_s=max(least_s, c.BAND_LEAST_S)).only(~has_peaks))
    if training.is_unattended or not series.pace.is_regular:
        leap, least_s = min(c.LEAP * whole, c.OFF), max(least_s, c.YOUNG_LEAST_S)
        found.append(_Levels("band", float(values[-1]), leap, leap, least_s, c.LEAP_FOLLOW_S))
    return [one for one in found if min(one.depth, one.height) < c.OFF]


def _of_machine(series: _Series, least_s: float) -> _Levels | None:
    """A machine rests near nothing, and is seldom between that and its usual run."""
    values, weights = series.values, series.weights
    (off,) = quantiles(values, weights, [c.RESTING_SHARE / 2])
    top = float(np.sort(values)[-3:][0])  # A glitch is no run.
    is_on = values > off + c.RESTING_WITHIN * (top - off)
    if not top > off or not weights[is_on].any():
        return None
    rise = quantiles(values[is_on], weights[is_on], [0.5])[0] - off
    rest_s = weights[np.abs(values - off) <= rise / 10].sum()
    between_s = weights[(values > off + rise / 10) & (values < off + rise / 2)].sum()
    is_resting = rest_s >= max(c.RESTING_SHARE * series.span_s, between_s / c.FULLEST_VALLEY)
    if not is_resting or rise < abs(off):
        return None
    return _Levels("machine", off, c.OFF, rise / 2, least_s)


def _of_band(series: _Series, least_s: float, strict: float) -> tuple[_Levels, Array]:
    """The band holds a channel nine tenths of the time. Also says if it goes far (below, above)."""
    values, weights = series.values, series.weights
    low, high = quantiles(values, weights, [0.05, 0.95])
    inside = np.clip(values, low, high) - low
    usual = low + float(np.average(inside, weights=weights))
    width = max(high - low, c.NEXT_VALUE * quantum(values)[0], c.NARROWEST_RANGE * abs(usual))
    # A channel whose days differ will find new levels by itself.
    days = (weights.cumsum() * max(series.span_s // c.DAY_S, 2) / series.span_s * 0.999).astype(int)
    held_s = np.bincount(days, weights)
    wander = np.ptp(np.bincount(days, inside * weights)[held_s > 0] / held_s[held_s > 0])
    margin = strict * (c.BEYOND_BAND * width + c.BEYOND_WANDER * wander)
    reaches = np.array([usual - low, high - usual]) + margin
    depth, height = np.minimum(reaches, c.OFF).tolist()
    follow_s = min(series.span_s, 2 * c.REFERENCE_S) / c.FOLLOWS_FASTER
    is_far = SIDES * (values - usual) > c.CLEAR_EXCURSION * reaches[:, None]
    # A glitch is no peak. Each run is counted at the reading that makes it long enough.
    is_long = run_lengths(is_far.T * weights[:, None], ~is_far.T) >= c.SHORTEST_PEAK_S
    counts = np.count_nonzero(is_long[1:] & ~is_long[:-1], axis=0)
    is_seen = counts > series.span_s / c.RECURS_EVERY_S
    return _Levels("band", usual, depth, height, least_s, follow_s), is_seen


def _timed(channel: int, series: _Series, levels: _Levels, caution: float) -> Excursions:
    """With the longest of each phase, as the test would have timed them."""
    found = Excursions(
        channel=channel,
        kind=levels.kind,
        usual=levels.usual,
        depth=levels.depth,
        height=levels.height,
        follow_s=levels.follow_s,
        least_s=(0.0, 0.0, 0.0),
        longest_s=(0.0, 0.0, 0.0),
        margin=max(c.EXCURSION_MARGIN * caution, 1.0),
        is_constant=bool(series.values.min() == series.values.max()),
        count=0,
        late_after_s=series.pace.late_after_s,
        longest_gap_s=series.pace.longest_gap_s,
    )
    test, longest_s, starts_s = ExcursionTest(found), [0.0] * 3, []
    state = test.state
    for value, time_s in zip(series.values.tolist(), series.times.tolist(), strict=True):
        side = state.side
        if abs(time_s - state.last_s) <= found.longest_gap_s:
            longest_s[side] = max(longest_s[side], time_s - state.since_s)
        test.take(value, time_s)
        if side == AT_REST != state.side:
            starts_s.append(time_s)
    is_rest_timed = levels.kind in ("machine", "flag") and starts_by_itself(np.array(starts_s))
    least_s = levels.least_s, levels.least_s if is_rest_timed else c.OFF, levels.least_s
    return replace(found, longest_s=tuple(longest_s), least_s=least_s, count=len(starts_s))

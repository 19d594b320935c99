"""Looks for a work cycle: tries each channel as the trigger, and keeps what repeats best."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, mean_of, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.auto.timing import Pace
from edge_agent.detectors.auto.work_cycles.alignment import Geometry, level_of
from edge_agent.detectors.auto.work_cycles.trigger import Trigger

_LEVELS = 0.5, 0.25, 0.75, 0.15, 0.85  # Of the range. A cycle may cross its middle several times.
_FITTED = 100  # Cycles, which bounds the work.
_AS_GOOD = 0.95  # Of the best trigger's merit.
_AS_EXACT = 1.5  # Times the least variance that is left after alignment.
_AS_LIKELY = 2.0  # In log-likelihood. The least lead that does this well is taken.
_PLAUSIBLE = 0.8  # Of the trigger's variance, explained before any alignment.


class Cycles(NamedTuple):
    """A sample of a recording's cycles, as (cycles, channels, points)."""

    values: Array

    def split(self) -> tuple[Array, Array, Array]:
        """The usual cycle, and how each one departs from it: in shape, and in level."""
        levels = level_of(self.values - mean_of(self.values, 0))
        usual = mean_of(self.values - levels[..., None], 0)
        return usual, self.values - usual - levels[..., None], levels

    def explained(self) -> Array:
        """For each channel, the share of the variance within a cycle that the usual one has."""
        usual, shapes, _ = self.split()
        signal, noise = usual.var(axis=1), trimmed_mean(mean_of(shapes**2, 2))
        is_known = np.count_nonzero(~np.isnan(shapes), axis=0).min(axis=1) >= c.WORK_FEWEST / 2
        return np.where(is_known, signal / np.maximum(signal + noise, 1e-300), 0.0)

    def weights(self) -> Array:
        """How much each channel counts in an alignment."""
        usual, shapes, _ = self.split()
        noise = np.sqrt(trimmed_mean(mean_of(shapes**2, 2)))
        weights = 1 / np.fmax(np.fmax(noise, usual.std(axis=1) / 1000), 1e-100)
        return np.where(self.explained() > c.WORK_FOLLOWS, weights, 0.0)


class CycleCandidate(NamedTuple):
    """`starts` are the rows at which the trigger began a cycle."""

    trigger: Trigger
    geometry: Geometry
    starts: Array
    cycles: Cycles
    explained: Array

    @property
    def merit(self) -> float:
        """A trigger that fires in mid-cycle cuts cycles short, and one that misses finds fewer."""
        return float(self.explained.sum()) * self.geometry.length * len(self.starts)

    @property
    def calm(self) -> int:
        """In tenths of the cycle: how long the channels that repeat best rest at its end."""
        usual = self.cycles.split()[0][self.explained >= self.explained.max() * _AS_GOOD]
        rests = np.abs(usual - usual[:, -3:-2]) <= np.ptp(usual, axis=1)[:, None] / 5
        return 10 * int(rests.all(axis=0)[-3::-1].argmin()) // usual.shape[1]


def find_cycle(values: Array, times: Array) -> CycleCandidate | None:
    """In (channels, readings)."""
    if not (period_s := _period_of(times)):
        return None
    plausible: list[CycleCandidate] = []
    for trigger in _triggers(values):
        starts, _ = trigger.crossings(values[trigger.channel])
        # Many channels and levels mark the same edge.
        if not any(_is_same_edge(starts, one.starts) for one in plausible):
            plausible += filter(None, [_tried(trigger, starts, values, times, period_s)])
    least = _AS_GOOD * max((one.merit for one in plausible), default=0.0)
    if not (as_good := [one for one in plausible if one.merit >= least]):
        return None
    exact = [one for one in as_good if one.explained[one.trigger.channel] > c.WORK_EXPLAINS]
    # Back to back, any edge would do. A person counts from the one that ends the longest calm.
    found = max(_seamless(exact or as_good, values, times), key=lambda one: one.calm)
    geometry, cycles = found.geometry, found.cycles
    windows = _windows(geometry, found.starts, values, times, _FITTED)
    for _ in range(3):  # The usual cycle and the alignments improve each other in turn.
        usual, weights = cycles.split()[0], cycles.weights()
        cycles = Cycles(np.array([geometry.aligned(one, usual, weights) for one in windows]))
    found = found._replace(cycles=cycles, explained=cycles.explained())
    return found if found.explained[found.trigger.channel] > c.WORK_EXPLAINS else None


def _seamless(
    candidates: list[CycleCandidate], values: Array, times: Array
) -> list[CycleCandidate]:
    """Those that align best. No stretch makes up for a varying wait in the middle of a window."""
    follows = np.max([one.explained for one in candidates], axis=0) > _PLAUSIBLE
    errors = []
    for found in candidates:
        usual, weights = found.cycles.split()[0][follows], found.cycles.weights()[follows]
        windows = _windows(found.geometry, found.starts, values, times, c.WORK_FEWEST)
        cycles = [found.geometry.aligned(one[follows], usual, weights) for one in windows]
        errors.append(np.log(1 + 1e-6 - Cycles(np.array(cycles)).explained()).mean())
    most = min(errors) + np.log(_AS_EXACT)
    return [one for one, error in zip(candidates, errors, strict=True) if error <= most]


def trimmed_mean(squares: Array) -> Array:
    """Over the cycles that have values, less the worst few: a machine may stop in mid-cycle."""
    counts = np.count_nonzero(~np.isnan(squares), axis=0)
    kept = np.maximum(counts - counts // 20, 1)
    sums = np.nan_to_num(np.sort(squares, axis=0)).cumsum(axis=0)
    return np.take_along_axis(sums, kept[None] - 1, axis=0)[0] / kept


def _period_of(times: Array) -> float:
    """0 unless the readings keep a pace."""
    pace, steps = Pace.of(times), np.diff(times)
    steps = steps[(steps >= 0) & (steps <= pace.longest_gap_s)]
    if not (pace.is_regular and len(steps)):
        return 0.0
    # Lost readings lengthen the mean. The median is far off if several readings share a stamp.
    mean, median = float(steps.mean()), median_of(steps)
    return median if abs(mean - median) <= mean / 8 else mean


def _triggers(values: Array) -> Iterator[Trigger]:
    """Those in mid-range come first, as they go on firing when the levels move."""
    found = []
    for channel, column in enumerate(values):
        ordered = np.sort(present(column))
        if len(ordered) < c.WORK_FEWEST * c.WORK_SHORTEST:
            continue
        low, high = ordered[[len(ordered) // 200, -1 - len(ordered) // 200]].tolist()
        found += [(channel, low, high)] * (high > low)
    for share in _LEVELS:
        for channel, low, high in found:
            level, hysteresis = low + share * (high - low), (high - low) / 8
            yield Trigger(channel, "rising", level, hysteresis)
            yield Trigger(channel, "falling", level, hysteresis)


def _is_same_edge(starts: Array, others: Array) -> bool:
    return len(starts) == len(others) and bool(np.abs(starts - others).max() <= 1)


def _tried(
    trigger: Trigger, crossings: Array, values: Array, times: Array, period_s: float
) -> CycleCandidate | None:
    """A cycle is as long as one with no idle time after it."""
    if len(crossings) < c.WORK_FEWEST:
        return None
    intervals = np.sort(np.diff(crossings))
    geometry = Geometry(int(intervals[len(intervals) // 10]), period_s)
    if not c.WORK_SHORTEST <= geometry.length <= min(c.WORK_LONGEST, c.WORK_LONGEST_S / period_s):
        return None
    starts, holdoff = crossings[:1].tolist(), geometry.holdoff
    for row in crossings.tolist():
        starts += [row] * (row - starts[-1] >= holdoff)
    rows = np.array(starts)
    # Nearly all triggers fail, and their own channel shows that at little cost.
    own = _unaligned(geometry, rows, values[trigger.channel][None], times)
    if own is None or own.explained()[0] <= _PLAUSIBLE:
        return None
    geometry = geometry._replace(lead=_lead(geometry, rows, values, times))
    cycles = _unaligned(geometry, rows, values, times)
    return cycles and CycleCandidate(trigger, geometry, rows, cycles, cycles.explained())


def _lead(geometry: Geometry, starts: Array, values: Array, times: Array) -> int:
    """With too little, a cycle would end in the next one's first moves, or else in idle time."""
    size = len(geometry.offsets)
    most = size // 2
    late = _unaligned(geometry, starts, values, times)
    early = _unaligned(geometry._replace(lead=most), starts, values, times)
    if not (early and late):
        return 0
    usual, shapes, _ = late.split()
    errors = np.hstack([mean_of(early.split()[1] ** 2, 0)[:, :most], mean_of(shapes**2, 0)])
    if not (follows := late.explained() > _PLAUSIBLE).any():
        return 0
    errors = np.fmax(errors, usual.var(axis=1)[:, None] / 1e6)[follows]
    costs = np.convolve(np.log(errors).mean(axis=0), np.ones(size), "valid")[::-1]
    return int((costs <= costs.min() + _AS_LIKELY).argmax())


def _unaligned(geometry: Geometry, starts: Array, values: Array, times: Array) -> Cycles | None:
    windows = _windows(geometry, starts, values, times, c.WORK_FEWEST)
    is_enough = len(windows) >= c.WORK_FEWEST
    return Cycles(np.array([geometry.unaligned(one) for one in windows])) if is_enough else None


def _windows(
    geometry: Geometry, starts: Array, values: Array, times: Array, most: int
) -> list[Array]:
    """Of about so many whole cycles, spread over the recording."""
    pairs = list(pairwise([*starts.tolist(), len(times)]))
    spans = (
        slice(start - geometry.before, min(start + geometry.after, later + 1))
        for start, later in pairs[:: max(len(pairs) * 3 // (4 * most), 1)]
    )
    whole = (one for one in spans if one.start >= 0 and one.stop <= len(times))
    windows = (geometry.window(values[:, one], times[one]) for one in whole)
    return [one for one in windows if one is not None]

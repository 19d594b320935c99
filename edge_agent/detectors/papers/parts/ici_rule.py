"""The intersection of confidence intervals (ICI), on features that are about Gaussian.

Each feature has a running mean, and a confidence interval that narrows as readings come. The test
fails when no value lies in all the intervals so far. Line numbers are those of Algorithm 1 in
Boracchi and Roveri, "A reconfigurable and element-wise ICI-based change-detection test for
streaming data".
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import Finding, Summary, explain_against
from edge_agent.detectors.papers.parts.paper import PaperDetector, PaperModel, Sample
from edge_agent.detectors.papers.parts.resampling import Resampler
from edge_agent.detectors.papers.parts.scaling import FARTHEST
from edge_agent.detectors.papers.parts.settings import Settings
from edge_agent.detectors.papers.parts.thresholds import threshold_for_budget
from edge_agent.stored import bounded, shaped, stored

_LONGEST_HISTORY = 10**9
_REFINEMENT_GAMMA = 2.0
_SMALLEST_BUDGET_GAMMA = 2.0  # Any lower, and one unlucky training mean makes an alarm certain.
_SMALLEST_DEVIATION = 1e-6
_TRAIL_BLOCKS, _TRAIL_READINGS = 64, 128  # They reach as far back as a test's usual history.


@dataclass(frozen=True)
class IciSettings(Settings):
    threshold_keys: ClassVar[tuple[str, ...]] = ("gamma",)

    gamma: float = bounded("gamma", 0.5, 100, default=2.5)
    history: int = bounded("history", 200, _LONGEST_HISTORY, default=10_000)

    @property
    def usual_relearn(self) -> int:
        return 500


@dataclass
class Intersection:
    """In units of each feature's deviation, about its training mean."""

    total: Array = shaped("total", "features", low=-1e20, high=1e20)
    lower: Array = shaped("lower", "features", low=-1e20, high=1e20)
    upper: Array = shaped("upper", "features", low=-1e20, high=1e20)
    count: int = bounded("count", 1, _LONGEST_HISTORY)

    @classmethod
    def begin(cls, features: int, count: int, gamma: float) -> Self:
        reach = np.full(features, gamma / math.sqrt(count))  # Line 4.
        return cls(np.zeros(features), -reach, reach, count)

    def extend(self, standard: Array, gamma: float) -> int | None:
        """Take (steps, features) up to the step that empties an intersection, and give that."""
        totals = np.add.accumulate(np.concatenate([self.total[None], standard]))[1:]
        counts = np.arange(self.count + 1.0, self.count + len(standard) + 1)[:, None]
        means, reach = totals / counts, gamma / np.sqrt(counts)  # Lines 8 and 9.
        lower = np.maximum(np.maximum.accumulate(means - reach), self.lower)
        upper = np.minimum(np.minimum.accumulate(means + reach), self.upper)
        failed = (lower[-1] > upper[-1]).any()
        last = int((lower > upper).any(axis=1).argmax()) if failed else len(standard) - 1
        self.total[:], self.lower[:], self.upper[:] = totals[last], lower[last], upper[last]
        self.count += last + 1
        return last if failed else None

    def forget(self, count: int) -> None:
        """Become the same picture at an earlier time, so that no evidence so far is lost."""
        mean, stretch = self.total / self.count, math.sqrt(self.count / count)
        self.lower = mean + (self.lower - mean) * stretch
        self.upper = mean + (self.upper - mean) * stretch
        self.total, self.count = mean * count, count


@dataclass
class BlockSums:
    """The features' sums over blocks of steps, oldest first. The last has `filled` steps so far.

    A small change takes longer to detect than readings are kept, and these sums still date it.
    """

    sums: Array = shaped("sums", f"{_TRAIL_BLOCKS}, features", low=-1e6, high=1e6)
    filled: int = bounded("filled", 0, _TRAIL_READINGS)

    @classmethod
    def empty(cls, features: int) -> Self:
        return cls(np.zeros((_TRAIL_BLOCKS, features)), 0)

    def extend(self, standard: Array, block: int) -> None:
        while len(standard):
            if self.filled >= block:
                self.sums[:-1], self.sums[-1], self.filled = self.sums[1:], 0, 0
            taken, standard = standard[: block - self.filled], standard[block - self.filled :]
            self.sums[-1] += taken.sum(axis=0)
            self.filled += len(taken)

    def steps_since_change(self, feature: int, block: int) -> int:
        """By the best two-sample split. Blocks from before the stream count as average ones."""
        sums = np.cumsum(self.sums[::-1, feature])
        counts = self.filled + block * np.arange(_TRAIL_BLOCKS)
        excess, later = (sums - counts * sums[-1] / counts[-1])[:-1], counts[:-1]
        return int(later[np.argmax(excess**2 / (later * (counts[-1] - later)))])


@dataclass
class IciState:
    intersection: Intersection = stored("intersection")
    trail: BlockSums = stored("trail")


@dataclass(frozen=True)
class Rule:
    """`count` is the weight of the training set and `history` its bound, both in steps."""

    mean: Array = shaped("mean", "features", low=-1e60, high=1e60)
    deviation: Array = shaped("deviation", "features", low=_SMALLEST_DEVIATION, high=1e60)
    gamma: float = bounded("gamma", 0.5, 1e4)
    count: int = bounded("count", 1, _LONGEST_HISTORY)
    history: int = bounded("history", 2, _LONGEST_HISTORY)

    @classmethod
    def fit(cls, features: Array, step: int, settings: IciSettings, sample: Sample) -> Self:
        """`features` is (steps, features), and a step is `step` readings."""
        history = max(settings.history // step, 10)
        count = min(len(features), history // 2)
        mean, deviation = features.mean(axis=0), features.std(axis=0, ddof=1)  # Line 3.
        gamma = settings.gamma
        if false_alarms := sample.basis.false_alarms:
            resampler = Resampler.of(features - mean, sample.resampler.rng, lambda share: None)
            deviation = np.maximum(deviation, _long_run_deviation(features - mean, resampler.block))
            degrees = max(len(features) / resampler.block - 1, min(len(features) - 1, 10))
            peaks = _critical_gammas(degrees, resampler.rng) ** 2
            share = false_alarms / max(int(np.count_nonzero(deviation)), 1)
            gamma = math.sqrt(threshold_for_budget(peaks, count * step, share))
            gamma = min(max(gamma, _SMALLEST_BUDGET_GAMMA), 1e4)
        return cls(mean, np.maximum(deviation, _SMALLEST_DEVIATION), gamma, count, history)

    def standardise(self, features: Array) -> Array:
        return np.minimum(np.maximum((features - self.mean) / self.deviation, -FARTHEST), FARTHEST)

    def refine(self, standard: Array) -> int:
        """The earliest step of these that is surely after the change.

        The test is run again on the training set followed by ever later parts of the stream.
        Each run has less quiet time to outweigh, and so fails sooner after the change.
        """
        start, earliest = 0, len(standard) - 1
        while start < earliest:
            rerun = Intersection.begin(standard.shape[1], self.count, _REFINEMENT_GAMMA)
            failed_at = rerun.extend(standard[start : earliest + 1], _REFINEMENT_GAMMA)
            if failed_at is not None:
                earliest = start + failed_at
            start += max((earliest - start) // 2, 1)
        return earliest


def _long_run_deviation(centred: Array, block: int) -> Array:
    """The deviation of independent readings whose means would vary as much as the blocks' do."""
    sums = np.cumsum(np.concatenate([centred, centred[:block]]), axis=0)
    variance = np.square(sums[block:] - sums[:-block]).mean(axis=0) / block
    return np.sqrt(variance / (1 - block / len(centred)))


def _critical_gammas(degrees: float, rng: Generator) -> Array:
    """For each simulated life of a test, the largest Γ at which it would have failed.

    Sums are Gaussian, and the test has no scale in time, so a life is a random walk from 1 (the
    training set, with its own error) to 8. Its alarms are all charged to a time of 1, as they
    come most thickly at the start.
    """
    runs, times = 2000, np.geomspace(1, 8, 25)[:, None]
    steps = np.sqrt(np.diff(times, axis=0, prepend=0)) * rng.standard_normal((len(times), runs))
    means, errors = np.cumsum(steps, axis=0) / times, times**-0.5
    critical = np.zeros(runs)
    for lag in range(1, len(times)):
        apart = np.abs(means[lag:] - means[:-lag]) / (errors[lag:] + errors[:-lag])
        critical = np.maximum(critical, apart.max(axis=0))
    between_steps = 0.583 * math.sqrt(math.log(times[1, 0]))  # Siegmund's correction.
    return (critical + between_steps) * np.sqrt(degrees / rng.chisquare(degrees, runs))


@dataclass(frozen=True)
class IciModel(PaperModel):
    settings: IciSettings = stored("settings")
    rule: Rule = stored("rule")

    @property
    def step(self) -> int:
        """How many readings make one row of features."""
        return 1

    @abstractmethod
    def features(self, scaled: Array) -> Array:
        """(readings, channels) in whole steps -> (steps, features), cycling through channels."""

    def begin(self) -> tuple[Intersection, BlockSums]:
        features = len(self.rule.mean)
        return Intersection.begin(features, self.rule.count, self.rule.gamma), BlockSums.empty(
            features
        )

    def fitted_values(self) -> dict[str, Any]:
        return {"gamma": self.rule.gamma}

    def refine(self, values: Array) -> int:
        """The refinement's onset, in readings before the last of `values`."""
        steps = len(values) // self.step
        if not steps:
            return 0
        features = self.features(self.basis.scaling.apply(values[-steps * self.step :]))
        return (steps - 1 - self.rule.refine(self.rule.standardise(features))) * self.step


class IciDetector(PaperDetector):
    model: IciModel
    state: IciState

    def __init__(self, model: IciModel, state: IciState) -> None:
        self.model, self.state = model, state

    def test_steps(self, scaled: Array) -> Alarm | None:
        """Test whole steps of readings. The alarm's offset counts steps."""
        rule, step, done = self.model.rule, self.model.step, 0
        intersection, trail = self.state.intersection, self.state.trail
        block = max(_TRAIL_READINGS // step, 1)
        standard = rule.standardise(self.model.features(scaled))
        while done < len(standard):
            if intersection.count >= rule.history:
                intersection.forget(rule.history // 2)
            piece = standard[done : done + rule.history - intersection.count]
            failed_at = intersection.extend(piece, rule.gamma)
            trail.extend(piece if failed_at is None else piece[: failed_at + 1], block)
            widths = intersection.upper - intersection.lower
            self.score = 1 - float(widths.min()) * math.sqrt(intersection.count) / (2 * rule.gamma)
            if failed_at is not None:
                channels = set((np.flatnonzero(widths < 0) % scaled.shape[1]).tolist())
                back = step * trail.steps_since_change(int(widths.argmin()), block) - 1
                return Alarm(done + failed_at, channels=tuple(sorted(channels)), evidence=back)
            done += len(piece)
        return None

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        """The refinement is late by design, so it only bounds the likeliest onset."""
        if alarm.onset is None and alarm.evidence >= len(
            values
        ):  # It is older than these readings.
            alarm = replace(alarm, onset=alarm.evidence)
        finding = explain_against(normal, values, alarm.onset, alarm.channels)
        if alarm.onset is None and (refined := self.model.refine(values)) > finding.onset:
            return super().explain(values, times, normal, replace(alarm, onset=refined))
        return finding

"""Equal density estimation: any change of distribution, and the region that the readings moved to.

The nearest pair of readings, one from each of two windows, is removed again and again. Where the
densities differ, readings are left over and must pair from afar, so the distances add up to more.
Gu, Zhang, Lu and Lin, "Concept drift detection based on equal density estimation".
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.papers.parts.batches import Batches
from edge_agent.detectors.papers.parts.paper import PaperDetector, PaperModel, Sample
from edge_agent.detectors.papers.parts.resampling import Resampler, typical_rows
from edge_agent.detectors.papers.parts.scaling import FARTHEST
from edge_agent.detectors.papers.parts.settings import Settings
from edge_agent.detectors.papers.parts.thresholds import threshold_for_budget, upper_quantile
from edge_agent.errors import InputError
from edge_agent.stored import bounded, shaped, stored

_LONGEST_WINDOW = 20_000
_TESTS_IN_A_WINDOW = 4
_TAKEN = 1e300


@dataclass(frozen=True)
class EdeSettings(Settings):
    """`sizes` counts the windows that are tested side by side, each twice the one before."""

    threshold_keys: ClassVar[tuple[str, ...]] = ("level",)

    window: int = bounded("window", 12, _LONGEST_WINDOW, default=100)
    sizes: int = bounded("sizes", 1, 8, default=1)
    scheme: Literal["fixed", "adjacent"] = stored("scheme", default="fixed")
    level: float = bounded("level", 1e-12, 0.25, default=0.01)
    permutations: int = bounded("permutations", 50, 5000, default=300)
    standardise: bool = stored("standardise", default=True)

    def __post_init__(self) -> None:
        if self.fewest_readings > 2 * _LONGEST_WINDOW:
            raise InputError(f"window and sizes give a window of over {_LONGEST_WINDOW} readings")

    @property
    def fewest_readings(self) -> int:
        return self.window << self.sizes

    @property
    def usual_relearn(self) -> int:
        return max(1000, 2 * self.fewest_readings)


def pairwise_reduction(first: Array, second: Array) -> Array:
    """For each point of `second`, the distance to the point of `first` that it is removed with.

    Two points that are each other's nearest will be a pair, whatever is removed before them. A
    chain of nearest neighbours always ends in two such points, so no table of distances is needed.
    """
    sides = (first, second)
    # With these, a row of `queries` times `targets` is squared distances less the row's own length.
    lengths = [np.einsum("ij,ij->i", side, side) for side in sides]
    queries = [np.column_stack([-2 * side, np.ones(len(side))]) for side in sides]
    targets = [np.vstack([side.T, length]) for side, length in zip(sides, lengths, strict=True)]
    free = [target[-1] for target in targets]
    partners = np.empty(len(second), dtype=int)
    for start in range(len(first)):
        if free[0][start] == _TAKEN:
            continue
        free[0][start] = _TAKEN
        chain = [(start, _TAKEN / 2)]  # Points of alternate sides, and how near the one before is.
        while chain:
            side, (point, link) = 1 - len(chain) % 2, chain[-1]
            gaps = queries[side][point].dot(targets[1 - side])
            nearest = gaps.argmin()
            if (gap := gaps[nearest] + lengths[side][point]) < link:
                free[1 - side][nearest] = _TAKEN
                chain.append((nearest, gap))
            else:
                previous = chain[-2][0]
                partners[point if side else previous] = previous if side else point
                del chain[-2:]
    return np.linalg.norm(second - first[partners], axis=1)


def omega(distances: Array) -> float:
    """The integral of the sorted distances from 0, by the trapezoidal rule."""
    return float(distances.sum() - distances.max() / 2)


@dataclass(frozen=True)
class WindowTest:
    """The test at one window size. `reference` is a sample of scaled training readings."""

    reference: Array = shaped(
        "reference", "window, channels", dtype=np.float32, low=-FARTHEST, high=FARTHEST
    )
    threshold: float = bounded("threshold", 1e-9, 1e100)

    @classmethod
    def fit(cls, window: int, settings: EdeSettings, sample: Sample) -> Self:
        scaled, resampler = sample.scaled, sample.resampler
        # Every test shares the reference, so an unlucky one would raise alarm after alarm.
        moments = np.hstack([scaled, np.abs(scaled), np.sign(scaled)])
        reference = scaled[typical_rows(moments, window, resampler.rng)].astype(np.float32)
        null = np.empty(settings.permutations)
        for run in range(len(null)):
            null[run] = omega(pairwise_reduction(*_permuted(scaled, window, settings, resampler)))
            if window >= settings.fewest_readings // 2:  # The largest is most of the work.
                resampler.progress(run / len(null))
        if false_alarms := sample.basis.false_alarms:
            step = window / _TESTS_IN_A_WINDOW
            squared = threshold_for_budget(null**2, step, false_alarms / settings.sizes)
        else:
            squared = upper_quantile(null**2, settings.level)
        return cls(reference, math.sqrt(squared))


def _permuted(
    scaled: Array, window: int, settings: EdeSettings, resampler: Resampler
) -> tuple[Array, Array]:
    """A reference and a window with no reading in common, drawn as the scheme draws them."""
    rows = resampler.shuffled()
    others = rows[window:]
    if settings.scheme == "fixed":
        others = resampler.rng.choice(others, window, replace=False)
    return scaled[others[:window]], scaled[rows[:window]]


@dataclass(frozen=True)
class Ede(PaperModel):
    settings: EdeSettings = stored("settings")
    scales: tuple[WindowTest, ...] = stored("scales")
    tests_in_a_window: int = bounded("tests_in_a_window", 1, 12, default=_TESTS_IN_A_WINDOW)

    def __post_init__(self) -> None:
        windows = [len(scale.reference) for scale in self.scales]
        if not windows or windows != [windows[0] << size for size in range(self.settings.sizes)]:
            raise ValueError("the windows do not double")
        if not self.tests_in_a_window <= windows[0] <= self.settings.window:
            raise ValueError("the window is out of range")
        if self.relearn_size < self.settings.fewest_readings:
            raise ValueError("too few readings to relearn from")

    @classmethod
    def learn(cls, settings: EdeSettings, sample: Sample) -> Self:
        # Shorter only when relearning had to do with fewer readings than it asked for.
        window = min(settings.window, len(sample.scaled) >> settings.sizes)
        scales = (
            WindowTest.fit(window << size, settings, sample) for size in range(settings.sizes)
        )
        return cls(settings, sample.basis, tuple(scales))

    def start(self) -> EdeDetector:
        # Training readings stand in for those to come, so testing begins at once.
        longest = self.scales[-1].reference
        recent = np.tile(longest, (2 if self.settings.scheme == "adjacent" else 1, 1))
        step = len(self.scales[0].reference) // self.tests_in_a_window
        return EdeDetector(self, EdeState(Batches.of(step, longest.shape[1]), recent, 0))

    def fitted_values(self) -> dict[str, Any]:
        return {
            "windows": [len(scale.reference) for scale in self.scales],
            "alarm_above": [scale.threshold for scale in self.scales],
        }


@dataclass
class EdeState:
    """`recent` is oldest first. `steps` counts batches, until every size has had its turn."""

    batches: Batches = stored("batches")
    recent: Array = shaped(
        "recent", "recent, channels", dtype=np.float32, low=-FARTHEST, high=FARTHEST
    )
    steps: int = bounded("steps", 0, 2**8)


class EdeDetector(PaperDetector):
    model: Ede
    state: EdeState

    def __init__(self, model: Ede, state: EdeState) -> None:
        self.model, self.state = model, state

    def test(self, scaled: Array) -> Alarm | None:
        state, scales = self.state, self.model.scales
        for batch, end in zip(*state.batches.take(scaled), strict=True):
            state.recent = np.concatenate([state.recent[len(batch) :], batch], dtype=np.float32)
            state.steps = (state.steps + 1) % 2 ** (len(scales) - 1)
            self.score = 0.0
            for size, scale in enumerate(scales):
                if state.steps % 2**size == 0 and (region := self._drifted(scale)) is not None:
                    return Alarm(end, region=region)
        return None

    def _drifted(self, scale: WindowTest) -> Array | None:
        """If the test fails: (channels, 2), the box around most of the readings paired last."""
        recent, window = self.state.recent, len(scale.reference)
        latest, earlier = recent[-window:].astype(float), scale.reference
        if self.model.settings.scheme == "adjacent":
            earlier = recent[-2 * window : -window]
        distances = pairwise_reduction(earlier.astype(float), latest)
        self.score = max(self.score, omega(distances) / scale.threshold)
        if self.score <= 1:
            return None
        order = np.argsort(-distances, kind="stable")
        count = np.searchsorted(np.cumsum(distances[order]), distances.sum() / 2) + 1
        drifted = np.sort(latest[order[:count]], axis=0)
        return self.model.basis.scaling.undo(drifted[[count // 10, -1 - count // 10]]).T

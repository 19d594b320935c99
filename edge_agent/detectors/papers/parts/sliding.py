"""Tests on the sum of some features of the readings over a sliding window.

LSDD, SPLL, Hotelling and K-L all have this form. A reading adds its features to the sum and takes
off those of the reading that leaves, so its cost does not depend on the window.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.papers.parts.paper import PaperDetector, PaperModel
from edge_agent.detectors.papers.parts.resampling import Resampler
from edge_agent.detectors.papers.parts.settings import Settings
from edge_agent.detectors.papers.parts.thresholds import SMALLEST_THRESHOLD, threshold_for_budget
from edge_agent.errors import InputError
from edge_agent.stored import bounded, shaped, stored

# (tests, features) of a window's sum less its expected sum, and the window -> (tests,).
Statistic = Callable[[Array, int], Array]

LARGEST_FEATURE = 1e30

_LONGEST_WINDOW = 20_000
MOST_CELLS = 2**22
_CHUNK = 500  # Readings whose features fit in the cache together.
_RUNS = 640
_RUNS_AT_ONCE = 4
# A bundle keeps its reference's error for life, so the budget must hold for an unlucky one too.
_CAUTION = 1.5


def squared_length(excess: Array, window: int) -> Array:
    """The statistic of a window's mean: its squared distance from the reference."""
    return np.einsum("ij,ij->i", excess, excess) / window**2


def _accumulate(rows: Array) -> None:
    """Running sums down the columns, in place."""
    # numpy adds one number at a time here, so two columns as one complex number halve the work.
    if rows.shape[1] % 2 == 0 and rows.flags.c_contiguous:
        rows = rows.view(np.complex128)
    np.add.accumulate(rows, out=rows)


@dataclass(frozen=True)
class SlidingSettings(Settings):
    window: int = bounded("window", 5, _LONGEST_WINDOW, default=100)
    standardise: bool = stored("standardise", default=True)

    @property
    def usual_relearn(self) -> int:
        return max(1000, 5 * self.window)


@dataclass(frozen=True)
class SlidingModel(PaperModel):
    """`reference` is the mean of the features while nothing changes."""

    settings: SlidingSettings = stored("settings")
    reference: Array = shaped("reference", "features", low=-LARGEST_FEATURE, high=LARGEST_FEATURE)
    threshold: float = bounded("threshold", SMALLEST_THRESHOLD / 1e6, 1e100)

    def __post_init__(self) -> None:
        if not 0 < self.window * len(self.reference) <= MOST_CELLS:
            raise InputError("the window is too long for this many channels")

    @property
    def window(self) -> int:
        return self.settings.window

    @abstractmethod
    def features(self, scaled: Array) -> Array:
        """(readings, channels) -> (readings, features)."""

    def statistic(self, excess: Array, window: int) -> Array:
        return squared_length(excess, window)

    def start(self) -> SlidingDetector:
        return SlidingDetector(self, SlidingWindow.at_rest(self.reference, self.window))

    def fitted_values(self) -> dict[str, Any]:
        return {"alarm_above": self.threshold}


@dataclass
class SlidingWindow:
    """`excess` is the sum of `ring`, less what `reference` leads one to expect."""

    ring: Array = shaped("ring", "window, features", low=-LARGEST_FEATURE, high=LARGEST_FEATURE)
    reference: Array = shaped("reference", "features", low=-LARGEST_FEATURE, high=LARGEST_FEATURE)
    excess: Array = shaped("excess", "features", low=-1e40, high=1e40)
    position: int = bounded("position", 0, 2 * _LONGEST_WINDOW)

    def __post_init__(self) -> None:
        if self.position >= len(self.ring):
            raise ValueError("the position is outside the window")

    @classmethod
    def at_rest(cls, reference: Array, window: int, *more: Any) -> Self:
        """A window of perfectly average readings, so that testing can begin at once."""
        ring = np.tile(reference, (window, 1))
        return cls(ring, reference.copy(), np.zeros_like(reference), 0, *more)


class SlidingDetector(PaperDetector):
    model: SlidingModel
    state: SlidingWindow

    def __init__(self, model: SlidingModel, state: SlidingWindow) -> None:
        self.model, self.state = model, state

    @property
    def threshold(self) -> float:
        return self.model.threshold

    def on_statistics(self, statistics: Array) -> None:
        """Called with the statistics of the readings that were just taken."""

    def on_lap(self) -> None:
        """Called when the whole ring has been replaced. It may change the reference."""

    def test(self, scaled: Array) -> Alarm | None:
        state, window = self.state, len(self.state.ring)
        done, features = 0, scaled[:0]
        while done < len(scaled):
            if not len(features):
                # Ending on a lap where one is in reach saves a turn of this loop.
                size = (state.position + _CHUNK) // window * window - state.position
                features = self.model.features(scaled[done : done + (size if size > 0 else _CHUNK)])
            taken = min(len(features), window - state.position)
            slots = state.ring[state.position : state.position + taken]
            excess = features[:taken] - slots
            excess[0] += state.excess
            _accumulate(excess)
            statistics, threshold = self.model.statistic(excess, window), self.threshold
            failed = statistics[statistics.argmax()] > threshold
            if failed:
                taken = int((statistics > threshold).argmax()) + 1
            slots[:taken], state.excess[:] = features[:taken], excess[taken - 1]
            self.score = float(statistics[taken - 1]) / threshold
            self.on_statistics(statistics[:taken])
            self.advance(taken)
            done, features = done + taken, features[taken:]
            if failed:
                return Alarm(done - 1)
        return None

    def advance(self, readings: int) -> None:
        state = self.state
        state.position += readings
        if state.position == len(state.ring):
            state.position = 0
            self.on_lap()
            # Summing afresh once a lap keeps rounding errors from piling up.
            window = len(state.ring)
            state.excess = np.ones(window) @ state.ring - window * state.reference


def simulated_threshold(
    features: Array,
    statistic: Statistic,
    window: int,
    resampler: Resampler,
    false_alarms: float,
    subsample: int | None = None,
) -> float:
    """The threshold for a budget, from streams resampled from the training's `features`.

    Each run has its own error of the reference's mean and of the spread. `subsample` is the size
    of the reference, if it is only a part of the training set.
    """
    # Once a window is long enough for its mean to be Gaussian, a longer one only stretches time.
    short = min(window, max(200, min(resampler.block, 1000)))
    length = 2 * short
    centred = features - features.mean(axis=0)
    spreads = resampler.spread_errors(centred, _RUNS) ** _CAUTION * math.sqrt(window / short)
    error = math.hypot(
        _CAUTION * resampler.reference_error(window),
        math.sqrt(window / subsample) if subsample else 0.0,
    )
    peaks = np.empty(_RUNS)
    for first in range(0, _RUNS, _RUNS_AT_ONCE):
        runs = slice(first, first + _RUNS_AT_ONCE)
        sums = centred[resampler.stream(_RUNS_AT_ONCE * length + short)]
        _accumulate(sums)
        excess = (sums[short:] - sums[:-short]).reshape(_RUNS_AT_ONCE, length, -1)
        # A window of a distant run is an independent draw, which scales to the reference's error.
        excess -= error * np.roll(excess[:, :1], _RUNS_AT_ONCE // 2, axis=0)
        excess *= spreads[runs, None, None]
        statistics = statistic(excess.reshape(_RUNS_AT_ONCE * length, -1), window)
        peaks[runs] = statistics.reshape(_RUNS_AT_ONCE, length).max(axis=1)
        resampler.progress(first / _RUNS)
    return threshold_for_budget(peaks, 2 * window, false_alarms)

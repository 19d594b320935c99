"""LSDD-KS: small lasting changes, for those who have many readings and can wait.

Each batch of readings gives one density difference from the training set. A Kolmogorov-Smirnov
test asks whether the latest of these values are distributed as in training. Zhao, Bu, Alippi and
Wei, "A Kolmogorov-Smirnov test to detect changes in stationarity in big data".
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.papers.parts.batches import Batches
from edge_agent.detectors.papers.parts.kernels import Kernels, KernelSettings
from edge_agent.detectors.papers.parts.paper import PaperDetector, PaperModel, Sample
from edge_agent.detectors.papers.parts.resampling import Resampler
from edge_agent.detectors.papers.parts.sliding import squared_length
from edge_agent.detectors.papers.parts.thresholds import threshold_for_budget
from edge_agent.stored import bounded, shaped, stored

_POOL = 2000
_RUNS = 300


@dataclass(frozen=True)
class KsSettings(KernelSettings):
    """In the paper `window` is n₁, `training_values` m₀ and `tested_values` m₁."""

    threshold_keys: ClassVar[tuple[str, ...]] = ("level",)

    relative_difference: float = bounded("relative_difference", 1e-3, 0.9, default=0.25)
    window: int = bounded("window", 5, 10_000, default=50)
    training_values: int = bounded("training_values", 20, _POOL, default=500)
    tested_values: int = bounded("tested_values", 10, 1000, default=100)
    level: float = bounded("level", 1e-12, 0.25, default=0.01)
    standardise: bool = stored("standardise", default=True)

    @property
    def usual_relearn(self) -> int:
        return max(1000, 10 * self.window)


def ks_distance(null: Array, values: Array) -> Array:
    """The two-sample statistic between sorted `null` and the last axis of `values`."""
    ordered = np.sort(values)
    return _widest_gap(null.searchsorted(ordered), null.searchsorted(ordered, "right"), len(null))


def _widest_gap(below: Array, up_to: Array, size: int) -> Array:
    """From how many of `size` null values lie below, and up to, each sorted value."""
    steps = np.arange(below.shape[-1] + 1) / below.shape[-1]
    return np.maximum(steps[1:] - up_to / size, below / size - steps[:-1]).max(axis=-1)


def _lsdd_values(differences: Array) -> Array:
    """Rounded, so that readings that never vary give ties and not noise."""
    return squared_length(differences, 1).round(12)


@dataclass(frozen=True)
class LsddKs(PaperModel):
    """`null` is Y_p: the sorted LSDD values of training batches."""

    settings: KsSettings = stored("settings")
    kernels: Kernels = stored("kernels")
    reference: Array = shaped("reference", "features", low=-1e30, high=1e30)
    null: Array = shaped("null", "null", low=0, high=1e100)
    threshold: float = bounded("threshold", 1e-6, 1)

    def __post_init__(self) -> None:
        if not len(self.null):
            raise ValueError("there are no training values")

    @classmethod
    def learn(cls, settings: KsSettings, sample: Sample) -> Self:
        kernels, used = Kernels.fit(sample, settings)
        # The centres' own features are larger than a new reading's, which this test would notice.
        features = kernels.features(np.delete(sample.scaled, used, axis=0))
        resampler = replace(sample.resampler, size=len(features))
        reference = features.mean(axis=0)
        features -= reference
        pool = _batch_means(features, settings.window, resampler)
        size = settings.training_values
        null = _null_values(pool, resampler.reference_error(settings.window), size)
        if false_alarms := sample.basis.false_alarms:
            peaks = _simulated_peaks(pool, null, features, settings, resampler)
            run_length = settings.tested_values * settings.window
            threshold = math.sqrt(threshold_for_budget(peaks**2, run_length, false_alarms))
        else:
            sizes = 1 / size + 1 / settings.tested_values
            threshold = math.sqrt(-math.log(settings.level / 2) / 2 * sizes)
        return cls(
            settings, sample.basis, kernels, reference, null, sample.within_reach(threshold, 1)
        )

    def start(self) -> KsDetector:
        # Training values in an even order stand in for those to come, so testing begins at once.
        shares = (0.5 + np.arange(self.settings.tested_values) * (math.sqrt(5) - 1) / 2) % 1
        batches = Batches.of(self.settings.window, self.kernels.centres.shape[1])
        return KsDetector(self, KsState(batches, self.null[(shares * len(self.null)).astype(int)]))

    def fitted_values(self) -> dict[str, Any]:
        return self.kernels.describe(self.basis.scaling) | {"alarm_above": self.threshold}

    def in_full(self) -> dict[str, Any]:
        return super().in_full() | self.kernels.in_full(self.basis.scaling)


def _batch_means(centred: Array, window: int, resampler: Resampler) -> Array:
    short = min(window, max(1000, resampler.block))  # Longer batches' means only shrink.
    means = [centred[resampler.stream(short)].mean(axis=0) for _ in range(_POOL)]
    return np.array(means) * math.sqrt(short / window)


def _null_values(pool: Array, reference_error: float, size: int) -> Array:
    """New batches differ from the reference by its error too, which the training's own do not.

    Values that recur, as with coarse readings, will recur exactly, and so stay as they are.
    """
    plain = _lsdd_values(pool)
    ordered = np.sort(plain)
    recurs = ordered.searchsorted(plain, "right") - ordered.searchsorted(plain) > len(pool) / 100
    return np.sort(
        np.where(recurs, plain, _lsdd_values(pool - reference_error * pool[::-1]))[:size]
    )


def _simulated_peaks(
    pool: Array, null: Array, centred: Array, settings: KsSettings, resampler: Resampler
) -> Array:
    """The largest KS distance while the tested values are replaced once, for many recordings."""
    rng, tested = resampler.rng, settings.tested_values
    error = resampler.reference_error(settings.window)
    alike = math.ceil(resampler.memory / settings.window)  # Batches that depend on each other.
    stride = math.ceil(tested / 100)  # Neighbouring tests of many values hardly differ.
    peaks = np.empty(_RUNS)
    for run, spread in enumerate(resampler.spread_errors(centred, _RUNS)):
        rows = rng.integers(len(pool), size=2 * tested).repeat(alike)[: 2 * tested]
        values = _lsdd_values(spread * (pool[rows] - error * pool[rng.integers(len(pool))]))
        below, up_to = (
            np.sort(sliding_window_view(null.searchsorted(values, side), tested)[::stride])
            for side in ("left", "right")
        )
        peaks[run] = _widest_gap(below, up_to, len(null)).max()
        resampler.progress(run / _RUNS)
    return peaks


@dataclass
class KsState:
    """`latest` is Y_q, oldest first."""

    batches: Batches = stored("batches")
    latest: Array = shaped("latest", "tested", low=0, high=1e100)


class KsDetector(PaperDetector):
    model: LsddKs
    state: KsState

    def __init__(self, model: LsddKs, state: KsState) -> None:
        self.model, self.state = model, state

    def test(self, scaled: Array) -> Alarm | None:
        model, state = self.model, self.state
        for batch, end in zip(*state.batches.take(scaled), strict=True):
            mean = model.kernels.features(batch).mean(axis=0, keepdims=True)
            state.latest = np.concatenate([state.latest[1:], _lsdd_values(mean - model.reference)])
            self.score = float(ks_distance(model.null, state.latest)) / model.threshold
            if self.score > 1:
                return Alarm(end)
        return None

"""Draws new streams from a recording, in blocks where readings depend on each other."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from edge_agent.arrays import Array

_BLOCK_IN_MEMORIES = 8
_FEWEST_DEGREES = 30
_STRETCHES = 10
_BATCHES, _BEYOND_CHANCE = 16, 2.5  # Independent readings exceed that once in a thousand.


@dataclass(frozen=True)
class Resampler:
    """`memory` is how many of the recording's `size` readings are worth one independent one."""

    size: int
    memory: float
    rng: Generator
    progress: Callable[[float], None] = lambda share: None

    @classmethod
    def of(cls, scaled: Array, rng: Generator, progress: Callable[[float], None]) -> Self:
        return cls(len(scaled), memory_of(scaled), rng, progress)

    @property
    def block(self) -> int:
        if self.memory == 1:
            return 1
        return max(min(math.ceil(_BLOCK_IN_MEMORIES * self.memory), self.size // 4), 1)

    def stream(self, length: int) -> Array:
        """Row numbers, by the circular block bootstrap."""
        starts = self.rng.integers(self.size, size=(-(-length // self.block), 1))
        return (starts + np.arange(self.block)).ravel()[:length] % self.size

    def shuffled(self) -> Array:
        """Every row number once, with the blocks in a new order."""
        rows = np.arange(self.size)
        places = self.rng.random(self.size // self.block + 1)[rows // self.block]
        return (np.argsort(places, kind="stable") + self.rng.integers(self.size)) % self.size

    def reference_error(self, window: int) -> float:
        """The error of the recording's mean, as a multiple of that of a window's mean."""
        return math.sqrt(max(window, self.memory) / self.size)

    def spread_errors(self, centred: Array, runs: int) -> Array:
        """Draws of the true spread of (readings, features) over the spread that was recorded."""
        energy = np.einsum("ij,ij->i", centred, centred)
        # The degrees of freedom of the χ² whose relative variance is that of the mean energy.
        each = 2 * energy.mean() ** 2 / energy.var() if energy.var() > 0 else 1.0
        degrees = max(each * self.size / self.memory, _FEWEST_DEGREES)
        return np.sqrt(degrees / self.rng.chisquare(degrees, runs))


def memory_of(centred: Array) -> float:
    """The longest memory of any channel's level or spread counts for all."""
    return max(max(_memory(column), _memory(np.abs(column))) for column in centred.T)


def slow_memory(scaled: Array) -> float:
    """By the method of batch means. Faint wander under much noise shows in no single lag."""
    size = len(scaled) // _BATCHES
    means = scaled[: size * _BATCHES].reshape(_BATCHES, size, -1).mean(axis=1)
    memory = float(
        (size * means.var(axis=0, ddof=1) / np.maximum(scaled.var(axis=0), 1e-300)).max()
    )
    return memory if memory > _BEYOND_CHANCE else 1.0


def _memory(series: Array) -> float:
    """One plus twice the sum of the autocorrelations, up to the first that may be noise."""
    centred = series - series.mean()
    total, memory, lag = centred @ centred, 1.0, 1
    while total > 0 and lag < len(series) // 2:
        correlation = centred[lag:] @ centred[:-lag] / total
        if correlation < (3.5 if lag == 1 else 1) / math.sqrt(len(series)):
            break
        stride = 1 + lag // 8  # Far lags differ little, so one stands for its neighbours.
        memory += 2 * stride * float(correlation)
        lag += stride
    return memory


def stretches(values: Array, most: int) -> Array:
    """At most `most` readings, as unbroken stretches from all parts of a long recording."""
    if len(values) <= most:
        return values
    length = -(-most // _STRETCHES)
    starts = np.linspace(0, len(values) - length, _STRETCHES).astype(int)
    return np.concatenate([values[start : start + length] for start in starts])[:most]


def typical_rows(features: Array, size: int, rng: Generator, tries: int = 32) -> Array:
    """Of several random samples of rows, the one whose mean is nearest to that of all."""
    mean = features.mean(axis=0)
    samples = (rng.choice(len(features), size, replace=False) for _ in range(tries))
    return min(samples, key=lambda rows: np.square(features[rows].mean(axis=0) - mean).sum())

"""The least-squares density difference (LSDD), as a squared distance between mean features.

Equation numbers are those of Bu, Zhao and Alippi, "An incremental change detection test based on
density difference estimation". With F Fᵀ = H_λ⁻¹, D² = ĥᵀ H_λ⁻¹ ĥ = ‖Fᵀĥ‖² (11), and Fᵀĥ is the
difference between two windows' means of Fᵀφ(x). H is kept without its factor (πσ²)^(d/2), which
scales D² and every threshold alike.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from edge_agent.arrays import Array
from edge_agent.detectors.gaussians import Spectrum, exponents_of, gaussians, median_width
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.detectors.papers.parts.scaling import FARTHEST, Scaling
from edge_agent.detectors.papers.parts.settings import Settings
from edge_agent.stored import bounded, shaped

_MOST_CENTRES = 500
_SMALLEST_REGULARISER = 1e-7
_KEPT_VARIANCE = 0.9999
_PROBES = 2000
_CHUNK = 500


@dataclass(frozen=True)
class KernelSettings(Settings):
    centres: int = bounded("centres", 1, _MOST_CENTRES, default=64)
    sigma: float | None = bounded("sigma", 1e-3, 1e3, default=None)
    relative_difference: float = bounded("relative_difference", 1e-3, 0.9, default=0.2)


@dataclass(frozen=True)
class Kernels:
    """`factor` is F, without the directions in which the training's features hardly vary."""

    centres: Array = shaped("centres", "centres, channels", low=-FARTHEST, high=FARTHEST)
    factor: Array = shaped("factor", "centres, features", low=-1e6, high=1e6)
    sigma: float = bounded("sigma", 1e-3, 1e4)
    regulariser: float = bounded("regulariser", 0, 1e9)

    def __post_init__(self) -> None:
        if not 0 < len(self.centres) <= _MOST_CENTRES:
            raise ValueError("the number of kernel centres is out of range")

    @classmethod
    def fit(cls, sample: Sample, settings: KernelSettings) -> tuple[Self, Array]:
        """The kernels, and the rows of the sample that became their centres."""
        scaled, varying, rng = sample.scaled, sample.basis.scaling.varying, sample.resampler.rng
        order = rng.permutation(len(scaled))
        count = min(settings.centres, len(scaled) // 4)
        centres, probes = scaled[order[:count]], scaled[order[count : count + _PROBES]]
        sigma = settings.sigma or _median_distance(probes, rng)
        overlap = gaussians(centres, exponents_of(centres, sigma * math.sqrt(2)))  # H (5)
        eigenvalues, vectors = spectrum = Spectrum.of(overlap)
        variances = (gaussians(probes, exponents_of(centres, sigma)) @ vectors).var(axis=0)
        # The paper's bound of λ < 1, in the units of our H.
        ceiling = math.exp(min(-_log_scale(sigma, varying), math.log(count)))
        regulariser = _regulariser(eigenvalues, variances, ceiling, settings.relative_difference)
        is_chosen = settings.relative_difference != type(settings).relative_difference
        if is_chosen and not _SMALLEST_REGULARISER * 1.001 < regulariser < ceiling / 1.001:
            sample.warn(
                "on these readings λ is at an end of its range, so a relative_difference near "
                "this one gives the same detector"
            )
        weights = (eigenvalues + 2 * regulariser) / (eigenvalues + regulariser) ** 2  # (23)

        shares = variances * weights
        needed = np.searchsorted(np.cumsum(np.sort(shares)[::-1]), _KEPT_VARIANCE * shares.sum())
        shares[-1] = np.inf  # The broadest direction shows readings that leave all the kernels.
        kept = np.argsort(-shares)[: int(needed) + 2]
        factor = np.ascontiguousarray(spectrum.factor(weights)[:, kept])
        return cls(centres, factor, sigma, regulariser), order[:count]

    @cached_property
    def exponents(self) -> Array:
        return exponents_of(self.centres, self.sigma)

    def features(self, scaled: Array) -> Array:
        """Fᵀφ(x) for (readings, channels)."""
        if len(scaled) <= _CHUNK:
            return gaussians(scaled, self.exponents) @ self.factor
        starts = range(0, len(scaled), _CHUNK)
        return np.concatenate([self.features(scaled[at : at + _CHUNK]) for at in starts])

    def describe(self, scaling: Scaling) -> dict[str, Any]:
        centres, rank = self.factor.shape
        regulariser = self.regulariser * self._scale(scaling)
        return {
            "centres": centres,
            "rank": rank,
            "sigma": self.sigma,
            "lambda": regulariser if math.isfinite(regulariser) else None,
        }

    def in_full(self, scaling: Scaling) -> dict[str, Any]:
        """H_λ⁻¹ is in the paper's units. Times `h_scale`, it gives D² in the thresholds'."""
        return {
            "kernel_centres": self.centres,
            "kernel_centres_in_units": scaling.undo(self.centres),
            "h_lambda_inverse": self.factor @ self.factor.T / self._scale(scaling),
            "h_scale": self._scale(scaling),
        }

    def _scale(self, scaling: Scaling) -> float:
        """The paper's H over ours. With hundreds of channels no float holds it."""
        log = _log_scale(self.sigma, scaling.varying)
        return math.exp(log) if abs(log) < 600 else math.nan


def _log_scale(sigma: float, varying: int) -> float:
    return varying / 2 * math.log(math.pi * sigma**2)


def _median_distance(scaled: Array, rng: Generator) -> float:
    pairs = (scaled - scaled[rng.permutation(len(scaled))] for _ in range(10))
    return median_width(np.concatenate([np.linalg.norm(gaps, axis=1) for gaps in pairs]))


def _regulariser(eigenvalues: Array, variances: Array, ceiling: float, allowed: float) -> float:
    """The largest λ at which D₁² (9) and D₂² (10), in expectation, differ by a small share."""
    for candidate in np.geomspace(max(ceiling, _SMALLEST_REGULARISER), _SMALLEST_REGULARISER, 100):
        first = variances / (eigenvalues + candidate)
        if first @ (candidate / (eigenvalues + candidate)) <= allowed * first.sum():
            break
    return float(candidate)

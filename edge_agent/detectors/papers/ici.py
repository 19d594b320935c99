"""The element-wise ICI test: a change in the mean of any one channel.

The Manly transform makes a skewed channel about Gaussian, so the ICI rule can take every reading.
Boracchi and Roveri, "A reconfigurable and element-wise ICI-based change-detection test for
streaming data".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.papers.parts.ici_rule import (
    IciDetector,
    IciModel,
    IciSettings,
    IciState,
    Rule,
)
from edge_agent.detectors.papers.parts.paper import Sample
from edge_agent.stored import shaped

_LARGEST_LAMBDA = 2.0  # For readings of deviation 1.


def manly(scaled: Array, lambdas: Array) -> Array:
    """Equation (7). At λ = 0 it is the identity, which a tiny λ gives without a branch."""
    lambdas = np.where(np.abs(lambdas) < 1e-20, 1e-20, lambdas)
    return np.expm1(scaled * lambdas) / lambdas


def likeliest_lambdas(scaled: Array) -> Array:
    """For each channel, the λ under which the transformed readings are likeliest to be Gaussian."""

    def log_likelihood(lambdas: Array) -> Array:
        return (
            lambdas * scaled.mean(axis=0) - np.log(manly(scaled, lambdas).var(axis=0) + 1e-30) / 2
        )

    best, step = np.zeros(scaled.shape[1]), _LARGEST_LAMBDA / 2
    peak = log_likelihood(best)
    while step > 1e-3:  # The likelihood has one peak, so halving steps find it.
        for candidate in (best - step, best + step):
            height = log_likelihood(candidate)
            best, peak = np.where(height > peak, candidate, best), np.maximum(height, peak)
        step /= 2
    return best


@dataclass(frozen=True)
class Ici(IciModel):
    lambdas: Array = shaped("lambdas", "channels", low=-_LARGEST_LAMBDA, high=_LARGEST_LAMBDA)

    def __post_init__(self) -> None:
        if len(self.rule.mean) != len(self.lambdas):
            raise ValueError("each channel needs one test")

    @classmethod
    def learn(cls, settings: IciSettings, sample: Sample) -> Self:
        lambdas = likeliest_lambdas(sample.scaled)
        rule = Rule.fit(manly(sample.scaled, lambdas), 1, settings, sample)
        return cls(settings, sample.basis, rule, lambdas)

    def features(self, scaled: Array) -> Array:
        return manly(scaled, self.lambdas)

    def start(self) -> ElementWise:
        return ElementWise(self, IciState(*self.begin()))

    def fitted_values(self) -> dict[str, Any]:
        return super().fitted_values() | {"manly_lambda": self.lambdas.tolist()}

    def in_full(self) -> dict[str, Any]:
        """`manly_lambda` is for scaled readings. The paper's is for the sensor's units."""
        per_unit = self.lambdas * self.basis.scaling.gain
        return super().in_full() | {"manly_lambda_per_unit": per_unit}


class ElementWise(IciDetector):
    def test(self, scaled: Array) -> Alarm | None:
        return self.test_steps(scaled)

"""Kernel ridge regression: the part of a follower that no straight line in its drivers gives.

The features k(x) of a load x are 1, x itself, and a Gaussian at each centre. With H their mean
products over the recording, the weights are H_λ⁻¹ = (H + λI)⁻¹ times their mean products with the
follower. The *leverage* kᵀH_λ⁻¹k is large at a load that the recording seldom showed. A follower
that a line suits has no centres, and its surface is there for the leverage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.gaussians import exponents_of, gaussians
from edge_agent.stored import bounded, shaped

FARTHEST_LOAD = 1e6  # In half ranges. Its square must fit the C's floats.


def features_of(loads: Array, exponents: Array) -> Array:
    """(readings, drivers) -> (readings, features)."""
    return np.concatenate([np.ones((len(loads), 1)), loads, gaussians(loads, exponents)], axis=1)


@dataclass(frozen=True)
class Surface:
    """For the follower in this `row` of a `Load`, whose scaled drivers are its loads.

    `factor` is that of H_λ⁻¹. `error` is the deviation of held-out residuals, and like the
    `weights` it is in the follower's units.
    """

    row: int = bounded("row", 0, 2**16)
    centres: Array = shaped("centres", "kernels, dimensions", low=-1, high=1)
    sigma: float = bounded("sigma", 1e-3, 1e3)
    regulariser: float = bounded("regulariser", 0, 1)
    weights: Array = shaped("weights", "basis", low=-1e40, high=1e40)
    factor: Array = shaped("factor", "basis, basis", dtype=np.float32, low=-1e6, high=1e6)
    usual_leverage: float = bounded("usual_leverage", 1e-3, 1e6)
    error: float = bounded("error", 0, 1e33)

    def __post_init__(self) -> None:
        kernels, dimensions = self.centres.shape
        if not 0 < dimensions <= c.MOST_DRIVERS or len(self.weights) != 1 + dimensions + kernels:
            raise ValueError("its weights do not suit its kernels")

    def removed(self, left: Array, scaled: Array) -> Array:
        """From what the line has left of the follower. `scaled` is (drivers, readings).

        At a rare load the prediction is unsure, and a departure that this can explain is no
        evidence either way. It becomes NaN, as dividing it down would look like a loss of noise.
        """
        features = features_of(self._loads(scaled), self._exponents)
        left, whitened = left - features @ self.weights, features @ self._factor
        rarity = np.einsum("ij,ij->i", whitened, whitened) / (c.RARE_LOAD * self.usual_leverage)
        left[(rarity > 1) & (left * left < rarity * (c.RARE_LOAD_ERRORS * self.error) ** 2)] = (
            np.nan
        )
        return left

    def slopes(self, scaled: Array) -> Array:
        """Along each scaled driver, as (drivers, readings)."""
        loads = self._loads(scaled)
        linear, own = np.split(self.weights[1:], [loads.shape[1]])
        heights = gaussians(loads, self._exponents) * own
        pull = heights @ self.centres - heights.sum(axis=1, keepdims=True) * loads
        return (linear + pull / self.sigma**2).T

    def in_full(self) -> dict[str, Any]:
        return {
            "kernel_centres": self.centres,
            "sigma": self.sigma,
            "lambda": self.regulariser,
            "h_lambda_inverse": self._factor @ self._factor.T,
        }

    def _loads(self, scaled: Array) -> Array:
        loads = scaled[: self.centres.shape[1]].T
        return np.minimum(np.maximum(loads, -FARTHEST_LOAD), FARTHEST_LOAD)

    @cached_property
    def _exponents(self) -> Array:
        return exponents_of(self.centres, self.sigma)

    @cached_property
    def _factor(self) -> Array:
        return self.factor.astype(float)

"""Gaussian kernels and the regularised inverse H_λ⁻¹, for the LSDD tests and for ridge regression.

H_λ⁻¹ is kept as a factor F, with F Fᵀ = H_λ⁻¹. A quadratic form in it is then a sum of squares,
which rounding cannot make negative.
"""

from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array


def exponents_of(centres: Array, sigma: float) -> Array:
    """The matrix that takes (x, ‖x‖², 1) to −‖x − c‖²/2σ² for each centre c."""
    lengths = np.einsum("ij,ij->i", centres, centres)
    return np.vstack([2 * centres.T, -np.ones(len(centres)), -lengths]) / (2 * sigma**2)


def gaussians(points: Array, exponents: Array) -> Array:
    """(points, dimensions) -> (points, centres)."""
    lifted = np.ones((len(points), len(exponents)))
    lifted[:, :-2], lifted[:, -2] = points, np.einsum("ij,ij->i", points, points)
    powers = lifted @ exponents
    return np.exp(powers, out=powers)


def median_width(distances: Array) -> float:
    """The usual choice of σ, over pairs that differ: coarse readings are often equal."""
    distances = np.sort(distances[distances > 0])
    return max(float(distances[len(distances) // 2]), 1e-3) if len(distances) else 1.0


class Spectrum(NamedTuple):
    """Of a matrix H of inner products. Any λ then costs no further decomposition."""

    eigenvalues: Array
    vectors: Array

    @classmethod
    def of(cls, products: Array) -> Self:
        eigenvalues, vectors = np.linalg.eigh(products)
        return cls(np.maximum(eigenvalues, 0), vectors)

    def factor(self, inverses: Array) -> Array:
        """F, for what H_λ⁻¹ has in place of each eigenvalue."""
        return self.vectors * np.sqrt(inverses)

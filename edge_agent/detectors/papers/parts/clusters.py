"""k-means and whitening, for the likelihood detectors."""

import numpy as np
from numpy.random import Generator

from edge_agent.arrays import Array

MOST_CLUSTERS = 64

_RESTARTS = 3
_ROUNDS = 25
_MOST_POINTS = 4000
_RIDGE = 1e-4


def squared_distances(points: Array, centres: Array) -> Array:
    """(centres, points). No matrix product: a tie must fall one way in blocks of any size."""
    return np.array([np.square(points - centre).sum(axis=1) for centre in centres])


def nearest(points: Array, centres: Array) -> Array:
    return squared_distances(points, centres).argmin(axis=0)


def k_means(points: Array, clusters: int, rng: Generator) -> Array:
    """The centres of the best of a few runs. Fewer than asked if the points have fewer values."""
    if len(points) > _MOST_POINTS:
        points = points[rng.choice(len(points), _MOST_POINTS, replace=False)]
    runs = (_settle(points, _spread_out(points, clusters, rng)) for _ in range(_RESTARTS))
    return min(runs, key=lambda centres: squared_distances(points, centres).min(axis=0).sum())


def _spread_out(points: Array, clusters: int, rng: Generator) -> Array:
    """The k-means++ start."""
    centres = points[rng.integers(len(points), size=1)]
    gaps = squared_distances(points, centres)[0]
    while len(centres) < clusters and gaps.sum() > 0:
        centres = np.vstack([centres, points[rng.choice(len(points), p=gaps / gaps.sum())]])
        gaps = np.minimum(gaps, squared_distances(points, centres[-1:])[0])
    return centres


def _settle(points: Array, centres: Array) -> Array:
    for _ in range(_ROUNDS):
        members = nearest(points, centres) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)]
        earlier, centres = centres, members @ points / members.sum(axis=1, keepdims=True)
        if np.array_equal(earlier, centres):
            break
    return centres


def whitening(residuals: Array, points: Array) -> Array:
    """The symmetric W for which ‖xW‖² is the Mahalanobis distance under the residuals' covariance.

    A small share of each channel's variance is added, as the covariance is singular for binary
    channels, copies of a channel, and more channels than readings.
    """
    covariance = residuals.T @ residuals / len(residuals)
    covariance += np.diag(_RIDGE * points.var(axis=0) + 1e-12)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(np.maximum(eigenvalues, 1e-12)) @ vectors.T


def pooled_whitening(points: Array, centres: Array) -> Array:
    """Under the covariance of the points about their nearest centres."""
    return whitening(points - centres[nearest(points, centres)], points)

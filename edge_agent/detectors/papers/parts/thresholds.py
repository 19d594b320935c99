"""Turns a budget of false alarms into a threshold.

A method simulates short stationary runs and notes the peak of its statistic in each. Alarms are
rare, so they come as a Poisson process, and the budget fixes the chance that one run has any.
"""

import math

import numpy as np

from edge_agent.arrays import Array

SMALLEST_THRESHOLD = 1e-9  # Above rounding errors, for readings that never vary.

# Simulation gives the mean rate over all recordings that might have been made. A user has one
# recording, whose rate may be some times higher, so we aim below the budget.
_AIM = 0.4
_TAIL_SHARE = 0.15


def upper_quantile(samples: Array, chance: float) -> float:
    """The level exceeded with this chance.

    The top of the samples is fitted with an exponential tail. Squared statistics have that tail or
    a lighter one, so reaching beyond the samples errs towards fewer alarms.
    """
    ordered = np.sort(samples)[::-1]
    count = max(int(len(ordered) * _TAIL_SHARE), 1)
    if chance * len(ordered) >= count:
        level = ordered[min(int(chance * len(ordered)), len(ordered) - 1)]
    else:
        scale = (ordered[:count] - ordered[count]).mean() * (1 + 1 / math.sqrt(count))
        level = ordered[count] + scale * math.log(count / len(ordered) / chance)
    return max(float(level), 0.0) + SMALLEST_THRESHOLD


def threshold_for_budget(peaks: Array, run_length: float, false_alarms: float) -> float:
    """`peaks` are from runs of `run_length` readings. `false_alarms` is for each reading."""
    return upper_quantile(peaks, -math.expm1(-_AIM * false_alarms * run_length))


def chi_square_mixture_quantile(weights: Array, chance: float) -> float:
    """The upper quantile of a weighted sum of χ²(1) variables, by saddlepoint approximation."""
    largest = float(weights.max())
    if largest <= 0:
        return SMALLEST_THRESHOLD
    shares = np.maximum(weights, 0) / largest
    low, high = 1e-4, 0.5
    for _ in range(50):
        point = (low + high) / 2
        tilted = shares / (1 - 2 * point * shares)
        level = float(tilted.sum())
        root = math.sqrt(2 * point * level + np.log1p(-2 * point * shares).sum())
        normal = root + math.log(point * math.sqrt(2 * tilted @ tilted) / root) / root
        low, high = (point, high) if math.erfc(normal / math.sqrt(2)) / 2 > chance else (low, point)
    return level * largest + SMALLEST_THRESHOLD


def f_quantile(first: int, second: int, chance: float) -> float:
    """The upper quantile of the F distribution with these degrees of freedom."""
    logs = np.linspace(25, -25, 50_001)
    density = first / 2 * logs - (first + second) / 2 * np.log1p(first / second * np.exp(logs))
    mass = np.exp(density - density.max())
    return float(np.exp(np.interp(chance, (np.cumsum(mass) - mass / 2) / mass.sum(), logs)))

"""A line, or a line with kernels, from given drivers. Both are judged on held-out blocks."""

from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.surface import Surface, features_of
from edge_agent.detectors.gaussians import Spectrum, exponents_of, median_width


class Regression(NamedTuple):
    """All is in scaled units. `error` is the variance of the held-out residuals.

    `centres` and `sigma` are those of its kernels. A line has none.
    """

    drivers: tuple[int, ...]
    error: float
    slopes: Array
    residuals: Array
    centres: Array
    sigma: float


def line_design(scaled: Array, drivers: tuple[int, ...]) -> Array:
    """(channels, readings) -> (readings, features)."""
    return np.vstack([np.ones(scaled.shape[1]), scaled[list(drivers)]]).T


def fit_line(scaled: Array, channel: int, drivers: tuple[int, ...]) -> Regression:
    design, target = line_design(scaled, drivers), scaled[channel]
    weights, error = _ridge(design, target, c.LINE_RIDGE)
    no_centres = np.zeros((0, len(drivers)))
    return Regression(drivers, error, weights[1:], target - design @ weights, no_centres, 1.0)


def with_kernels(line: Regression, scaled: Array) -> Regression:
    """The line stays unless kernels do clearly better, and so do wide kernels against narrow."""
    best, loads = line, scaled[list(line.drivers)].T
    centres = _farthest_points(loads, c.KERNELS_PER_DRIVER * len(line.drivers))
    distance = median_width(np.linalg.norm(centres[:, None] - centres, axis=2).ravel())
    for sigma in (width * distance for width in c.KERNEL_WIDTHS):
        design = features_of(loads, exponents_of(centres, sigma))
        weights, error = _ridge(design, line.residuals, c.KERNEL_RIDGE)
        if error < c.GAIN_FOR_KERNELS * best.error:
            left = line.residuals - design @ weights
            best = line._replace(error=error, residuals=left, centres=centres, sigma=sigma)
    return best


def surface_of(
    fit: Regression, scaled: Array, channel: int, row: int, middle: float, gain: float
) -> Surface:
    """`middle` and `gain` scaled the follower. The surface takes its level too, and leaves 0."""
    loads = scaled[list(fit.drivers)].T
    design = features_of(loads, exponents_of(fit.centres, fit.sigma))
    spectrum = Spectrum.of(design.T @ design / len(design))
    factor = spectrum.factor(1 / (spectrum.eigenvalues + c.KERNEL_RIDGE))
    whitened, left = design @ factor, scaled[channel] - loads @ fit.slopes
    weights = factor @ (whitened.T @ (left - left.mean())) / len(design) / gain
    weights[0] += middle + left.mean() / gain
    return Surface(
        row=row,
        centres=fit.centres,
        sigma=fit.sigma,
        regulariser=c.KERNEL_RIDGE,
        weights=weights,
        factor=factor.astype(np.float32),
        usual_leverage=float(np.square(whitened).sum(axis=1).mean()),
        error=float(np.sqrt(fit.error) / gain),
    )


def _ridge(design: Array, target: Array, ridge: float) -> tuple[Array, float]:
    """The weights, and the mean square error of each block when the others predict it."""
    gram = design.T @ design + ridge * len(target) * np.eye(design.shape[1])
    cross, misses = target @ design, []
    folds = np.array_split(design, c.LOAD_FOLDS), np.array_split(target, c.LOAD_FOLDS)
    for part, wanted in zip(*folds, strict=True):
        misses.append(wanted - part @ np.linalg.solve(gram - part.T @ part, cross - wanted @ part))
    return np.linalg.solve(gram, cross), float(np.mean(np.concatenate(misses) ** 2))


def _farthest_points(loads: Array, count: int) -> Array:
    """Each is the load furthest from those before it, so rare loads get a centre too."""
    columns = np.ascontiguousarray(loads.T)
    chosen = [int(np.square(columns - columns.mean(axis=1, keepdims=True)).sum(axis=0).argmin())]
    nearest = np.full(len(loads), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, np.square(columns - columns[:, chosen[-1:]]).sum(axis=0))
        if not nearest.any():
            break
        chosen.append(int(nearest.argmax()))
    return loads[chosen]

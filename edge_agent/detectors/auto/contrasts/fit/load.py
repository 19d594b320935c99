"""Finds the channels that others predict, by forward selection with blocked cross-validation."""

from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.load import Load
from edge_agent.detectors.auto.robust import short_term_noise


class _Fit(NamedTuple):
    """`terms` are (driver, degree). `error` is the variance of the held-out residuals."""

    terms: tuple[tuple[int, int], ...]
    error: float
    weights: Array


def fit_load(values: Array, unexplained: Array, context: tuple[int, ...]) -> Load:
    """`unexplained` is the variance that regimes and cycles leave. `context` follows nothing."""
    usable = (np.isnan(values).mean(axis=1) <= c.LOAD_MOST_MISSING) & (unexplained > 0)
    complete = np.flatnonzero(~np.isnan(values[usable]).any(axis=0))
    if usable.sum() < 2 or len(complete) < c.FEWEST_TO_JUDGE:
        return Load.none()
    # Pairs of neighbours, so that the sample also shows the short-term noise.
    firsts = np.arange(0, len(complete) - 1, 2 * (len(complete) // c.LOAD_SAMPLE + 1))
    sample = np.nan_to_num(values[:, complete[np.column_stack([firsts, firsts + 1]).ravel()]])
    ordered = np.sort(sample, axis=1)
    trim = sample.shape[1] // 1000
    low, high = ordered[:, trim], ordered[:, -1 - trim]
    usable &= high - low > 1e-30
    middles, gains = (low + high) / 2, 2 / np.maximum(high - low, 1e-30)
    scaled = np.clip((sample - middles[:, None]) * gains[:, None], -1, 1)
    noise = np.array([short_term_noise(column) for column in values]) * gains
    clarity = scaled.std(axis=1) / np.maximum(noise, 1e-9)
    fits: dict[int, _Fit] = {}
    free = usable.copy()
    # The clearest channels make the best drivers, so the noisiest are tried as followers first.
    for channel in np.argsort(clarity, kind="stable").tolist():
        is_driver = any(channel in dict(fit.terms) for fit in fits.values())
        if is_driver or channel in context or not free[channel]:
            continue
        free[channel] = False
        fit = _select(scaled, channel, free, clarity)
        if _earns_its_place(
            scaled, channel, fit, unexplained[channel] * gains[channel] ** 2, noise[channel] ** 2
        ):
            fits[channel] = fit
        else:
            free[channel] = True
    return _as_load(dict(sorted(fits.items())), middles, gains)


def _design(scaled: Array, terms: tuple[tuple[int, int], ...]) -> Array:
    powers = [scaled[driver] ** power for driver, degree in terms for power in range(1, degree + 1)]
    return np.array([np.ones(scaled.shape[1]), *powers])


def _regress(scaled: Array, channel: int, terms: tuple[tuple[int, int], ...]) -> _Fit:
    design, target = _design(scaled, terms), scaled[channel]
    ridge = c.LOAD_RIDGE * len(target) * np.eye(len(design))
    gram, cross, misses = design @ design.T + ridge, design @ target, []
    folds = np.array_split(design, c.LOAD_FOLDS, axis=1), np.array_split(target, c.LOAD_FOLDS)
    for part, wanted in zip(*folds, strict=True):
        misses.append(wanted - np.linalg.solve(gram - part @ part.T, cross - part @ wanted) @ part)
    return _Fit(terms, float(np.mean(np.concatenate(misses) ** 2)), np.linalg.solve(gram, cross))


def _select(scaled: Array, channel: int, free: Array, clarity: Array) -> _Fit:
    best, free = _regress(scaled, channel, ()), free.copy()
    while len(best.terms) < c.MOST_DRIVERS and free.any():
        # Only the channels with the highest partial correlation are worth a regression.
        basis = np.linalg.qr(_design(scaled, best.terms).T)[0]
        left = scaled - scaled @ basis @ basis.T
        strength = np.abs(left @ left[channel]) / np.maximum(np.linalg.norm(left, axis=1), 1e-9)
        candidates = np.flatnonzero(free)[np.argsort(-strength[free], kind="stable")]
        tried = []
        for driver in candidates[: c.LOAD_CANDIDATES].tolist():
            line, curve = (_regress(scaled, channel, (*best.terms, (driver, d))) for d in (1, 3))
            tried.append(curve if curve.error < c.GAIN_FOR_DETAIL * line.error else line)
        least = min(fit.error for fit in tried)
        if not least < c.LOAD_GAIN_FOR_DRIVER * best.error:
            break
        as_good = [fit for fit in tried if fit.error <= least / c.LOAD_GAIN_FOR_DRIVER]
        best = max(as_good, key=lambda fit: clarity[fit.terms[-1][0]])
        free[best.terms[-1][0]] = False
    return best


def _earns_its_place(
    scaled: Array, channel: int, fit: _Fit, unexplained: float, noise: float
) -> bool:
    """It must explain nearly all but the noise, and must not make a step harder to see."""
    target = scaled[channel]
    left = target - fit.weights @ _design(scaled, fit.terms)
    roughness, own = (np.mean((one[1::2] - one[::2]) ** 2) for one in (left, target))
    total = target.var()
    # A noisy channel is judged by its slow part, if it has one.
    floor = noise if noise < total / 2 else 0.0
    share = (fit.error - floor) / (total - floor) if fit.error > floor / 2 else fit.error / total
    return bool(
        fit.terms
        and share <= c.LOAD_UNEXPLAINED
        and fit.error <= unexplained / 2
        and roughness <= c.LOAD_ROUGHER * own
        and (fit.error <= c.LOAD_WANDER * roughness / 2 or roughness <= c.LOAD_UNEXPLAINED * own)
    )


def _as_load(fits: dict[int, _Fit], middles: Array, gains: Array) -> Load:
    drivers = np.zeros((len(fits), c.MOST_DRIVERS), np.int64)
    weights = np.zeros((*drivers.shape, 3))
    for row, (channel, fit) in enumerate(fits.items()):
        drivers[row], rest = fit.terms[0][0], fit.weights[1:] / gains[channel]
        for place, (driver, degree) in enumerate(fit.terms):
            drivers[row, place] = driver
            weights[row, place, :degree], rest = rest[:degree], rest[degree:]
    return Load(np.array(list(fits), np.int64), drivers, middles[drivers], gains[drivers], weights)

"""Finds the channels that others predict, by forward selection with blocked cross-validation."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.load import Load
from edge_agent.detectors.auto.contrasts.fit.regression import (
    Regression,
    fit_line,
    line_design,
    roughness_of,
    surface_of,
    with_kernels,
)
from edge_agent.detectors.auto.robust import deviations, short_term_noise
from edge_agent.detectors.base import Training


def fit_load(values: Array, unexplained: Array, training: Training) -> Load:
    """`unexplained` is the variance that regimes and cycles leave. Context follows nothing."""
    usable = (np.isnan(values).mean(axis=1) <= c.LOAD_MOST_MISSING) & (deviations(values) > 0)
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
    fits: dict[int, Regression] = {}
    free, most_kernels, wanted = usable.copy(), len(complete) / c.READINGS_PER_KERNEL, 0
    # The clearest channels make the best drivers, so the noisiest are tried as followers first.
    for channel in np.argsort(clarity, kind="stable").tolist():
        is_driver = any(channel in fit.drivers for fit in fits.values())
        can_follow = free[channel] and unexplained[channel] > 0
        if is_driver or channel in training.context or not can_follow:
            continue
        free[channel] = False
        # Not from the sample, whose pairs may all miss the steps of a load that keeps a timetable.
        steps = np.diff(np.clip(values[channel, complete], low[channel], high[channel]))
        variances = (
            unexplained[channel] * gains[channel] ** 2,
            noise[channel] ** 2,
            float(np.mean((steps * gains[channel]) ** 2)),
        )
        fit = _select(scaled, channel, free, clarity, np.inf)
        if len(fit.centres) > most_kernels:
            if _earns_its_place(scaled[channel], fit, *variances):
                wanted = max(wanted, c.READINGS_PER_KERNEL * len(fit.centres))
            fit = _select(scaled, channel, free, clarity, most_kernels)
        if _earns_its_place(scaled[channel], fit, *variances):
            fits[channel] = fit
        else:
            free[channel] = True
    if wanted:
        training.warn(
            f"a channel follows others along a curve, whose kernel fit needs {wanted} complete "
            f"readings, and there are {len(complete)}: it gets a simpler model, or is watched by "
            "itself. Record for longer."
        )
    return _as_load(dict(sorted(fits.items())), scaled, middles, gains)


def _select(
    scaled: Array, channel: int, free: Array, clarity: Array, most_kernels: float
) -> Regression:
    best, free = fit_line(scaled, channel, ()), free.copy()
    while len(best.drivers) < c.MOST_DRIVERS and free.any():
        # Only the channels with the highest partial correlation are worth a regression.
        basis = np.linalg.qr(line_design(scaled, best.drivers))[0]
        left = scaled - scaled @ basis @ basis.T
        strength = np.abs(left @ best.residuals) / np.maximum(np.linalg.norm(left, axis=1), 1e-9)
        candidates = np.flatnonzero(free)[np.argsort(-strength[free], kind="stable")]
        tried = []
        for driver in candidates[: c.LOAD_CANDIDATES].tolist():
            line = fit_line(scaled, channel, (*best.drivers, driver))
            is_long_enough = c.KERNELS_PER_DRIVER * len(line.drivers) <= most_kernels
            tried.append(with_kernels(line, scaled) if is_long_enough else line)
        least = min(fit.error for fit in tried)
        if not least < c.LOAD_GAIN_FOR_DRIVER * best.error:
            break
        # Of fits that are about as good, a line comes first, and then the clearest driver.
        as_good = [fit for fit in tried if fit.error <= least / c.LOAD_GAIN_FOR_DRIVER]
        best = max(as_good, key=lambda fit: (not fit.centres.size, clarity[fit.drivers[-1]]))
        free[best.drivers[-1]] = False
    return best


def _earns_its_place(
    target: Array, fit: Regression, unexplained: float, noise: float, own_roughness: float
) -> bool:
    """It must explain nearly all but the noise, and must not make a step harder to see."""
    roughness, total = roughness_of(fit.residuals), target.var()
    # A noisy channel is judged by its slow part, if it has one.
    floor = noise if noise < total / 2 else 0.0
    share = (fit.error - floor) / (total - floor) if fit.error > floor / 2 else fit.error / total
    return bool(
        fit.drivers
        and share <= c.LOAD_UNEXPLAINED
        and fit.error <= unexplained / 2
        and roughness <= c.LOAD_ROUGHER * own_roughness
        and (
            fit.error <= c.LOAD_WANDER * roughness / 2
            or roughness <= c.LOAD_UNEXPLAINED * own_roughness
        )
    )


def _as_load(fits: dict[int, Regression], scaled: Array, middles: Array, gains: Array) -> Load:
    drivers = np.zeros((len(fits), c.MOST_DRIVERS), np.int64)
    weights, surfaces = np.zeros((*drivers.shape, 3)), []
    for row, (channel, fit) in enumerate(fits.items()):
        drivers[row], used = fit.drivers[0], len(fit.drivers)
        drivers[row, :used], weights[row, :used, 0] = fit.drivers, fit.slopes / gains[channel]
        surfaces.append(surface_of(fit, scaled, channel, row, middles[channel], gains[channel]))
    followers = np.array(list(fits), np.int64)
    return Load(followers, drivers, middles[drivers], gains[drivers], weights, tuple(surfaces))

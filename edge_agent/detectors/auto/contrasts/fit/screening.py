"""Finds a slow drift that has raised no alarm yet. Each refit would move the normal with it."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.contrasts.thresholds.moments import COUNT
from edge_agent.detectors.auto.robust import short_term_noise
from edge_agent.detectors.explain import CLEAR_STEP


def without_drift(old: Parameters, values: Array, times: Array) -> Array:
    """With NaN in each steady channel for the last days, if it has been off to one side in them."""
    if np.isnan(times).any():
        return values
    residuals, _ = old.residuals(values, times)
    # Days are counted back from the end, so that the last one is whole.
    ages = np.minimum((times.max() - np.maximum.accumulate(times)) // c.DAY_S, 400).astype(np.intp)
    is_steady = ~old.features.predictor.wanders & ~np.isnan(old.drift.anchor[: len(values)])
    values, fitted = values.copy(), np.maximum(old.moments[COUNT, :, 0], 1)
    for at in np.flatnonzero(is_steady).tolist():
        known = np.abs(residuals[at]) < c.SPIKE  # What lies further out is no unnoticed drift.
        counts = np.bincount(ages[known])
        if len(days := np.flatnonzero(counts)) < 2:
            continue
        means = np.bincount(ages[known], residuals[at, known])[days] / counts[days]
        memory = min(max(old.features.predictor.ar_coefficient[at], 0), 0.99)
        noise = max(short_term_noise(residuals[at]), 1) * np.sqrt(1 + memory) / (1 - memory)
        errors = noise * np.sqrt(1 / counts[days] + 1 / fitted[at])
        if abs(means[0]) >= max(CLEAR_STEP * errors[0], c.SMALLEST_DRIFT):
            is_off = means * np.sign(means[0]) > errors
            # The oldest day stays in any case, so that the channel can still be fitted.
            values[at, ages < days[-1 if is_off.all() else np.argmin(is_off)]] = np.nan
    return values

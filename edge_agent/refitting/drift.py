"""Finds a slow drift that has raised no alarm yet. Each refit would move the normal with it."""

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.formats.bundle import Bundle

_DAY_S = 86400.0
_PARTS_OF_A_DAY = 8
_STANDARD_ERRORS = 4.0
_SMALLEST_DRIFT = 0.15  # In deviations of the noise.


def find_drifts(old: Bundle, values: Array, times: Array, accepted: Array) -> list[tuple[int, int]]:
    """Each steady channel that is creeping away from the old model, and the row where it began."""
    model = old.model
    if not isinstance(model, Parameters) or not len(times) or np.ptp(times) < 1.5 * _DAY_S:
        return []
    local = clock.on_wall_clock(times, clock.zone(old.timezone))
    residuals, _ = model.residuals(np.ascontiguousarray(values.T), local)
    # Parts of days are counted back from the end, so that the last day is a whole one.
    age_s = times.max() - np.maximum.accumulate(times)
    parts = (np.minimum(age_s / _DAY_S, 400) * _PARTS_OF_A_DAY).astype(np.intp)
    found = []
    for channel in np.flatnonzero(~model.features.predictor.wanders & ~accepted).tolist():
        if days := _days_adrift(residuals[channel], parts, old.origin.rows):
            found.append((channel, int(np.argmax(age_s < days * _DAY_S))))
    return found


def _days_adrift(residuals: Array, parts: Array, fitted_rows: int) -> int:
    """For how many of the last days the mean has been off to one side, or 0."""
    known = ~np.isnan(residuals)
    size = (int(parts.max()) // _PARTS_OF_A_DAY + 1) * _PARTS_OF_A_DAY
    counts, sums = (
        np.bincount(parts[known], weights, size).reshape(-1, _PARTS_OF_A_DAY)
        for weights in (None, np.clip(residuals[known], -10, 10))
    )
    days = np.flatnonzero(counts.any(axis=1))
    if len(days) < 2:
        return 0
    counts, sums = counts[days], sums[days]
    means = sums.sum(axis=1) / counts.sum(axis=1)
    # The scatter within days gives the variance of a reading, with its correlation counted in.
    scatter = (sums - counts * means[:, None]) ** 2 / np.maximum(counts, 1)
    variance = max(scatter.sum() / max(np.count_nonzero(counts) - len(days), 1), 1.0)
    errors = np.sqrt(variance * (1 / counts.sum(axis=1) + 1 / max(fitted_rows, 1)))
    if abs(means[0]) < max(_STANDARD_ERRORS * errors[0], _SMALLEST_DRIFT):
        return 0
    is_off = means * np.sign(means[0]) > errors
    return int(days[len(days) - 1 if is_off.all() else np.argmin(is_off) - 1]) + 1

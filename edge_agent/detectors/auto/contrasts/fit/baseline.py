"""Fits the regimes, the cycles and the noise of each channel."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.baseline import LARGEST_RESIDUAL, Baseline
from edge_agent.detectors.auto.contrasts.fit.cycles import fit_profiles
from edge_agent.detectors.auto.contrasts.fit.regimes import find_regimes, regime_centres
from edge_agent.detectors.auto.robust import quantum, short_term_noise, smallest_unit, trimmed_rms


def fit_baseline(values: Array, times: Array, most_regimes: int) -> tuple[Baseline, Array]:
    """Also gives the residuals of (channels, readings), with cycles fitted on other days."""
    labels, regime_channels = find_regimes(values, most_regimes)
    centres = regime_centres(values, labels, regime_channels)
    noise = np.array([_noise_by_regime(column, labels) for column in values - centres[:, labels]])
    none = np.zeros((len(values), 0), np.float32)
    baseline = Baseline(centres, noise, regime_channels, none, none, 0)
    labels, unassigned = baseline.regimes_of(values)
    transit = _transit(labels, unassigned)
    left = values - centres[:, labels]
    left[:, unassigned & (run_lengths(unassigned, ~unassigned) <= transit)] = np.nan
    daily, weekly, left = fit_profiles(left, times)
    if daily.size or weekly.size:
        noise = np.array([_noise_by_regime(column, labels) for column in left])
        noise = np.maximum(noise, baseline.noise * 1e-3)
    noise = np.maximum(noise, np.array([[smallest_unit(column)] for column in values]))
    left /= noise[:, labels]
    baseline = replace(baseline, noise=noise, daily=daily, weekly=weekly, transit=transit)
    return baseline, np.clip(left, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=left)


def _noise_by_regime(column: Array, labels: Array) -> Array:
    step, coarseness = quantum(column)
    overall = max(short_term_noise(column), step * coarseness / 2, smallest_unit(column))
    own = np.array([short_term_noise(column[labels == k]) for k in range(labels.max() + 1)])
    # A channel that wanders would seem to jump at each switch if its unit changed there.
    wanders = trimmed_rms(column) > 2 * own.max()
    if wanders or own.max() <= c.SAME_NOISE * own.min() or coarseness == 1:
        return np.full(len(own), overall)
    # A regime that reads one exact value, as a stopped pump does, borrows the noise of the rest.
    return np.where(own > overall / 100, own, overall)


def _transit(labels: Array, unassigned: Array) -> int:
    """How many readings a switch takes: a little more than nearly all that the recording shows."""
    run = run_lengths(unassigned, ~unassigned)
    ends = np.flatnonzero(unassigned[:-1] & ~unassigned[1:])
    switched = labels[ends + 1] != labels[np.maximum(ends - run[ends], 0)]
    lengths = np.sort(run[ends][switched])
    if not len(lengths):
        return 0
    return int(min(lengths[len(lengths) * 9 // 10] * 1.5 + 1, c.LONGEST_TRANSIT))

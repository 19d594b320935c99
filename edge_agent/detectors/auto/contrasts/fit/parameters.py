"""The steps of fitting the contrast tests, in order."""

from typing import TypeVar

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.baseline import Baseline
from edge_agent.detectors.auto.contrasts.expectation.load import Load
from edge_agent.detectors.auto.contrasts.fit.advice import advise
from edge_agent.detectors.auto.contrasts.fit.allocation import allocate, fit_drift
from edge_agent.detectors.auto.contrasts.fit.baseline import fit_baseline
from edge_agent.detectors.auto.contrasts.fit.contrasts import measure_contrasts, measure_marginals
from edge_agent.detectors.auto.contrasts.fit.features import fit_features
from edge_agent.detectors.auto.contrasts.fit.load import fit_load
from edge_agent.detectors.auto.contrasts.gaps import pauses, usual_limits, usual_period
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.robust import deviations, strictness
from edge_agent.detectors.base import Training

P = TypeVar("P", bound=Parameters)


def fit_parameters(cls: type[P], values: Array, training: Training, false_alarms: float) -> P:
    times, period_s = training.times, usual_period(training.times)
    load, baseline, residuals = _fit_expectation(values, training)
    training.progress(0.3)
    features = fit_features(residuals[:, -c.LONGEST_SAMPLE :])
    lengths, _ = pauses(residuals, times, period_s, np.nan, np.zeros(len(values)))
    longest_pause = usual_limits(lengths, len(values))
    gaps = (lengths > longest_pause[:, None]) & features.predictor.wanders[:, None]
    moments, blocks = measure_contrasts(
        residuals, gaps, features, lambda share: training.progress(0.3 + 0.7 * share)
    )
    strict = strictness(training.false_alarms or false_alarms, period_s)
    marginals = measure_marginals(
        load.removed(values), residuals, baseline, features.predictor, strict
    )
    allocation = allocate(false_alarms, features, marginals, moments)
    # A drift matters from one deviation of the channel, or from two steps of a coarse one.
    tipping = np.maximum(2 * marginals.quantum * marginals.coarseness, 1)
    smallest = np.maximum(np.maximum(deviations(residuals), tipping), marginals.smallest_step)
    drift = fit_drift(blocks, smallest, features, allocation.floor.min(axis=1) < c.OFF / 2)
    model = cls(load, baseline, features, allocation, moments, drift, longest_pause, period_s)
    if load.surfaces:
        errors = [one.error if one else 0.0 for one in map(load.surface_of, range(len(values)))]
        model = model.with_minimum_effect(c.SURFACE_EFFECT * np.array(errors))
    for advice in advise(model, times):
        training.warn(advice)
    return model


def _fit_expectation(values: Array, training: Training) -> tuple[Load, Baseline, Array]:
    """A load is fitted only where it explains more than regimes and cycles do."""
    # The steps of a work cycle would pass for regimes, and lend other channels jumps of their own.
    most_regimes = 1 if training.cyclic else c.MOST_REGIMES
    baseline, residuals = fit_baseline(values, training.times, most_regimes)
    unit = baseline.noise[:, baseline.regimes_of(values)[0]]
    load = fit_load(values, deviations(residuals * unit) ** 2, training)
    if len(load.followers):
        baseline, residuals = fit_baseline(load.removed(values), training.times, most_regimes)
    return load, baseline, residuals

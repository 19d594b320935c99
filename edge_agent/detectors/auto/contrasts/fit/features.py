"""Fits each channel's predictor, and chooses the pairs whose correlation is watched."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import IN_STEP, Tail, clean
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.layout import Layout
from edge_agent.detectors.auto.contrasts.predictor import Predictor
from edge_agent.detectors.auto.robust import autocorrelation, present, trimmed_rms
from edge_agent.detectors.explain import Summary


def fit_features(residuals: Array) -> Features:
    ones = np.ones(len(residuals))
    cleaned, _ = clean(residuals, Tail.empty(len(residuals)), ones, c.SPIKE)
    levels = np.where(np.asarray(cleaned.usable), cleaned.level, np.nan)
    coefficients = np.array([_ar_coefficient(present(column)) for column in levels])
    wanders = coefficients == 1
    bursty = wanders & np.array([_is_bursty(present(column)) for column in levels])
    predictor = Predictor(coefficients, wanders, bursty, ones, ones)
    innovations = np.where(np.isnan(levels), np.nan, predictor.innovations(cleaned))
    deviation = np.array([max(trimmed_rms(column), 0.9) for column in innovations])
    clipped = np.clip(innovations / deviation[:, None], -c.CLIP, c.CLIP)
    layout = Layout(len(residuals), _pairs(Summary.of(clipped.T).correlation))
    return Features(replace(predictor, deviation=deviation), layout, _coverage(residuals, layout))


def _ar_coefficient(levels: Array) -> float:
    """The lag-one autocorrelation, or 1 if the mean itself moves about."""
    if len(levels) < 32:
        return 1.0
    if not (variance := levels.var()):
        return 0.0
    coefficient = autocorrelation(levels)
    block = min(len(levels) // 8, 256)
    means = levels[: len(levels) // block * block].reshape(-1, block).mean(axis=1)
    expected = (1 + coefficient) / max(1 - coefficient, 1e-9) / block
    factor, share = c.WANDERS_BY
    wanders = coefficient > c.WANDERS_ABOVE or means.var() / variance > factor * expected + share
    return 1.0 if wanders else coefficient


def _is_bursty(levels: Array) -> bool:
    # A value that is held, by a coarse sensor or a slow analyser, says nothing of its moves.
    moves = np.abs(np.diff(levels))
    moves = np.sort(moves[moves > 0])
    if len(moves) < c.FEWEST_TO_JUDGE:
        return False
    return bool(moves[len(moves) * 98 // 100] > c.BURSTY * moves[len(moves) * 3 // 4])


def _pairs(correlation: Array) -> Array:
    """All pairs if they are few. Otherwise each channel's closest partner, then the strongest."""
    strength = np.abs(correlation.astype(float)) - 2 * np.eye(len(correlation))
    strength[np.arange(len(strength)), strength.argmax(axis=1)] += 1
    first, second = np.triu_indices(len(strength), 1)
    order = np.argsort(-np.maximum(strength, strength.T)[first, second], kind="stable")
    chosen = np.sort(order[: max(c.MOST_PAIRS, len(strength))])
    return np.column_stack([first[chosen], second[chosen]]).astype(np.int64)


def _coverage(residuals: Array, layout: Layout) -> Array:
    seen = ~np.isnan(residuals)
    aligned = run_lengths(seen.T, ~seen.T).T[:, IN_STEP:] > IN_STEP
    together = [(aligned[first] & aligned[second]).mean() for first, second in layout.pairs]
    return np.maximum(np.r_[seen.mean(axis=1), together], 1e-6)

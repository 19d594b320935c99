"""Runs the contrasts over a recording, to learn how far they go while nothing is wrong."""

from collections.abc import Callable

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.constants import EPOCH, TICK
from edge_agent.detectors.auto.contrasts.ewma import SLOTS
from edge_agent.detectors.auto.contrasts.expectation.baseline import Baseline
from edge_agent.detectors.auto.contrasts.features import Features
from edge_agent.detectors.auto.contrasts.fit.allocation import Marginals
from edge_agent.detectors.auto.contrasts.predictor import Predictor
from edge_agent.detectors.auto.contrasts.tracker import Tracker
from edge_agent.detectors.auto.ranges import ends_of
from edge_agent.detectors.auto.robust import centre_of, present, quantum, trimmed_rms


def measure_contrasts(
    residuals: Array, gaps: Array, features: Features, progress: Callable[[float], None]
) -> tuple[Array, Array]:
    """Their moments, and the features' means in blocks. `gaps` marks where a channel restarts."""
    layout, count = features.layout, residuals.shape[1] // TICK
    gaps = gaps[:, : count * TICK].reshape(len(gaps), count, TICK).max(axis=2)
    block = max(min(EPOCH, count // 8), 1)
    starts = sorted({*range(0, count, block), *np.flatnonzero(gaps.any(axis=0)).tolist()})
    tracker = Tracker.empty(layout)
    moments = np.zeros((4, layout.columns, len(SLOTS)))
    blocks = np.zeros((count // block + 1, layout.width))
    for start, end in zip(starts, [*starts[1:], count], strict=True):
        if gaps[:, start].any():
            tracker = tracker.restarted(gaps[:, start], layout)
        tracker, found = tracker.advance(residuals[:, start * TICK : end * TICK], features)
        if end % EPOCH == 0:
            tracker = tracker.following_means(features)
        found.moments(moments)
        blocks[start // block] += found.ticks.sum(axis=0) / block
        progress(end / count)
    return moments, blocks[:-1]


def measure_marginals(
    values: Array, residuals: Array, baseline: Baseline, predictor: Predictor, strictness: float
) -> Marginals:
    """`values` have the load taken out."""
    step, coarseness = np.array([quantum(column) for column in values]).T
    step = np.where(baseline.regime_channels, 0, step / baseline.noise.max(axis=1))
    sags = baseline.switching & (predictor.ar_coefficient > c.SAGS_ABOVE)
    bursts = (
        c.BURSTY_STEP * strictness * predictor.bursty * np.maximum(ends_of(values).sum(axis=0), 0)
    )
    smallest = np.where(sags, c.SAG * np.ptp(baseline.centres, axis=1), bursts)
    skewness = (
        np.array(list(map(_skewness, residuals[:, -c.LONGEST_SAMPLE :]))) * ~predictor.wanders
    )
    return Marginals(step, coarseness, skewness, smallest / baseline.noise.min(axis=1))


def _skewness(residuals: Array) -> float:
    """As far as it is beyond doubt, and without the spikes that the tests do not see."""
    centred = present(residuals) - centre_of(residuals)
    if not len(cubes := (centred / max(trimmed_rms(centred), 1e-9)).clip(-c.SPIKE, c.SPIKE) ** 3):
        return 0.0
    return float(max(abs(cubes.mean()) - 2 * cubes.std() / len(cubes) ** 0.5, 0))

"""Measures a channel of an open incident against the reference."""

import numpy as np

from edge_agent.arrays import Array, median_of, run_lengths
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import Tail
from edge_agent.detectors.auto.contrasts.ewma import SPANS
from edge_agent.detectors.auto.contrasts.layout import LEVEL, PEAKEDNESS
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.robust import present, short_term_noise
from edge_agent.detectors.explain import Moved
from edge_agent.detectors.recovery import Comparison, compare_series


def compare(
    model: Parameters, gain: Array, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    """`values` are (channels, readings) since its last alarm, and `gain` the reference's noise."""
    if np.isnan(values[moved.channel]).all():
        return None
    noise = model.baseline.noise.max(axis=1) * gain
    if moved.kind == "level":
        return _compare_level(model, noise[moved.channel], moved, values, times)
    if moved.kind == "load":
        return _compare_load(model, noise, moved, values, times)
    return _compare_texture(model, moved, values, times)


def _compare_load(
    model: Parameters, noise: Array, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    series = model.departure(moved.channel, values, times) + moved.expected
    # A fault in proportion shrinks with the load, so being much smaller is not yet being over.
    response = np.abs(model.load.response(moved.channel, values[:, -1:])[:, 0])
    tolerances = model.drift.threshold[: len(noise)] * noise / np.fmax(response, 1e-30)
    found = compare_series(moved, series[:, None], float(tolerances.min()))
    now = median_of(present(values[moved.channel])[-3:])
    is_tolerable = abs(median_of(series - moved.expected)) <= tolerances.min() / 2
    return found and Comparison(
        now - found.present + found.normal, now, found.is_back, is_tolerable
    )


def _compare_level(
    model: Parameters, noise: float, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    baseline, predictor, channel = model.baseline, model.features.predictor, moved.channel
    shift = baseline.cycles_at(channel, times) - moved.expected
    series, is_proven = values[channel] - shift, True
    if baseline.switching[channel]:
        is_in_regime, is_proven = _regime_of_fault(model, moved, model.load.removed(values))
        series = np.where(is_in_regime, series, np.nan)
    tolerance = model.drift.threshold[channel] * noise
    if (found := compare_series(moved, series[:, None], tolerance)) is None:
        return None
    if not predictor.bursty[channel]:
        # More noise can pass for a step at first, and then the level alone would seem to be back.
        is_proven &= bool(short_term_noise(present(series)[-c.RELEARN_SIZE :]) <= c.NOISIER * noise)
    now = float(present(shift)[-1])
    sides = found.normal + now, found.present + now
    return Comparison(
        *sides, found.is_back and is_proven, bool(predictor.wanders[channel] and is_proven)
    )


def _regime_of_fault(model: Parameters, moved: Moved, values: Array) -> tuple[Array, bool]:
    """Which readings are in it, and whether another regime has been normal since, too.

    A weak pump looks healthy while it is off, and may have been read as a pump that is not quite
    off.
    """
    baseline = model.baseline
    labels, unassigned = baseline.regimes_of(values)
    centres = baseline.centres[moved.channel]
    own = centres[np.abs(centres + moved.expected - moved.before).argmin()]
    is_in_regime = centres[labels] == own
    lasting = np.flatnonzero(run_lengths(unassigned, ~unassigned) > baseline.transit + c.TICK)
    since = is_in_regime[lasting[-1] if len(lasting) else 0 :]
    is_proven = (
        np.count_nonzero(~since) >= c.REGIME_SHORTEST_DWELL or len(since) >= c.ONE_REGIME_FOR
    )
    return is_in_regime, bool(is_proven)


def _compare_texture(
    model: Parameters, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    """For a spread, a relation or a shape."""
    baseline, features, channel = model.baseline, model.features, moved.channel
    residuals, _ = model.residuals(values, times)
    cleaned, _ = features.clean(residuals, Tail.empty(len(values)))
    means, size = np.array([median_of(row) for row in residuals]), int(SPANS[c.DRIFT_SPAN])
    now, _ = features.statistics(features.of(cleaned, means)[:, -size:].mean(axis=1))
    own = np.isin(features.layout.owners, moved.channels).all(axis=1)
    own &= features.layout.groups != LEVEL
    is_tolerable = not (abs(now - model.drift.anchor) > model.drift.threshold / 2)[own].any()
    if moved.kind == "shape":  # No one number measures it.
        is_back = (
            is_tolerable
            and not abs(now - model.drift.anchor)[channel :: len(values)][PEAKEDNESS]
            > c.PEAK_RULE[2]
        )
        return Comparison(
            moved.before,
            median_of(values[channel]),
            is_back if len(times) >= size else None,
            is_tolerable,
        )
    series = cleaned.level
    if features.predictor.wanders[channel]:
        differences = (cleaned.level - cleaned.previous) / np.sqrt(2)
        series = differences if moved.kind == "spread" else features.predictor.innovations(cleaned)
    if moved.kind == "spread":
        series = series * baseline.noise[:, baseline.regimes_of(model.load.removed(values))[0]]
    series = np.where(np.asarray(cleaned.usable), series, np.nan)
    found = compare_series(moved, series[list(moved.channels)].T)
    return found and found._replace(is_tolerable=is_tolerable)

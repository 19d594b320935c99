"""Measures a channel of an open incident against the model from before it."""

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import scales
from edge_agent.detectors.auto.features import PEAKEDNESS, SKEW, SPIKES, Tail, clean
from edge_agent.detectors.auto.noise import present, short_term_noise
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.explain import Moved
from edge_agent.detectors.recovery import Comparison, compare_series

_FEWEST_IN_REGIME = 8
_ONE_REGIME_FOR = 512
_NOISIER = 2.0
_FEWEST_FOR_SHAPE = 384
_SHAPE_TOLERANCE = {SPIKES: 0.15, PEAKEDNESS: 0.03, SKEW: 0.03}


def compare(earlier: Parameters, moved: Moved, values: Array, times: Array) -> Comparison | None:
    """`values` are (channels, readings) since the channel's last alarm."""
    if moved.kind == "level":
        return _compare_level(earlier, moved, values, times)
    baseline, texture = earlier.baseline, earlier.texture
    residuals, _ = baseline.residuals(values, times)
    cleaned, _ = clean(residuals, Tail.empty(len(values)), texture.noise, texture.constants.spike)
    if moved.kind == "shape":
        features = texture.features(cleaned, np.array([median_of(row) for row in residuals]))
        now, _ = scales.statistics(features[:, -_FEWEST_FOR_SHAPE:].mean(axis=1), texture)
        is_back = not any(
            abs(now - earlier.drift.anchor)[group * len(values) + moved.channel] > tolerance
            for group, tolerance in _SHAPE_TOLERANCE.items()
        )
        is_sure = len(present(residuals[moved.channel])) >= _FEWEST_FOR_SHAPE
        median = median_of(values[moved.channel])
        return Comparison(moved.before, median, is_back if is_sure else None)
    series = cleaned.level
    if texture.memory[moved.channel] == 1:
        differences = (cleaned.level - cleaned.previous) / np.sqrt(2)
        series = differences if moved.kind == "spread" else texture.innovations(cleaned)
    series = series * baseline.noise[:, baseline.regimes_of(values)[0]]
    series = np.where(np.asarray(cleaned.usable), series, np.nan)
    return compare_series(moved, series[list(moved.channels)].T)


def _compare_level(
    earlier: Parameters, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    baseline, channel = earlier.baseline, moved.channel
    shift = baseline.cycles_at(channel, times) - moved.expected
    series = values[channel] - shift
    is_proven = True
    if baseline.switching[channel]:
        # A weak pump looks healthy while it is off, so only the regime of the fault can tell.
        labels, stray = baseline.regimes_of(values)
        centres = baseline.centres[channel]
        regime = np.abs(centres + moved.expected - moved.before).argmin()
        is_in_regime = centres[labels] == centres[regime]
        series = np.where(is_in_regime, series, np.nan)
        # The fault may also have been read as a move of another regime, so that must be seen too.
        lasting = np.flatnonzero(np.convolve(stray, np.ones(5))[: len(stray)] == 5)
        lasting = lasting[np.isin(lasting - baseline.transit, lasting)]
        clean_run = is_in_regime[lasting[-1] if len(lasting) else 0 :]
        is_proven = (
            int(np.count_nonzero(~clean_run)) >= _FEWEST_IN_REGIME
            or len(clean_run) >= _ONE_REGIME_FOR
        )
    unit = baseline.noise[channel].max() * earlier.texture.noise[channel]
    found = compare_series(moved, series[:, None], earlier.drift.band[channel] * unit)
    if found is None:
        return None
    # More noise can pass for a step at first, and then the level alone would seem to be back.
    is_proven &= short_term_noise(series[-32:]) <= _NOISIER * unit
    now = float(present(shift)[-1])
    return Comparison(found.normal + now, found.present + now, found.is_back and bool(is_proven))

"""Measures a channel of an open incident against the model from before it."""

import math
from collections.abc import Sequence

import numpy as np

from edge_agent.arrays import Array, median_of, run_lengths
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.families.despiking import Tail
from edge_agent.detectors.auto.families.duty import Switch, SwitchState
from edge_agent.detectors.auto.families.layout import GLITCHES, PEAKEDNESS
from edge_agent.detectors.auto.families.ranges import NONE, sustained
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.robust import present, short_term_noise
from edge_agent.detectors.explain import Moved
from edge_agent.detectors.recovery import Comparison, compare_series


def compare(
    earlier: Parameters, switches: Sequence[SwitchState], moved: Moved, values: Array, times: Array
) -> Comparison | None:
    """`values` are (channels, readings) since the channel's last alarm."""
    if moved.kind in ("run", "pause"):
        pairs = zip(earlier.switches, switches, strict=False)
        found = next((pair for pair in pairs if pair[0].channel == moved.channel), None)
        return _compare_phases(*found, moved, len(times)) if found else None
    if not len(latest := present(values[moved.channel])[-8:]):
        return None
    if moved.is_edge:
        # The longer it was outside, the longer it must stay inside, or it would flap at the edge.
        column = present(values[moved.channel])
        inside_for = min(max(len(column) // 3, c.FEWEST_INSIDE), c.RELEARN_SIZE)
        reached = sustained(np.sign(moved.step) * column[-inside_for:]).max(initial=-np.inf)
        is_back = bool(reached <= np.sign(moved.step) * moved.before)
        return Comparison(
            moved.before, median_of(latest), is_back if len(column) >= inside_for else None
        )
    if moved.kind == "level":
        return _compare_level(earlier, moved, values, times)
    if moved.kind == "load":
        return _compare_load(earlier, moved, values, times, median_of(latest[-3:]))
    return _compare_texture(earlier, moved, values, times)


def _compare_load(
    earlier: Parameters, moved: Moved, values: Array, times: Array, now: float
) -> Comparison | None:
    series = earlier.departure(moved.channel, values, times) + moved.expected
    # A fault in proportion shrinks with the load, so being much smaller is not yet being over.
    noise = earlier.baseline.noise.max(axis=1) * earlier.features.predictor.noise_gain
    response = np.abs(earlier.load.response(moved.channel, values[:, -1:])[:, 0])
    tolerances = earlier.drift.threshold[: len(noise)] * noise / np.fmax(response, 1e-30)
    found = compare_series(moved, series[:, None], float(tolerances.min()))
    return found and Comparison(now - found.present + found.normal, now, found.is_back)


def _outside(earlier: Parameters, channel: int, value: float) -> float:
    low, high = earlier.range.ends[:, channel].tolist()
    return max(-low - value, value - high) if min(low, high) > NONE else math.nan


def _compare_level(
    earlier: Parameters, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    baseline, predictor, channel = earlier.baseline, earlier.features.predictor, moved.channel
    shift = baseline.cycles_at(channel, times) - moved.expected
    series, is_proven = values[channel] - shift, True
    if baseline.switching[channel]:
        is_in_regime, is_proven = _regime_of_fault(earlier, moved, earlier.load.removed(values))
        series = np.where(is_in_regime, series, np.nan)
    unit = baseline.noise[channel].max() * predictor.noise_gain[channel]
    found = compare_series(moved, series[:, None], earlier.drift.threshold[channel] * unit)
    if found is None:
        return None
    now, latest = float(present(shift)[-1]), present(series)[-c.FEWEST_BEFORE :]
    is_back = found.is_back
    if predictor.wanders[channel] and is_back is not None:
        # It may have wandered meanwhile. After a fault far outside the range, inside is enough.
        size, width = abs(moved.step), earlier.range.ends[:, channel].sum()
        was_far = _outside(earlier, channel, moved.after) > size / 3 > width / 6
        is_back |= bool(was_far and _outside(earlier, channel, found.present + now) <= 0)
        # Nor is it back while it lies much further out than it did before.
        further = _outside(earlier, channel, found.present + now) - max(
            _outside(earlier, channel, moved.before), 0
        )
        is_back &= not further > earlier.range.margin * width
    # More noise can pass for a step at first, and then the level alone would seem to be back.
    if not predictor.wanders[channel]:
        gain = 1 / math.sqrt(1 - min(max(predictor.ar_coefficient[channel], 0), 0.99))
        factor, readings = c.NOISIER_FOR_LONG
        is_proven &= bool(latest.std() <= c.NOISIER * unit * gain)
        is_proven &= bool(short_term_noise(present(series)[-readings:]) <= factor * unit)
    elif not predictor.bursty[channel]:
        is_proven &= bool(short_term_noise(latest) <= c.NOISIER * unit)
    return Comparison(found.normal + now, found.present + now, is_back and is_proven)


def _regime_of_fault(earlier: Parameters, moved: Moved, values: Array) -> tuple[Array, bool]:
    """Which readings are in it, and whether another regime has been normal since, too.

    A weak pump looks healthy while it is off, and may have been read as a pump that is not quite
    off.
    """
    baseline = earlier.baseline
    labels, unassigned = baseline.regimes_of(values)
    centres = baseline.centres[moved.channel]
    is_in_regime = (
        centres[labels] == centres[np.abs(centres + moved.expected - moved.before).argmin()]
    )
    lasting = np.flatnonzero(run_lengths(unassigned, ~unassigned) > baseline.transit + c.TICK)
    since = is_in_regime[lasting[-1] if len(lasting) else 0 :]
    is_proven = np.count_nonzero(~since) >= c.FEWEST_IN_REGIME or len(since) >= c.ONE_REGIME_FOR
    return is_in_regime, bool(is_proven)


def _compare_texture(
    earlier: Parameters, moved: Moved, values: Array, times: Array
) -> Comparison | None:
    """For a spread, a relation or a shape."""
    baseline, features, channel = earlier.baseline, earlier.features, moved.channel
    residuals, _ = earlier.residuals(values, times)
    cleaned, _ = features.clean(residuals, Tail.empty(len(values)))
    if moved.kind == "shape":
        means = np.array([median_of(row) for row in residuals])
        now, _ = features.statistics(
            features.of(cleaned, means)[:, -c.FEWEST_FOR_SHAPE :].mean(axis=1)
        )
        off = abs(now - earlier.drift.anchor)[channel :: len(values)]
        is_back = not (off[GLITCHES] > c.SAME_GLITCHES or off[PEAKEDNESS] > c.SAME_PEAK)
        is_sure = len(present(residuals[channel])) >= c.FEWEST_FOR_SHAPE
        return Comparison(moved.before, median_of(values[channel]), is_back if is_sure else None)
    series = cleaned.level
    if features.predictor.wanders[channel]:
        differences = (cleaned.level - cleaned.previous) / np.sqrt(2)
        series = differences if moved.kind == "spread" else features.predictor.innovations(cleaned)
    if moved.kind == "spread":
        series = series * baseline.noise[:, baseline.regimes_of(earlier.load.removed(values))[0]]
    series = np.where(np.asarray(cleaned.usable), series, np.nan)
    return compare_series(moved, series[list(moved.channels)].T)


def _compare_phases(switch: Switch, now: SwitchState, moved: Moved, readings: int) -> Comparison:
    """It is back when the latest phases, which began after its onset, are normal."""
    side = int(moved.kind == "run")
    lasted_s = max(now.last_s - now.since_s, 0.0) if now.is_on == side else 0.0
    logs = present(now.recent[side])[-(1 if moved.is_edge else 3) :]
    overdue = switch.normal.limits(side, switch.quantile)[1][0]
    if lasted_s > math.exp(min(overdue, 60)) or not len(logs):
        return Comparison(moved.before, lasted_s or moved.after, False)
    typical_s = math.exp(median_of(logs))
    # The kept readings may not reach back to the onset, but then no older phase is in `recent`.
    is_fresh = now.readings - now.began[side, -1] < readings - 1 or now.excused < now.EXCUSED - 2
    if moved.is_edge:
        is_back = typical_s <= c.DUTY_LONGER[-1] * moved.before
    else:
        before, after = max(moved.before, 1e-9), max(moved.after, 1e-9)
        is_back = abs(math.log(typical_s / before)) <= abs(math.log(after / before)) / 3
    return Comparison(moved.before, typical_s, bool(is_back and is_fresh))

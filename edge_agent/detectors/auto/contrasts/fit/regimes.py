"""Finds the regimes that a machine switches between, such as pump on and pump off."""

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.robust import (
    centre_of,
    median_of_five,
    present,
    quantum,
    short_term_noise,
)


def find_regimes(values: Array, most: int) -> tuple[Array, Array]:
    """Label each of (channels, readings) with its regime, and mark the channels that decide it."""
    labels = np.zeros(values.shape[1], np.intp)
    deciding = np.zeros(len(values), bool)
    smooth = [_smoothed(column) for column in values]
    regime, count = 0, 1
    while regime < count < most:
        rows = np.flatnonzero(labels == regime)
        splits = [_split(column[rows]) for column in smooth]
        channel = int(np.argmax([separation for separation, _ in splits]))
        separation, boundary = splits[channel]
        if separation < c.REGIME_SEPARATION:
            regime += 1
            continue
        column = smooth[channel][rows]
        latest = np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(rows))))
        labels[rows[column[latest] > boundary]] = count
        deciding[channel] = True
        count += 1
    return labels, deciding


def _smoothed(column: Array) -> Array:
    """The running median of five values."""
    rows = np.flatnonzero(~np.isnan(column))
    smooth = column.copy()
    if len(rows) >= 5:
        smooth[rows[2:-2]] = median_of_five(column[rows])[0]
    return smooth


def _deviation(ordered: Array) -> float:
    return float(ordered[len(ordered) * 9 // 10] - ordered[len(ordered) // 10]) / 2.56


def _split(column: Array) -> tuple[float, float]:
    """How well the best boundary parts a channel into two lasting states, and that boundary."""
    column = present(column)
    if len(column) < 2 * c.REGIME_FEWEST_READINGS:
        return 0.0, 0.0
    ordered = np.sort(column[:: len(column) // 20_000 + 1])
    step, _ = quantum(column)
    two_valued = np.count_nonzero(np.diff(ordered)) == 1
    best = (0.0, 0.0)
    for boundary in _boundaries(ordered):
        cut = int(np.searchsorted(ordered, boundary, "right"))
        if min(cut, len(ordered) - cut) < max(c.REGIME_FEWEST_READINGS, len(ordered) // 200):
            continue
        # Only the readings near the boundary count, as either side may hold further regimes.
        low, high = _nearest_mode(ordered[:cut], boundary), _nearest_mode(ordered[cut:], boundary)
        gap = median_of(high) - median_of(low)
        valley = np.count_nonzero(np.abs(ordered - (median_of(low) + gap / 2)) < gap / 6)
        dwells = np.diff(np.flatnonzero(np.r_[True, np.diff(column > boundary), True]))
        lasting = dwells[dwells > 2]  # Shorter ones are spikes.
        if (
            valley <= c.FULLEST_VALLEY * 2 * min(len(low), len(high))
            and _usual_jump(column, median_of(low) + gap / 2) >= gap / 2
            and (gap > 1.5 * step or two_valued or (short_term_noise(column) == 0 and gap > step))
            and lasting.sum() >= 0.9 * len(column)
            and median_of(lasting.astype(float)) >= c.REGIME_SHORTEST_DWELL
            and len(lasting) > 2  # One visit could be a fault in the recording.
            and min(dwells[::2].mean(), dwells[1::2].mean()) >= c.REGIME_SHORTEST_DWELL
        ):
            width = max(_deviation(low), _deviation(high), gap * 1e-3)
            best = max(best, (gap / width, median_of(low) + gap / 2))
    return best


def _around(switches: Array, size: int) -> tuple[Array, Array]:
    return np.maximum(switches - c.AROUND_SWITCH, 0), np.minimum(
        switches + c.AROUND_SWITCH, size - 1
    )


def _usual_jump(column: Array, boundary: float) -> float:
    """How far the channel moves around a crossing: a switch is quick, and wander is not."""
    before, after = _around(np.flatnonzero(np.diff(column > boundary)), len(column))
    return median_of(np.abs(column[after] - column[before]))


def _boundaries(ordered: Array) -> list[float]:
    """The middles of the three widest stretches between percentiles."""
    marks = ordered[np.linspace(0, len(ordered) - 1, 101).astype(int)][1:-1]
    widest = np.argsort(-np.diff(marks), kind="stable")[:3]
    return [float(marks[at] + marks[at + 1]) / 2 for at in widest if marks[at + 1] > marks[at]]


def _nearest_mode(side: Array, boundary: float) -> Array:
    distance = np.abs(side - boundary)
    return side[distance <= 3 * np.sort(distance)[len(side) // 5]]


def regime_centres(values: Array, labels: Array, deciding: Array) -> Array:
    """(channels, regimes). A channel that does not jump at the switches has one centre for all."""
    regimes = range(labels.max() + 1)
    centres = np.array([[centre_of(column[labels == k]) for k in regimes] for column in values])
    before, after = _around(np.flatnonzero(np.diff(labels)), len(labels))
    for channel in np.flatnonzero(~deciding):
        column = values[channel]
        jumps = column[after] - column[before]
        left = jumps - (centres[channel, labels[after]] - centres[channel, labels[before]])
        if not np.nansum(left**2) < 0.7 * np.nansum(jumps**2):
            centres[channel] = centre_of(column)
    return centres

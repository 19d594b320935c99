"""Made-up sensors. The legacy generator is used, as numpy promises never to change its stream."""

from dataclasses import dataclass, replace

import numpy as np

START_S = 1_736_121_600.0  # Monday, 6 January 2025, at midnight in UTC.
HOUR_S, DAY_S = 3600, 86400
_LENGTH = 30_000


@dataclass(frozen=True)
class Readings:
    """`values` is (readings, channels), and `times` is seconds since 1970, or None."""

    values: np.ndarray
    times: np.ndarray | None

    def __getitem__(self, rows):
        return Readings(self.values[rows], None if self.times is None else self.times[rows])

    def __len__(self):
        return len(self.values)

    def plus(self, step, since=0, channel=0):
        values = self.values.copy()
        values[since:, channel] += step
        return replace(self, values=values.round(3))

    def holding(self, value, since=0, until=None, channel=0):
        values = self.values.copy()
        values[since:until, channel] = value
        return replace(self, values=values)


def _timed(period_s, *columns):
    # Rounding hides the last bits, in which the sines of two platforms may differ.
    return Readings(np.column_stack(columns).round(3), START_S + period_s * np.arange(_LENGTH))


def _noise(seed):
    return np.random.RandomState(seed).normal(size=(2, _LENGTH))


def white(level, count, seed):
    return Readings(
        np.random.RandomState(seed).normal(size=(count, 2)) + np.array([level, 0]), None
    )


def steady():
    first, second = _noise(10)
    return _timed(1, 30 + first, 5 + 0.1 * second)


def daily():
    """A reading every ten minutes. The first channel peaks once a day."""
    first, second = _noise(11)
    angle = 2 * np.pi * 600 * np.arange(_LENGTH) / DAY_S
    return _timed(600, 20 + 6 * np.sin(angle) + 2 * np.cos(2 * angle) + 0.1 * first, 50 + second)


def weekly():
    """A reading every half hour. The first channel sinks at weekends."""
    first, second = _noise(12)
    angle = 2 * np.pi * 1800 * np.arange(_LENGTH) / (7 * DAY_S)
    return _timed(1800, 40 - 10 * np.exp(3 * np.cos(angle + 0.9) - 3) + 0.1 * first, 50 + second)


def on_and_off():
    """On for 60 readings of each 100, with the second channel following."""
    first, second = _noise(13)
    on = np.arange(_LENGTH) % 100 < 60
    return _timed(10, 2 + 30 * on + 0.3 * first, 1 + 3 * on + 0.05 * second)


def wandering():
    first, second = _noise(14)
    return _timed(60, 100 + np.cumsum(0.1 * first), 5 + 0.1 * second)


def correlated(until=_LENGTH):
    """The channels have a correlation of 0.95, which turns negative at the reading `until`."""
    first, second = _noise(15)
    sign = np.where(np.arange(_LENGTH) < until, 1, -1)
    return _timed(1, 30 + first, 10 + 0.95 * sign * first + 0.312 * second)


def ever_calmer(since):
    """The first channel's deviation shrinks so slowly that only an anchor can show it."""
    first, second = _noise(18)
    deviation = np.exp(-np.maximum(np.arange(_LENGTH) - since, 0) / 12_000)
    return _timed(1, 30 + deviation * first, 5 + 0.1 * second)


def patchy():
    """Lone missing values, a sentinel of -127, runs of 10 missing values, and pauses of an hour."""
    readings = wandering()
    values, rows = readings.values.copy(), np.arange(_LENGTH)
    values[rows % 17 == 3, 0] = np.nan
    values[rows % 50 >= 44, 0] = -127
    values[rows % 200 >= 190, 1] = np.nan
    return Readings(values, readings.times + HOUR_S * (rows // 700))

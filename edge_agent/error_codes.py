"""The numbers that sensors and loggers send in place of a value, such as a DS18B20's -127.

One of them is a code only for a channel whose values lie far from it: 85 is a fine humidity.
"""

from collections.abc import Collection, Sequence

import numpy as np

from edge_agent.arrays import Array, run_lengths

_LIMITS_OF_REGISTERS = (32767, -32767, -32768, 65535)
_EVERYDAY = (85, 185)  # Many sensors really read these, so they are codes only while brief.
_CODES = (
    *(-127, 85, -196.6, 185),  # A DS18B20, in Celsius and in Fahrenheit.
    *(-273.15, -273.1, -273.2, -273, -459.67),  # Zero kelvin, converted and perhaps rounded.
    *(-99, -99.9, -200, -999, -999.9, -9999, -99999, 999, 999.9, 9999, 99999),
    *(-6999, 6999, -7999, 7999),  # Campbell's loggers.
    *(code / divisor for code in _LIMITS_OF_REGISTERS for divisor in (1, 10, 100)),
    *(2**31 - 1, -(2**31), 2**32 - 1),
)

_SORTED = np.sort(_CODES)
CODES = frozenset(_CODES)

_FAR = 6  # Deviations.
_LEAST_GAP = 2
_LONGEST_BRIEF = 8  # Readings in a row.
_LARGEST_SHARE = 0.25  # A value that comes more often is a state of the channel.


def _is_far(code: float, mean: float, deviation: float) -> bool:
    """A channel that never moved shows no scale, and any move of it is to be reported."""
    return deviation > 0 and abs(code - mean) > _FAR * deviation + _LEAST_GAP


def _is_value(everyday: float, column: Array) -> bool:
    """The probes that send such a code measure in fractions of a degree."""
    is_at = column == everyday
    return not np.any(column % 1) or run_lengths(is_at, ~is_at).max() > _LONGEST_BRIEF


def codes_in(column: Array) -> list[float]:
    """The codes that one channel of a recording holds."""
    column = column[~np.isnan(column)]
    is_listed = np.isin(column, _SORTED)
    if not is_listed.any():
        return []
    found, counts = np.unique(column[is_listed], return_counts=True)
    rare = found[counts <= _LARGEST_SHARE * len(column)]
    rare = rare[[one not in _EVERYDAY or not _is_value(one, column) for one in rare.tolist()]]
    others = column[~np.isin(column, rare)]
    if not len(others) or others.min() == others.max():
        return []
    return [one for one in rare.tolist() if _is_far(one, others.mean(), others.std())]


def without_codes(values: Array, channels: Sequence[str], verbatim: Collection[str]) -> Array:
    """A recording of (readings, channels), with NaN for its codes."""
    values = values.copy()
    for name, column in zip(channels, values.T, strict=True):
        if name not in verbatim and (codes := codes_in(column)):
            column[np.isin(column, codes)] = np.nan
    return values


class ErrorCodes:
    """Those that may come later, by each channel's normal mean and deviation.

    An everyday number that a channel has kept to is one of its values from then on.
    """

    def __init__(self, means: Array, deviations: Array, is_verbatim: Sequence[bool]) -> None:
        normal = zip(means.tolist(), (deviations * ~np.array(is_verbatim)).tolist(), strict=True)
        self._is_code = np.array([[_is_far(code, *one) for code in _SORTED] for one in normal])
        self._runs = np.zeros(len(means), np.int64)  # Of everyday numbers, up to now.

    def mask(self, values: Array) -> Array:
        """(readings, channels) with NaN for the codes. It is `values` itself if there are none."""
        places = np.minimum(np.searchsorted(_SORTED, values), len(_SORTED) - 1)
        if not (is_listed := _SORTED[places] == values).any():
            self._runs[:] = 0
            return values
        is_code = is_listed & self._is_code[np.arange(values.shape[1]), places]
        is_everyday = is_code & np.isin(values, _EVERYDAY)
        runs = run_lengths(is_everyday, ~is_everyday, self._runs)
        has_lasted = np.logical_or.accumulate(runs > _LONGEST_BRIEF)
        is_code &= ~(is_everyday & has_lasted)
        self._is_code[np.ix_(has_lasted[-1], np.isin(_SORTED, _EVERYDAY))] = False
        self._runs = runs[-1].copy()
        return np.where(is_code, np.nan, values) if is_code.any() else values

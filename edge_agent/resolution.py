"""Each channel's smallest change that matters: the user's own, or what an instrument can mean."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.channels import index_of
from edge_agent.errors import InputError

_ACCURACY = 1e-3  # Of its span, for a good industrial instrument.
_DIGITS = 1e-5  # Of its value. Hardly any instrument resolves more than five digits.
_STEPS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)


def is_interpolated(column: Array) -> bool:
    """Whether most of its moves go straight on, as between the points that a historian keeps."""
    moves = np.diff(column)
    moves = moves[moves != 0]
    slack = np.abs(moves[1:]) / 10 + _DIGITS * abs(median_of(column))
    is_straight = (moves[1:] * moves[:-1] > 0) & (np.abs(np.diff(moves)) <= slack)
    # A coarse sensor also takes equal steps in one direction, but rests between them.
    return 3 * len(moves) > len(column) and 3 * int(is_straight.sum()) > 2 * len(moves)


def default_min_change(values: Array) -> Array:
    """Of (readings, channels). A channel that shows no noise does not show its resolution."""
    found = []
    for column in values.T:
        column = column[~np.isnan(column)]
        # A glitch is no part of the span.
        low, high = np.sort(column)[[len(column) // 200, -1 - len(column) // 200]]
        share = _ACCURACY if column.min() == column.max() or is_interpolated(column) else _DIGITS
        found.append(max(_ACCURACY * (high - low), share * abs(median_of(column))))
    return np.array(found)


def decimal_steps(values: Array) -> Array:
    """For each of (readings, channels), the power of ten that it is rounded to, or else 0.

    A value that holds does not show its decimals: 20.0 may be any sensor's.
    """
    steps = np.zeros(values.shape[1])
    for step in _STEPS:
        multiples = values / step
        steps[~(np.abs(multiples - np.round(multiples)) > 1e-6).any(axis=0)] = step
    return steps * _has_moved(values)


def rounding_effect(recorded: Sequence[float], latest: Array) -> Array:
    """For each channel whose decimals have changed, the coarser of its two steps. Otherwise 0."""
    present = decimal_steps(latest)
    earlier = np.array(recorded) if recorded else present
    return np.where((present != earlier) & _has_moved(latest), np.maximum(present, earlier), 0.0)


def _has_moved(values: Array) -> Array:
    return np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)


def check_context(context: Iterable[str] | str, channels: Sequence[str]) -> tuple[str, ...]:
    """The names in the channels' order. Raises InputError."""
    names = [context] if isinstance(context, str) else context
    marked = {index_of(str(name), channels, f"the context {name!r:.60}") for name in names}
    if len(marked) == len(channels):
        raise InputError("every channel is context, so nothing would be watched: leave one out")
    return tuple(channels[at] for at in sorted(marked))


def check_min_change(min_change: Mapping[str, float], channels: Sequence[str]) -> Array:
    """For each channel its value, or NaN. Raises InputError."""
    found = np.full(len(channels), np.nan)
    for name, value in min_change.items():
        try:
            size = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            size = math.nan
        if not 0 <= size <= LARGEST_READING:
            raise InputError(f"the min_change of {name!r} must be 0 or more, and is {value!r:.40}")
        found[index_of(str(name), channels, f"the min_change of {name!r:.60}")] = size
    return found

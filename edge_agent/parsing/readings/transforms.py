"""Makes channels from fields. A channel's name says how, so a bundle or a CSV header holds it all.

rate(F)         how much the total F rises in an hour, so kWh give kW
increase(F)     how much it has risen since the last reading
unwrapped(F)    the angle F, with its jump of 360 degrees on the other side of the circle
F*10^G          F with the scale factor G

A total that has a time of its own, in the field `own_time(F)`, has its rate worked out by that.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.readings.rates import HeldRate, Rate
from edge_agent.parsing.values.fields import own_time

_SHORTEST_STEP_S = 1.0  # Below it, the jitter of arrival would outweigh the meter.
_TIMES_TEN_TO = "*10^"
LARGEST_EXPONENT = 10  # SunSpec's bound. It sends -32768 for a factor that it lacks.


class Transform(Protocol):
    def __call__(self, times: Array, /, *inputs: Array) -> Array:
        """One channel's values, each array (readings,). It may remember earlier blocks."""


def unwrap(times: Array, /, *inputs: Array) -> Array:
    """0 to 360 becomes -180 to 180, and the other way round."""
    (angle,) = inputs
    turns = ((angle >= -180) & (angle < 0)) * 1.0 - ((angle > 180) & (angle <= 360))
    with np.errstate(over="ignore"):
        return np.where(turns, np.round(angle + 360 * turns, 9), angle)


def scale(times: Array, /, *inputs: Array) -> Array:
    values, exponents = inputs
    exponents = np.where(np.abs(exponents) <= LARGEST_EXPONENT, exponents, np.nan)
    with np.errstate(over="ignore"):  # Dividing keeps 32767 / 10 the same number as 3276.7.
        scaled = values * 10 ** np.maximum(exponents, 0) / 10 ** np.maximum(-exponents, 0)
    return np.where(np.isinf(scaled), np.nan, scaled)


_FUNCTIONS: dict[str, Callable[[], Transform]] = {
    "rate": partial(Rate, per_hour=True),
    "increase": partial(Rate, per_hour=False),
    "unwrapped": lambda: unwrap,
}
_CALL = re.compile(rf"({'|'.join(_FUNCTIONS)})\((.+)\)", re.S)


def _parsed(channel: str) -> tuple[Callable[[], Transform], tuple[str, ...]] | None:
    """What makes its transform, and the names of that one's inputs. None for a plain field."""
    if call := _CALL.fullmatch(channel):
        return _FUNCTIONS[call[1]], (call[2],)
    field, _, factor = channel.partition(_TIMES_TEN_TO)
    is_scaled = field and factor[:1].isalpha()  # A column may be called `cells*10^3`.
    return (lambda: scale, (field, factor)) if is_scaled else None


def fields_of(channel: str) -> tuple[str, ...]:
    """The fields that a channel is read or worked out from."""
    parsed = _parsed(channel)
    return tuple(f for one in parsed[1] for f in fields_of(one)) if parsed else (channel,)


def own_times(channels: Iterable[str], known: Container[str]) -> list[str]:
    """The known fields that these channels' rates go by, beside their `fields_of`."""
    fields = (own_time(source_of(one)) for one in channels if is_rate(one))
    return [one for one in dict.fromkeys(fields) if one in known]


def source_of(channel: str) -> str:
    """The field that holds its values, as against their scale."""
    return fields_of(channel)[0]


def is_rate(channel: str) -> bool:
    return channel.startswith(("rate(", "increase(")) and channel.endswith(")")


def renamed(channel: str, field: str, name: str) -> str:
    """The same channel, of a `field` that is now called `name`. A factor gets the same prefix."""
    if channel == field or not (parsed := _parsed(channel)):
        return name
    if call := _CALL.fullmatch(channel):
        return f"{call[1]}({renamed(call[2], field, name)})"
    return scaled_channel(name, name.removesuffix(field) * name.endswith(field) + parsed[1][1])


def rate_channel(name: str, times: Array) -> str:
    steps = np.diff(times[~np.isnan(times)])
    is_timed = 2 * np.count_nonzero(steps >= _SHORTEST_STEP_S) > len(steps)
    return f"rate({name})" if is_timed else f"increase({name})"


def unwrapped_channel(name: str) -> str:
    return f"unwrapped({name})"


def scaled_channel(name: str, factor: str) -> str:
    return f"{name}{_TIMES_TEN_TO}{factor}"


class Derivation:
    """From blocks with a column for each of `fields` to blocks with one for each of `channels`."""

    def __init__(
        self, fields: Sequence[str], channels: Sequence[str], missing: Sequence[float] = ()
    ) -> None:
        self.fields, self.channels = tuple(fields), tuple(channels)
        self._missing = list(missing)
        self._columns = [self.fields.index(one) if one in self.fields else 0 for one in channels]
        self._derived = {
            at: self._maker(one) for at, one in enumerate(channels) if one not in self.fields
        }

    def apply(self, values: Array, times: Array) -> Array:
        if self.fields == self.channels:
            return values
        result = values[:, self._columns]
        if self._missing and self._derived:
            values = np.where(np.isin(values, self._missing), np.nan, values)
        for at, make in self._derived.items():
            result[:, at] = make(values, times)
        return result

    def _maker(self, channel: str) -> Callable[[Array, Array], Array]:
        if channel in self.fields or not (parsed := _parsed(channel)):
            at = self.fields.index(channel)
            return lambda values, times: values[:, at]
        transform, inputs = parsed[0](), list(map(self._maker, parsed[1]))
        if stamps := own_times([channel], self.fields):
            transform = HeldRate(per_hour=channel.startswith("rate("))
            inputs += map(self._maker, stamps)
        return lambda values, times: transform(times, *(one(values, times) for one in inputs))

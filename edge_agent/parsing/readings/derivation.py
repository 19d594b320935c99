"""Works channels out from fields, by their formulas.

A total that has a time of its own, in the field `own_time(F)`, has its rate worked out by that.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from typing import Protocol

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.readings.rates import HeldRate, Rate
from edge_agent.parsing.values.fields import own_time
from edge_agent.transforms.formulas import Formula, formulas_for, is_rate, source_of

LARGEST_EXPONENT = 10  # SunSpec's bound. It sends -32768 for a factor that it lacks.


class Operation(Protocol):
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


def own_times(channels: Iterable[str], known: Container[str]) -> list[str]:
    """The known fields that these channels' rates go by, beside their `fields_of`."""
    fields = (own_time(source_of(one)) for one in channels if is_rate(one))
    return [one for one in dict.fromkeys(fields) if one in known]


class Derivation:
    """From blocks with a column for each of `fields` to blocks with one for each of `channels`.

    `formulas` are a bundle's. A channel that has none goes by its name.
    """

    def __init__(
        self,
        fields: Sequence[str],
        channels: Sequence[str],
        missing: Sequence[float] = (),
        formulas: Sequence[Formula] = (),
    ) -> None:
        self.fields, self.channels = tuple(fields), tuple(channels)
        self._missing = list(missing)
        self._columns = [self.fields.index(one) if one in self.fields else 0 for one in channels]
        self._steps: list[tuple[str, Operation, tuple[str, ...]]] = []
        needed = set(channels).difference(fields)
        for formula in reversed(formulas_for(channels, formulas)):
            if formula.channel in needed:
                needed |= set(formula.inputs).difference(fields)
                self._steps.insert(0, (formula.channel, *self._operation(formula)))

    def apply(self, values: Array, times: Array) -> Array:
        if self.fields == self.channels:
            return values
        result = values[:, self._columns]
        if self._missing and self._steps:
            values = np.where(np.isin(values, self._missing), np.nan, values)
        columns = dict(zip(self.fields, values.T, strict=True))
        for channel, operation, inputs in self._steps:
            columns[channel] = operation(times, *(columns[one] for one in inputs))
            if channel in self.channels:
                result[:, self.channels.index(channel)] = columns[channel]
        return result

    def _operation(self, formula: Formula) -> tuple[Operation, tuple[str, ...]]:
        if formula.function in ("unwrapped", "scaled"):
            return unwrap if formula.function == "unwrapped" else scale, formula.inputs
        per_hour, stamps = formula.function == "rate", own_times([formula.channel], self.fields)
        return (HeldRate if stamps else Rate)(per_hour), (*formula.inputs, *stamps)

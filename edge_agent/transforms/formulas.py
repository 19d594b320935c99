"""Channels that are worked out from fields, and the names by which a user asks for them.

rate(F)         how much the total F rises in an hour, so kWh give kW
increase(F)     how much it has risen since the last reading
unwrapped(F)    the angle F, with its jump of 360 degrees on the other side of the circle
F*10^G          F with the scale factor G
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from edge_agent.arrays import Array
from edge_agent.stored import stored

Function = Literal["rate", "increase", "unwrapped", "scaled"]

_SHORTEST_STEP_S = 1.0  # Below it, the jitter of arrival would outweigh the meter.
_TIMES_TEN_TO = "*10^"
_CALL = re.compile(r"(rate|increase|unwrapped)\((.+)\)", re.S)


@dataclass(frozen=True)
class Formula:
    """Each input is a field, or another formula's channel."""

    channel: str = stored("channel")
    function: Function = stored("function")
    inputs: tuple[str, ...] = stored("inputs")

    def __post_init__(self) -> None:
        if len(self.inputs) != 1 + (self.function == "scaled"):
            raise ValueError("its number of inputs")


def _named_by(channel: str) -> Formula | None:
    if call := _CALL.fullmatch(channel):
        return Formula(channel, cast(Function, call[1]), (call[2],))
    field, _, factor = channel.partition(_TIMES_TEN_TO)
    is_scaled = field and factor[:1].isalpha()  # A column may be called `cells*10^3`.
    return Formula(channel, "scaled", (field, factor)) if is_scaled else None


def formulas_for(channels: Iterable[str], given: Sequence[Formula] = ()) -> tuple[Formula, ...]:
    """All that these channels need, inputs first. A bundle's `given` ones overrule the names."""
    known, found = {one.channel: one for one in given}, dict[str, Formula]()

    def add(channel: str) -> None:
        if channel not in found and (formula := known.get(channel) or _named_by(channel)):
            for one in formula.inputs:
                add(one)
            found[channel] = formula

    for channel in channels:
        add(channel)
    return tuple(found.values())


def fields_of(channel: str, given: Sequence[Formula] = ()) -> tuple[str, ...]:
    """The fields that a channel is read or worked out from."""
    formula = next((one for one in given if one.channel == channel), None) or _named_by(channel)
    if formula is None:
        return (channel,)
    return tuple(field for one in formula.inputs for field in fields_of(one, given))


def source_of(channel: str) -> str:
    """The field that holds its values, as against their scale."""
    return fields_of(channel)[0]


def is_rate(channel: str) -> bool:
    return channel.startswith(("rate(", "increase(")) and channel.endswith(")")


def renamed(channel: str, field: str, name: str) -> str:
    """The same channel, of a `field` that is now called `name`. A factor gets the same prefix."""
    if channel == field or not (formula := _named_by(channel)):
        return name
    if formula.function != "scaled":
        return f"{formula.function}({renamed(formula.inputs[0], field, name)})"
    return scaled_channel(name, name.removesuffix(field) * name.endswith(field) + formula.inputs[1])


def rate_channel(name: str, times: Array) -> str:
    steps = np.diff(times[~np.isnan(times)])
    is_timed = 2 * np.count_nonzero(steps >= _SHORTEST_STEP_S) > len(steps)
    return f"rate({name})" if is_timed else f"increase({name})"


def unwrapped_channel(name: str) -> str:
    return f"unwrapped({name})"


def scaled_channel(name: str, factor: str) -> str:
    return f"{name}{_TIMES_TEN_TO}{factor}"

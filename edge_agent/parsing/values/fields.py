"""What every form of payload is parsed into: values by name."""

from typing import Any

from edge_agent.parsing.values.dates import is_date, is_time_of_day
from edge_agent.parsing.values.numbers import is_missing, is_number, is_state

Fields = dict[str, Any]

AGE = "age of the reading"  # The field that holds an `Age`.


class Tag(str):
    """A value that says where a reading is from. It is no measurement, even if it is a number."""


class Metadata(str):
    """A value that its form says is no sensor's, and no device's name. A user may still name it."""


class Age(Metadata):
    """A time given as the seconds before the message was sent."""


class Unnamed(Metadata):
    """A value in a list whose order may change, and whose items' names are in doubt."""


def as_metadata(value: object) -> Metadata:
    return Metadata("" if value is None else value)


def holds_number(value: object) -> bool:
    """Not for a switch's state, which may also be a word in a header or a banner."""
    if isinstance(value, str):
        return type(value) is str and is_number(value) and not is_state(value)
    return type(value) in (int, float) and value - value == 0  # type: ignore[operator]


def holds_switch(value: object) -> bool:
    """True or false, or a word such as ON. It is read as 1 or 0."""
    return type(value) is bool or (type(value) is str and is_state(value))


def holds_value(value: object) -> bool:
    return holds_number(value) or holds_switch(value)


def holds_name(value: object) -> bool:
    """Text that may name a metric, such as a word or an OBIS code."""
    return type(value) is str and not (
        holds_value(value) or is_date(value) or is_time_of_day(value)
    )


def is_only_metadata(message: Fields) -> bool:
    """Such as a battery monitor's history, or a LoRaWAN device's join. It is no bad line."""
    values = message.values()
    return Metadata in map(type, values) and not any(map(holds_value, values))


def own_time(field: str) -> str:
    """The field in which a form says when this total was read, in seconds since 1970."""
    return f"{field} read at"


def label_of(value: object) -> str:
    """A value as the name of a device. 7, 7.0 and "007" are the same one."""
    text = "" if value is None else str(value).strip()
    whole = text.removesuffix(".0")
    if whole.isascii() and whole.isdigit():
        return whole.lstrip("0") or "0"
    return "" if is_missing(text) else text


def numbered(count: int) -> list[str]:
    """The names of the columns of rows that have no header."""
    return ["value"] if count == 1 else [f"ch{at + 1}" for at in range(count)]

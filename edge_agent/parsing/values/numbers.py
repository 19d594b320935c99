"""Reads cells as numbers, in the ways that devices, loggers and spreadsheets spell them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.text import excerpt
from edge_agent.parsing.values.units import ANY_UNIT, KNOWN_UNIT, convert, is_unit

ABSENT = "\0"  # The cell of a field that a message does not have. No line holds this character.

_STATES = {"on": 1.0, "true": 1.0, "yes": 1.0, "open": 1.0}
_STATES |= {"off": 0.0, "false": 0.0, "no": 0.0, "closed": 0.0}
_LONGEST = 400  # Characters. No number has more, and text may have a great many.
_MISSING = re.compile(
    r"|\0|-+|[–—?]|[+-]?(?:nan|inf|infinity)|nat|<na>|null|none|n/?a|ovf|unavailable|unknown"
    r"|#(?:n/a|nv|div/0!|value!|ref!|num!|name\?|null!)"
)
_MISSING_WITH_UNIT = re.compile(rf"([a-z-]+)(?: |(?=[%°*]))(?:{KNOWN_UNIT})")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_UNIT = re.compile(rf"([+-]?\d[\d.,]*) ?({ANY_UNIT})")


def _tidy(cell: str) -> str:
    text = cell.strip()[: _LONGEST + 1].lower()
    if len(text) > _LONGEST:
        return "…"
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if text[:1] == "(" and text[-1] == ")":
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text[-1:] == "-" else text.removeprefix("'")


def is_missing(cell: str) -> bool:
    text = cell.strip()[:_LONGEST].lower()
    if match := _MISSING_WITH_UNIT.fullmatch(text):  # A sketch prints its unit all the same.
        text = match[1]
    return bool(_MISSING.fullmatch(text))


def is_state(cell: str) -> bool:
    return _tidy(cell) in _STATES


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return text in _STATES or any(form.fullmatch(text) for form in (_PLAIN, _GROUPED, _WITH_UNIT))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of "21.5 °C". Any other cell is given back whole, with no unit."""
    match = _WITH_UNIT.fullmatch(cell.strip()[: _LONGEST + 1])
    return (match[1], match[2]) if match else (cell, "")


def unit_of(cells: Sequence[str]) -> str:
    """The commonest unit, if most of these cells carry one."""
    units = [split_unit(cell)[1] for cell in cells if not is_missing(cell)]
    named = Counter(filter(None, units))
    return named.most_common(1)[0][0] if 2 * named.total() > len(units) else ""


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], str | None]:
    """The marks that are surely decimal in these cells, and a cell like 1,234 if there is one."""
    marks, doubtful = set(), None
    for cell in cells:
        text = _tidy(split_unit(cell)[0])
        if either := _EITHER.fullmatch(text):
            doubtful = doubtful or (cell.strip() if either[1] == "," else None)
        elif grouped := _GROUPED.fullmatch(text):
            marks |= {",": {"."}, ".": {","}}.get(grouped[1], {",", "."} & set(text))
        elif _PLAIN.fullmatch(text):
            marks |= {",", "."} & set(text)
    return marks, doubtful


@dataclass(frozen=True)
class Notation:
    """`thousands` is the mark, if any, with which 1,234 or 1.234 is a whole number."""

    thousands: str | None = None
    missing_words: Collection[str] = ()

    def read(self, cell: str) -> float | None:
        """NaN for a missing value, and None for a cell that is no number."""
        text = _tidy(cell)
        if self.thousands and self.thousands in text and _EITHER.fullmatch(text):
            return float(text.replace(self.thousands, ""))
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        if is_missing(cell) or text in self.missing_words:
            return math.nan
        return _STATES.get(text)

    def read_all(self, cells: Sequence[str]) -> tuple[Array, list[int]]:
        """The values, and the positions of the cells that are no numbers."""
        joined = "\n".join(cells)
        if "_" not in joined and not (self.thousands and self.thousands in joined):
            plain = joined.replace(",", ".").split("\n") if "," in joined else cells
            try:
                if len(plain) == len(cells):
                    return np.array([float(cell or "nan") for cell in plain]), []
            except ValueError:
                pass
        known = {cell: self.read(cell) for cell in set(cells)}
        values = [known[cell] for cell in cells]
        return np.array(values, float), [at for at, value in enumerate(values) if value is None]


class NumberReader:
    """Reads one channel's values as they come, in `unit`: by default that of its first value.

    A switch may have further states, such as STOP beside OPEN. They count as missing, so that they
    do not cost the message's other channels.
    """

    def __init__(self, unit: str | None = None, is_switch: bool = False) -> None:
        self.unit = unit
        self._is_switch = is_switch

    def read(self, value: object, decimal_comma: bool = False) -> float:
        """A finite number, or NaN for any of the ways to say that there is none."""
        if isinstance(value, str):
            number = self._read_text(value, decimal_comma)
        elif isinstance(value, int | float):
            number = float(value)
        elif value is None:
            return math.nan
        else:
            raise BadPayload("a value is not a number")
        return number if math.isfinite(number) else math.nan

    def _read_text(self, text: str, decimal_comma: bool) -> float:
        if "_" not in text and text.isascii():  # Python would read 1_0 as 10.
            try:
                number = float(text.replace(",", ".") if decimal_comma else text)
            except ValueError:
                pass
            else:
                if self.unit is None and not math.isnan(number):
                    self.unit = ""
                return number
        digits, unit = split_unit(text)
        if not decimal_comma and "," in digits and _EITHER.fullmatch(digits.strip()):
            raise BadPayload(f"the comma in {excerpt(text, 20)} may mark decimals or thousands")
        read = Notation().read(digits)
        if read is not None and unit:
            # Noise can turn a digit into a letter, so only a unit that we know binds the channel.
            if not self.unit and is_unit(unit):
                self.unit = unit
            read = read if self.unit is None else convert(read, unit, self.unit)
        if read is None and self._is_switch:
            return math.nan
        if read is None:
            wanted = f"in {self.unit}" if unit and self.unit else "a number"
            raise BadPayload(f"{excerpt(text, 20)} is not {wanted}")
        return read

"""Reads cells as numbers, in the ways that loggers and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.payloads import STATES

ABSENT = "\0"  # The cell of a field that a message does not have. No line holds this character.

_MISSING = re.compile(
    r"|\0|-+|[–—?]|[+-]?(?:nan|inf|infinity)|nat|<na>|null|none|n/?a|ovf|unavailable|unknown"
    r"|#(?:n/a|nv|div/0!|value!|ref!|num!|name\?|null!)"
)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*( ?(?:[%°µμ]|[^\W\d_])[^\s\d]{0,7}[23]?)")


def _tidy(cell: str) -> str:
    text = cell.strip().lower()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if text[:1] == "(" and text[-1] == ")":
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text[-1:] == "-" else text.removeprefix("'")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip().lower()))


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return text in STATES or any(form.fullmatch(text) for form in (_PLAIN, _GROUPED, _WITH_UNIT))


def unit_of(cells: Sequence[str]) -> str:
    """The unit that most of these cells carry after their number, as in "21.5 °C"."""
    filled = [cell.strip() for cell in cells if not is_missing(cell)]
    units = [match[1] for cell in filled if (match := _WITH_UNIT.fullmatch(cell))]
    return units[0] if units and 2 * units.count(units[0]) > len(filled) else ""


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], str | None]:
    """The marks that are surely decimal in these cells, and a cell like 1,234 if there is one."""
    marks, doubtful = set(), None
    for cell in cells:
        text = _tidy(cell)
        if match := _WITH_UNIT.fullmatch(text):
            text = text.removesuffix(match[1])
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
        return STATES.get(text)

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

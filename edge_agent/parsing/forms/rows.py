"""Rows of cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re

from edge_agent.parsing.values.numbers import split_unit
from edge_agent.parsing.values.units import is_unit

SPACES = " "
DECIMAL_COMMA_BETWEEN = ";\t|"

_SPACED = re.compile(r'"([^"]*+)"|(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +\d\d?:\d\d\S*(?: [AP]M)?|\S+)')


def find_delimiter(text: str) -> str:
    if '"' in text:
        text = "".join(text.split('"')[::2])
    if ";" in text:
        return ";"
    if "\t" in text and ",\t" not in text:
        return "\t"
    if "|" in text and text.count("|") >= text.count(",") - 1:
        return "|"
    if "," in text:
        return ","
    # The space in "21.5 °C" parts no cells.
    return ";" if " " in text and is_unit(split_unit(text)[1]) else SPACES


def split_row(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _SPACED.findall(text)]
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass  # Its cells then keep their quotes, and are no numbers.
    return text.split(delimiter)


def split_header(text: str, delimiter: str) -> list[str]:
    names = [name.strip() for name in split_row(text.lstrip("#"), delimiter)]
    while len(names) > 1 and not names[-1]:
        names.pop()
    return names


def has_width(cells: list[str], width: int) -> bool:
    """Firmware often prints a delimiter after the last value too."""
    return len(cells) == width or (len(cells) == width + 1 and not cells[-1].strip())


def is_row_name(text: str, cell: str) -> bool:
    """R writes a row number that its header does not name."""
    return text.startswith('"') or cell.strip().isdigit()

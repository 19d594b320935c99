"""Finds the names and the first data row among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from calibrate.reading.options import MAX_COLUMNS
from edge_agent.errors import InputError
from edge_agent.parsing.names import suggests_time
from edge_agent.parsing.text import excerpt
from edge_agent.parsing.values import dates, numbers, units

Row = tuple[int, list[str]]  # The number of its line, and its cells.

_RUN = 5
_TYPICAL_ROWS = 40
_OTHER_UNIT = re.compile(r"[\[(].*[\])]|units?|utc|(?:yy|dd|hh).*", re.I)


@dataclass(frozen=True)
class Header:
    """`start` is the position of the first row after it. A whole row has `fewest` cells or more."""

    names: list[str] | None
    start: int
    width: int
    fewest: int


class ColumnMismatch(InputError):
    """The header and the rows disagree on how many columns there are."""


def is_datum(cell: str) -> bool:
    return numbers.is_number(cell) or dates.is_date(cell) or dates.is_time_of_day(cell)


def is_unit(cell: str) -> bool:
    is_known = re.fullmatch(units.KNOWN_UNIT, cell) or _OTHER_UNIT.fullmatch(cell)
    return bool(is_known) and not numbers.is_missing(cell)


def trimmed(cells: Sequence[str]) -> list[str]:
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def find_header(sample: Sequence[Row]) -> Header:
    rows = [cells for _, cells in sample]
    typical = _typical(sample)
    length = len(typical[0])
    filled = max(len(trimmed(cells)) for cells in typical)
    data_columns = [
        at for at, column in enumerate(zip(*typical, strict=True)) if _holds_data(column)
    ]
    run = _first_run(rows, data_columns)
    at = _best_header(rows[:run], filled)
    if at is None:
        if _numbers_its_columns(rows[0], typical):
            return Header(trimmed(rows[0]), 1, length, length)
        first = next(at for at in range(run + 1) if at == run or _is_data(rows[at], data_columns))
        return Header(None, first, filled, filled)
    names = trimmed(_uncommented(rows[at]))
    if length == len(rows[at]) + 1 and _has_row_names(names, typical, filled):
        names = ["", *names]
    elif len(names) < filled <= len(rows[at]):
        names += [""] * (filled - len(names))
    if len(names) < filled:
        raise ColumnMismatch(
            f"the header on line {sample[at][0]} names {len(names)} columns, but rows such as line "
            f"{sample[min(run, len(rows) - 1)][0]} have {filled}. If commas are both separator and "
            "decimal mark, save the file with semicolons."
        )
    return Header(names, at + 1, len(names), min(length, len(names)))


def _typical(sample: Sequence[Row]) -> list[list[str]]:
    """The last rows that hold data and have the commonest length."""
    line, widest = max(sample, key=lambda row: len(row[1]))
    if len(trimmed(widest)) > MAX_COLUMNS:
        raise InputError(f"line {line} has more than the limit of {MAX_COLUMNS:,} columns")
    rows = [cells for _, cells in sample if any(map(is_datum, cells))]
    if not rows:
        line, cells = sample[len(sample) // 2]
        raise InputError(
            f"it holds no readings in a known form: line {line} is {excerpt(' '.join(cells))}. "
            "Convert it to CSV or JSON lines, or give --encoding if it looks garbled"
        )
    rows = rows[len(rows) // 2 :]
    length = Counter(map(len, rows)).most_common(1)[0][0]
    return [cells for cells in rows if len(cells) == length][-_TYPICAL_ROWS:]


def _holds_data(column: Sequence[str]) -> bool:
    filled = [cell for cell in column if not numbers.is_missing(cell)]
    return 2 * sum(map(is_datum, filled)) > len(filled)


def _is_data(cells: Sequence[str], data_columns: Sequence[int]) -> bool:
    found = [cells[at] for at in data_columns if at < len(cells)]
    filled = [cell for cell in found if not numbers.is_missing(cell)]
    return bool(filled) and len(found) == len(data_columns) and all(map(is_datum, filled))


def _first_run(rows: Sequence[list[str]], data_columns: Sequence[int]) -> int:
    """Where the data surely runs. Notes above a header can hold numbers too."""
    run = 0
    for at, cells in enumerate(rows):
        run = run + 1 if _is_data(cells, data_columns) else 0
        if run == _RUN:
            return at + 1 - run
    return len(rows) - run


def _uncommented(cells: Sequence[str]) -> list[str]:
    return [cells[0].strip().lstrip("#"), *cells[1:]]


def _best_header(rows: Sequence[list[str]], width: int) -> int | None:
    ranks, above = [], 0
    for at, cells in enumerate(rows):
        filled = [cell for cell in trimmed(_uncommented(cells)) if cell]
        words = [cell for cell in filled if not is_datum(cell) and not numbers.is_missing(cell)]
        timed = any(map(suggests_time, words))
        are_units = 2 * sum(map(is_unit, words)) >= len(words)
        names_enough = 2 * len(filled) >= width or (len(filled) > 1 and len(cells) < width)
        if not (2 * len(words) > len(filled) or timed) or not names_enough:
            continue
        if not (are_units and above >= max(len(filled), width - 1, 1)):
            fits = width - 1 <= len(trimmed(cells))
            ranks.append((fits, min(len(set(words)), width), len(cells) <= width + 1, timed, at))
        above = len(filled)
    return max(ranks)[-1] if ranks else None


def _has_row_names(names: Sequence[str], typical: Sequence[list[str]], filled: int) -> bool:
    """R writes a first column that its header does not name."""
    first = [numbers.Notation().read(cells[0]) for cells in typical]
    counts = all(a is not None and b is not None and b > a for a, b in pairwise(first))
    if filled > len(names):
        return counts
    # The last column is empty, as if each row ended with a separator.
    return counts and suggests_time(names[0]) and dates.is_date(typical[0][1])


def _numbers_its_columns(cells: Sequence[str], typical: Sequence[list[str]]) -> bool:
    """pandas names the columns of a bare array 0, 1, 2."""
    names = [cell for cell in trimmed(cells) if cell]
    decimals = all("." in row[-1] for row in typical)
    return decimals and len(names) > 1 and names == [str(at) for at in range(len(names))]

"""Gathers the rows of a text file or a sheet into a Table, past whatever is no data."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date, time
from itertools import chain, count, islice
from typing import TypeVar

from calibrate.reading.header import Header, Row, is_datum, is_unit, trimmed
from calibrate.reading.table import RowState, Table, TableBuilder
from edge_agent.parsing.values.numbers import is_missing

T = TypeVar("T")

_SAMPLE_LINES = 500
_SAMPLE_CHARACTERS = 2**20
_FEWEST_SAMPLED = 12
_BATCH_CELLS = 100_000
_BATCH_CHARACTERS = 4 * 2**20
_ENOUGH_TO_JUDGE_A_CUT = 50
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean):?", re.I)


def sample_of(items: Iterator[T], length: Callable[[T], int]) -> list[T]:
    """The first lines or rows, by which the file's form is judged."""
    sample = list(islice(items, _FEWEST_SAMPLED))
    return sample + next(
        batches(items, _SAMPLE_LINES - len(sample), length, _SAMPLE_CHARACTERS), []
    )


def batches(
    items: Iterable[T], size: int, length: Callable[[T], int], most: int = _BATCH_CHARACTERS
) -> Iterator[list[T]]:
    """Of up to `size` items, and fewer if their `length` adds up to `most`."""
    batch, total = [], 0
    for item in items:
        batch.append(item)
        total += length(item)
        if len(batch) >= size or total >= most:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def row_length(row: Row) -> int:
    return len("".join(row[1])) + len(row[1])


def as_text(value: object) -> str:
    if value is None:
        return ""
    return value.isoformat() if isinstance(value, date | time) else str(value).replace("\0", "")


def table_of_rows(
    rows: Iterable[Row],
    header: Header,
    builder: TableBuilder,
    unended: Collection[int] = (),
    stamps: dict[int, str] | None = None,
) -> Table:
    """`unended` and `stamps` are filled as rows are read: the times that stood before lines."""
    width = header.width
    names = distinct(header.names or [""] * width)
    earlier: list[list[str]] = []
    for batch in batches(rows, max(_BATCH_CELLS // width, 100), row_length):
        lines, kept, states = [], [], []
        for line, cells in batch:
            state = RowState.WHOLE
            if len(cells) != width or not cells[0][:1].isdigit():
                if _is_aside(cells, header):
                    continue
                state = _state_of(cells, header)
                fitted = [*cells[:width], *[""] * (width - len(cells))]
                cells = [""] * width if state is RowState.LONG else fitted
            lines.append(line)
            kept.append(cells)
            states.append(state)
        if not kept:
            continue
        if lines[-1] in unended and _ends_early(kept[-1], earlier + kept[:-1]):
            states[-1] = RowState.GARBLED
        columns: dict[str, Sequence[str]] = dict(zip(names, zip(*kept, strict=True), strict=True))
        if stamps is not None:
            name = distinct([*names, "time"])[-1]
            columns = {name: [stamps.pop(line, "") for line in lines], **columns}
        builder.add(columns, lines, states)
        earlier = kept
    return builder.finish(has_names=header.names is not None)


def distinct(names: Sequence[str]) -> list[str]:
    found: dict[str, None] = {}
    for at, name in enumerate(names, 1):
        name = name or f"column {at}"
        others = (f"{name} ({number})" for number in count(2))
        found[next(one for one in chain([name], others) if one not in found)] = None
    return list(found)


def _is_aside(cells: list[str], header: Header) -> bool:
    """A comment, units, a banner, the header again, or a spreadsheet's totals."""
    first = next((cell.strip() for cell in cells if cell.strip()), "")
    if first.startswith("#") and not is_missing(first):
        return True
    if _SUMMARY.fullmatch(first) or (header.names and trimmed(cells) == header.names):
        return True
    if not first or any(map(is_datum, cells)):
        return False
    if header.width == 1 and len(cells) == 1:
        return first.startswith("```") or is_unit(first)
    return not all(map(is_missing, cells)) or not cells[0].strip()


def _state_of(cells: list[str], header: Header) -> RowState:
    if not any(map(str.strip, cells)):
        return RowState.BLANK
    if len(cells) < header.fewest:
        return RowState.SHORT
    return RowState.LONG if any(map(str.strip, cells[header.width :])) else RowState.WHOLE


def _ends_early(cells: list[str], earlier: list[list[str]]) -> bool:
    """A last line with no line end is cut if its last cell is shorter than all before it."""
    lengths = [len(row[-1]) for row in earlier if any(row)]
    return len(lengths) >= _ENOUGH_TO_JUDGE_A_CUT and len(cells[-1]) < min(lengths)

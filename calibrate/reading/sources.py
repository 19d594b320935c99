"""Reads each form of recording into a Table: delimited text, messages, a workbook, or columns."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, time
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, TypeVar

from calibrate.reading import delimited, text
from calibrate.reading.header import Header, Row, find_header, is_datum, is_unit, trimmed
from calibrate.reading.numbers import ABSENT, is_missing
from calibrate.reading.options import Options, Progress, Warn
from calibrate.reading.table import State, Table, TableBuilder
from edge_agent.errors import InputError
from edge_agent.parsing import payloads

T = TypeVar("T")

_SAMPLE_LINES = 500
_BATCH_CELLS = 100_000
_BATCH_MESSAGES = 2000
_ENOUGH_TO_JUDGE_A_CUT = 50
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean):?", re.I)


def read_table(path: Path, options: Options, warn: Warn, progress: Progress) -> Table:
    with text.opened(path, progress) as file:
        if file.peek(4).startswith(text.ZIP):
            return _from_workbook(file, options, warn)
        lines = text.lines_of(file, options.encoding, warn)
        sample = list(islice((line for line in lines if line[1].strip()), _SAMPLE_LINES))
        if not sample:
            raise InputError("it is empty")
        if re.fullmatch(r'\[\s*\{\s*".*|\{\s*\n.*', "".join(t for _, t in sample[:3]), re.S):
            raise InputError("it is one JSON document: write an object a line, as jq -c '.[]' does")
        if 2 * sum(_message_in(line) is not None for _, line in sample) > len(sample):
            return _from_messages(chain(sample, lines), options, warn)
        return _from_text(sample, lines, options, warn)


def table_of_columns(columns: Mapping[str, Iterable[Any]], options: Options, warn: Warn) -> Table:
    names = _distinct([str(name) for name in columns])
    builder = TableBuilder(options, warn)
    rows = enumerate(zip(*(columns[name] for name in columns), strict=True), 1)
    try:
        for batch in _batches(rows, _BATCH_MESSAGES):
            cells = zip(*(map(_as_text, row) for _, row in batch), strict=True)
            lines = [number for number, _ in batch]
            builder.add(dict(zip(names, cells, strict=True)), lines, [State.WHOLE] * len(batch))
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError("its columns must be sequences of one length") from error
    return builder.finish()


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while batch := list(islice(rest, size)):
        yield batch


def _as_text(value: object) -> str:
    if value is None:
        return ""
    return value.isoformat() if isinstance(value, date | time) else str(value).replace("\0", "")


def _from_text(
    sample: list[text.Line], lines: Iterator[text.Line], options: Options, warn: Warn
) -> Table:
    delimiter = delimited.choose_delimiter(sample, options, warn)
    unended: set[int] = set()

    def noting_the_end() -> Iterator[text.Line]:
        for number, line in chain(sample, lines):
            if not line.endswith("\n"):
                unended.add(number)
            yield number, line

    rows = delimited.rows_of(noting_the_end(), delimiter)
    first_rows = list(islice(rows, _SAMPLE_LINES))
    if not first_rows:
        raise InputError("it is empty")
    header = find_header(first_rows)
    if delimiter == delimited.SPACES and header.names:
        line = first_rows[header.start - 1][0]
        names = delimited.spaced_names(
            header.names, dict(sample).get(line, ""), header.fewest, line
        )
        header = Header(names, header.start, len(names), len(names))
    builder = TableBuilder(options, warn, comma_is_decimal=delimiter != ",")
    return _from_rows(chain(first_rows[header.start :], rows), header, builder, unended)


def _from_rows(
    rows: Iterable[Row], header: Header, builder: TableBuilder, unended: set[int]
) -> Table:
    width = header.width
    names = _distinct(header.names or [""] * width)
    earlier: list[list[str]] = []
    for batch in _batches(rows, max(_BATCH_CELLS // width, 100)):
        lines, kept, states = [], [], []
        for line, cells in batch:
            state = State.WHOLE
            if len(cells) != width or not cells[0][:1].isdigit():
                if _is_aside(cells, header):
                    continue
                state = _state_of(cells, header)
                fitted = [*cells[:width], *[""] * (width - len(cells))]
                cells = [""] * width if state is State.LONG else fitted
            lines.append(line)
            kept.append(cells)
            states.append(state)
        if not kept:
            continue
        if lines[-1] in unended and _ends_early(kept[-1], earlier + kept[:-1]):
            states[-1] = State.GARBLED
        builder.add(dict(zip(names, zip(*kept, strict=True), strict=True)), lines, states)
        earlier = kept
    return builder.finish(has_names=header.names is not None)


def _distinct(names: Sequence[str]) -> list[str]:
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


def _state_of(cells: list[str], header: Header) -> State:
    if not any(map(str.strip, cells)):
        return State.BLANK
    if len(cells) < header.fewest:
        return State.SHORT
    return State.LONG if any(map(str.strip, cells[header.width :])) else State.WHOLE


def _ends_early(cells: list[str], earlier: list[list[str]]) -> bool:
    """A last line with no line end is cut if its last cell is shorter than all before it."""
    lengths = [len(row[-1]) for row in earlier if any(row)]
    return len(lengths) >= _ENOUGH_TO_JUDGE_A_CUT and len(cells[-1]) < min(lengths)


def _message_in(line: str) -> payloads.Fields | None:
    """The fields of a JSON object or of name:value pairs, named as the agent names them."""
    line = line.strip()
    if not line.startswith("{"):
        pairs = payloads.split_pairs(line)
        return pairs if pairs and any(map(is_datum, pairs.values())) else None
    try:
        fields = payloads.parse(line.encode())
    except payloads.BadPayload:
        return None
    return fields if isinstance(fields, dict) else None


def _from_messages(lines: Iterable[text.Line], options: Options, warn: Warn) -> Table:
    builder = TableBuilder(options, warn)
    parsed = ((number, line, _message_in(line)) for number, line in lines)
    messages = ((n, fields) for n, line, fields in parsed if fields or line.lstrip()[:1] == "{")
    for batch in _batches(messages, _BATCH_MESSAGES):
        rows = [fields or {} for _, fields in batch]
        names = dict.fromkeys(chain.from_iterable(rows))
        builder.check_size(len(names), batch[-1][0])
        columns = {
            name.encode(errors="replace").decode(): [
                _as_text(row[name]) if name in row else ABSENT for row in rows
            ]
            for name in names
        }
        states = [State.GARBLED if fields is None else State.WHOLE for _, fields in batch]
        builder.add(columns, [number for number, _ in batch], states)
    return builder.finish(of_messages=True)


def _from_workbook(file: Any, options: Options, warn: Warn) -> Table:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets = load_workbook(file, read_only=True, data_only=True).worksheets
            sheet = max(sheets, key=lambda one: sum(1 for _ in islice(_cells_of(one), 100)))
            if len(sheets) > 1:
                warn(f"it has {len(sheets)} sheets, and {sheet.title!r} was read.")
            rows = _cells_of(sheet)
            if not (sample := list(islice(rows, _SAMPLE_LINES))):
                raise InputError("it is empty")
            width = max(len(cells) for _, cells in sample)
            header = find_header([(n, cells + [""] * (width - len(cells))) for n, cells in sample])
            header = Header(header.names, header.start, header.width, fewest=0)
            builder = TableBuilder(options, warn, comma_is_decimal=True)
            return _from_rows(chain(sample[header.start :], rows), header, builder, set())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"it is not an xlsx workbook, or it is damaged ({error})") from error


def _cells_of(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers declare a wrong size.
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if cells := trimmed(list(map(_as_text, values))):
            yield number, cells

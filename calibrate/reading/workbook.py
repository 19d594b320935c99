"""Reads the sheet of an xlsx workbook that holds a table."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from calibrate.reading.header import Header, Row, find_header, trimmed
from calibrate.reading.options import MAX_CELLS, MAX_LINE_LENGTH, Options, Warn
from calibrate.reading.rows import as_text, row_length, sample_of, table_of_rows
from calibrate.reading.table import Table, TableBuilder
from calibrate.reading.text import check_unpacked
from edge_agent.errors import InputError

MAX_ROWS = 2**20  # Excel's own.
MAX_HELD_BYTES = 64 * 2**20  # Of the texts, styles and other parts, which openpyxl holds whole.

_LONGEST_ROW_BYTES = 4 * 2**20


def read(file: Any, options: Options, warn: Warn) -> Table:
    from openpyxl import load_workbook

    try:
        _check_size(file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets = load_workbook(file, read_only=True, data_only=True).worksheets
            sheet = max(sheets, key=lambda one: sum(1 for _ in islice(_cells_of(one), 100)))
            if len(sheets) > 1:
                warn(f"it has {len(sheets)} sheets, and {sheet.title!r} was read.")
            rows = _cells_of(sheet)
            if not (sample := sample_of(rows, row_length)):
                raise InputError("it is empty")
            width = max(len(cells) for _, cells in sample)
            header = find_header([(n, cells + [""] * (width - len(cells))) for n, cells in sample])
            header = Header(header.names, header.start, header.width, fewest=0)
            builder = TableBuilder(options, warn, comma_is_decimal=True)
            return table_of_rows(chain(sample[header.start :], rows), header, builder)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"it is not an xlsx workbook, or it is damaged ({error})") from error


def _check_size(file: Any) -> None:
    """Before openpyxl sees it. A part cannot unpack to more than the size that it declares."""
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        sheets = [part for part in parts if "worksheets/" in part.filename]
        check_unpacked(sum(part.file_size for part in parts))
        if sum(part.file_size for part in parts if part not in sheets) > MAX_HELD_BYTES:
            raise InputError(
                f"unpacked, its texts and styles are over the limit of {MAX_HELD_BYTES // 2**20} MB"
            )
        for part in sheets:
            with archive.open(part) as content:
                while len(chunk := content.read(_LONGEST_ROW_BYTES)) == _LONGEST_ROW_BYTES:
                    if b"<row" not in chunk and b":row" not in chunk:
                        raise _too_long("a row")


def _too_long(what: str) -> InputError:
    return InputError(f"{what} is longer than the limit of {MAX_LINE_LENGTH:,} characters")


def _cells_of(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers declare a wrong size.
    count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        if number > MAX_ROWS:
            raise InputError(f"it has a row beyond the limit of {MAX_ROWS:,} rows")
        if count > MAX_CELLS:
            raise InputError(f"by row {number} it has over the limit of {MAX_CELLS:,} cells")
        if values.count(None) < len(values) and (cells := trimmed(list(map(as_text, values)))):
            if row_length((number, cells)) > MAX_LINE_LENGTH:
                raise _too_long(f"row {number}")
            yield number, cells

"""Reads each form of recording into a Table: text, messages, a workbook, Parquet, or columns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from calibrate.reading import delimited, messages, parquet, text, workbook
from calibrate.reading.header import Header, find_header
from calibrate.reading.options import Options, Progress, Warn
from calibrate.reading.rows import as_text, batches, distinct, row_length, sample_of, table_of_rows
from calibrate.reading.sample_tables import holds_samples, samples_in
from calibrate.reading.table import RowState, Table, TableBuilder
from calibrate.reading.waveforms import SampleReader
from edge_agent.errors import InputError
from edge_agent.parsing.forms import maps
from edge_agent.parsing.forms.prefixes import split_prefix
from edge_agent.parsing.forms.rows import SPACES
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.messages.framing import MAP_START
from edge_agent.parsing.waveforms.wav import WAV_STARTS

_BATCH_ROWS = 2000
_HEAD_BYTES = 2 * MAX_PAYLOAD_BYTES


def read_table(path: Path, options: Options, warn: Warn, progress: Progress) -> Table:
    samples = SampleReader(options)
    try:
        with text.opened(path, progress) as file:
            table = _from_file(file, samples, options, warn)
        if holds_samples(table, options):
            table = _from_lines(samples.from_samples(*samples_in(table, options)), options, warn)
        return replace(table, waveform=samples.waveform)
    finally:
        samples.tell(warn)


def _from_file(file: Any, samples: SampleReader, options: Options, warn: Warn) -> Table:
    head = file.peek(_HEAD_BYTES)
    if head.startswith(text.ZIP):
        return workbook.read(file, options, warn)
    if head.startswith(text.PARQUET):
        return parquet.read(file, options, warn)
    if head.startswith(WAV_STARTS):
        return _from_lines(samples.from_wav(file), options, warn)
    if MAP_START.match(head):
        return _from_lines(samples.from_msgpack(file), options, warn)
    if maps.is_document(head.decode("utf-8-sig", "replace"), MAX_PAYLOAD_BYTES):
        raise InputError(maps.ONE_DOCUMENT)
    return _from_lines(samples.from_lines(text.lines_of(file, options.encoding)), options, warn)


def _from_lines(lines: Iterator[text.Line], options: Options, warn: Warn) -> Table:
    lines = messages.assembled(_sample_of(lines), lines)
    sample = _sample_of(lines)
    if not sample:
        raise InputError("it is empty")
    if maps.is_document("".join(line for _, line in sample[:3]), MAX_PAYLOAD_BYTES):
        raise InputError(maps.ONE_DOCUMENT)
    if messages.are_messages(sample):
        return messages.read(chain(sample, lines), options, warn)
    lines = text.in_windows_1252(chain(sample, lines), warn)
    return _from_text(_sample_of(lines), lines, options, warn)


def _sample_of(lines: Iterator[text.Line]) -> list[text.Line]:
    return sample_of((line for line in lines if line[1].strip()), lambda line: len(line[1]))


def table_of_columns(columns: Mapping[str, Iterable[Any]], options: Options, warn: Warn) -> Table:
    names = distinct([str(name) for name in columns])
    builder = TableBuilder(options, warn)
    rows = enumerate(zip(*(columns[name] for name in columns), strict=True), 1)
    try:
        for batch in batches(rows, _BATCH_ROWS, len):
            cells = zip(*(map(as_text, row) for _, row in batch), strict=True)
            lines = [number for number, _ in batch]
            builder.add(dict(zip(names, cells, strict=True)), lines, [RowState.WHOLE] * len(batch))
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError("its columns must be sequences of one length") from error
    return builder.finish()


def _from_text(
    sample: list[text.Line], lines: Iterator[text.Line], options: Options, warn: Warn
) -> Table:
    stamps: dict[int, str] | None = None
    if 2 * sum(split_prefix(line).stamp is not None for _, line in sample) > len(sample):
        stamps = {}
        sample, lines = list(_without_stamps(sample, stamps)), _without_stamps(lines, stamps)
    delimiter = delimited.choose_delimiter(sample, options, warn)
    unended: set[int] = set()

    def noting_the_end() -> Iterator[text.Line]:
        for number, line in chain(sample, lines):
            if not line.endswith("\n"):
                unended.add(number)
            yield number, line

    rows = delimited.rows_of(noting_the_end(), delimiter)
    first_rows = sample_of(rows, row_length)
    if not first_rows:
        raise InputError("it is empty")
    header = find_header(first_rows)
    if delimiter == SPACES and header.names:
        line = first_rows[header.start - 1][0]
        names = delimited.spaced_names(
            header.names, dict(sample).get(line, ""), header.fewest, line
        )
        header = Header(names, header.start, len(names), len(names))
    builder = TableBuilder(options, warn, comma_is_decimal=delimiter != ",")
    return table_of_rows(chain(first_rows[header.start :], rows), header, builder, unended, stamps)


def _without_stamps(lines: Iterable[text.Line], stamps: dict[int, str]) -> Iterator[text.Line]:
    for number, line in lines:
        stamp, topic, rest = split_prefix(line)
        if stamp and not topic:
            stamps[number], line = stamp, rest or "\n"
        yield number, line

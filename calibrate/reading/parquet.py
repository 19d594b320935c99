"""Reads a Parquet file, through pyarrow. Its cells then go the way of any other file's."""

import re
from collections.abc import Iterator
from typing import Any
from uuid import UUID

from calibrate.reading.options import MAX_CELLS, MAX_COLUMNS, MAX_LINE_LENGTH, Options, Warn
from calibrate.reading.rows import distinct
from calibrate.reading.table import RowState, Table, TableBuilder
from calibrate.reading.text import check_lines, check_unpacked
from edge_agent.errors import InputError

MAX_CHUNK_BYTES = 128 * 2**20  # Of a column of text in one row group, which is unpacked whole.

_BATCH_CELLS = 100_000
_UUID_BYTES = 16


def read(file: Any, options: Options, warn: Warn) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "a Parquet file needs edge-change-agent[parquet]. In the project's folder, run: "
            "pip install '.[parquet]'"
        ) from None
    builder, first = TableBuilder(options, warn), 1
    try:
        metadata = pyarrow.parquet.ParquetFile(file).metadata
        texts = _check_size(metadata)
        # As a dictionary, a long text that is repeated in every row is held only once.
        reader = pyarrow.parquet.ParquetFile(file, metadata=metadata, read_dictionary=texts)
        size = max(_BATCH_CELLS // max(metadata.num_columns, 1), 100)
        for batch in reader.iter_batches(size, use_threads=False):
            if batch.num_rows:
                found = [
                    one
                    for pair in zip(batch.schema.names, batch.columns, strict=True)
                    for one in _columns(*pair)
                    if not _is_row_label(pair[0], pair[1].type)
                ]
                columns = dict(
                    zip(
                        distinct([name for name, _ in found]),
                        (cells for _, cells in found),
                        strict=True,
                    )
                )
                lines = range(first, first + batch.num_rows)
                builder.add(columns, lines, [RowState.WHOLE] * len(lines))
                first += len(lines)
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"it is not a Parquet file, or it is damaged ({error})") from error
    return builder.finish()


def _check_size(metadata: Any) -> list[str]:
    """By what its footer declares. Gives the paths of its columns of text."""
    check_lines(metadata.num_rows)
    if metadata.num_columns > MAX_COLUMNS:
        raise InputError(f"it has over the limit of {MAX_COLUMNS:,} columns")
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    if sum(chunk.num_values for chunk in chunks) > MAX_CELLS:
        raise InputError(f"it has over the limit of {MAX_CELLS:,} cells")
    check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks))
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    for chunk in texts:
        if chunk.total_uncompressed_size > MAX_CHUNK_BYTES:
            raise InputError(
                f"unpacked, the text of {chunk.path_in_schema[:60]!r} in one row group is over the "
                f"limit of {MAX_CHUNK_BYTES // 2**20} MB"
            )
    return list(dict.fromkeys(chunk.path_in_schema for chunk in texts))


def _is_row_label(name: str, kind: Any) -> bool:
    """pandas stores an index that has no name. One of times is the recording's time."""
    from pyarrow import types

    return bool(re.fullmatch(r"__index_level_\d+__", name)) and types.is_integer(kind)


def _columns(name: str, array: Any) -> Iterator[tuple[str, list[str]]]:
    """As text. A struct's members are named by their dotted paths, as in JSON."""
    import pyarrow
    from pyarrow import compute, types

    if isinstance(array.type, pyarrow.BaseExtensionType):  # Such as a UUID.
        yield from _columns(name, array.storage)
    elif types.is_struct(array.type):
        for member, values in zip(array.type, array.flatten(), strict=True):
            yield from _columns(f"{name}.{member.name}", values)
    elif types.is_nested(array.type):
        yield name, ["a list"] * len(array)
    elif types.is_dictionary(array.type):
        used = compute.unique(array.indices.drop_null())
        ((_, labels),) = _columns(name, array.dictionary.take(used))
        by_code = dict(zip(used.to_pylist(), labels, strict=True))
        yield name, [by_code.get(code, "") for code in array.indices.to_pylist()]
    elif types.is_fixed_size_binary(array.type) and array.type.byte_width == _UUID_BYTES:
        yield name, [str(UUID(bytes=one)) if one else "" for one in array.to_pylist()]
    elif "binary" in str(array.type):
        yield name, ["bytes"] * len(array)
    else:
        if types.is_duration(array.type):
            array = compute.divide(
                array.cast(pyarrow.duration("ns"))
                .cast(pyarrow.int64())
                .cast(pyarrow.float64(), safe=False),
                1e9,
            )
        elif types.is_timestamp(array.type) and array.type.tz:
            array = array.cast(pyarrow.timestamp(array.type.unit, "UTC"))
        text = array.cast(pyarrow.string()).fill_null("")
        if (compute.max(compute.utf8_length(text)).as_py() or 0) > MAX_LINE_LENGTH:
            raise InputError(
                f"a cell of {name[:60]!r} is over the limit of {MAX_LINE_LENGTH:,} characters"
            )
        yield name, text.to_pylist()

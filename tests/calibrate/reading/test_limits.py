"""Small files that unpack past a limit. benchmarks/oversized.py measures them at full size."""

import pytest

from calibrate.reading import parquet, text, workbook
from calibrate.reading.options import Options
from calibrate.reading.recording import read_recording
from edge_agent import InputError
from tests.support import oversized

MB = 2**20


@pytest.mark.parametrize(
    ("write", "size", "cause"),
    [
        (oversized.far_row, 2 * 10**9, "limit of 1,048,576 rows"),
        (oversized.long_cell, 9 * MB, "a row is longer than the limit"),
        (oversized.long_cell, MB, "row 1 is longer than the limit"),
        (oversized.long_cell, 20 * MB, "unpacked, it is over the limit of 16 MB"),
        (oversized.long_shared_text, 9 * MB, "texts and styles are over the limit"),
        (oversized.packed(b"\n"), 3 * MB, "limit of 1,000,000 lines"),
        (oversized.packed(b"1," + b"x" * 200_000 + b"\n"), 20 * MB, "over the limit of 16 MB"),
        (oversized.columns, 5000, "limit of 4,096 columns"),
        (oversized.parquet_rows, 2 * 10**6, "limit of 1,000,000 lines"),
        (oversized.parquet_text, 3 * MB, "a cell of 'note' is over the limit"),
        (oversized.parquet_cell, 9 * MB, "in one row group is over the limit"),
    ],
)
def test_each_limit_counts_what_is_unpacked_and_is_named(write, size, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 16 * MB)
    monkeypatch.setattr(text, "MAX_LINES", 10**6)
    monkeypatch.setattr(workbook, "MAX_HELD_BYTES", 8 * MB)
    monkeypatch.setattr(parquet, "MAX_CHUNK_BYTES", 8 * MB)
    write(tmp_path / "small", size)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "small", Options())

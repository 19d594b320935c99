"""Turns a file into numbered lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calibrate.reading.options import MAX_LINE_LENGTH, Progress, Warn
from edge_agent.errors import InputError

Line = tuple[int, str]  # Its number from 1, and its text with "\n" if it had an end.

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_HEAD_BYTES = 4096


@contextmanager
def opened(path: Path, progress: Progress) -> Iterator[Any]:
    """The file's bytes, unpacked if it is gzip."""
    try:
        with _Watched(path, progress) as raw, io.BufferedReader(raw, 2**18) as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError("the gzip file is cut short or damaged") from error
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error


class _Watched(io.FileIO):
    def __init__(self, path: Path, progress: Progress) -> None:
        super().__init__(path)
        self._size = os.fstat(self.fileno()).st_size
        self._progress = progress

    def readinto(self, buffer: Any) -> int | None:
        if self._size:
            self._progress(self.tell() / self._size)
        return super().readinto(buffer)


def lines_of(file: Any, encoding: str | None, warn: Warn) -> Iterator[Line]:
    chosen = encoding or _encoding_of(file.peek(_HEAD_BYTES)[:_HEAD_BYTES])
    errors = "surrogateescape" if chosen == "utf-8" else "replace"
    try:
        text = io.TextIOWrapper(file, chosen, errors)
    except LookupError:
        raise InputError(f"there is no encoding {chosen!r}: try one like cp1251") from None
    number, warned = 0, False
    try:
        while line := text.readline(MAX_LINE_LENGTH + 1):
            number += 1
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters"
                )
            if not line.isascii():
                if _UNDECODED.search(line):
                    line = line.encode(errors=errors).decode("cp1252", "replace")
                    if not warned:
                        warn(
                            f"line {number} is not UTF-8, so it was read as Windows-1252. "
                            "If names look wrong, give --encoding."
                        )
                    warned = True
                line = line.lstrip("\ufeff")
            yield number, line.replace("\0", "")  # A power cut leaves runs of NUL.
    except UnicodeError as error:
        raise InputError(f"line {number + 1} is not {chosen}: {error}") from error


def _encoding_of(head: bytes) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    for start, kind in _FOREIGN.items():
        if head.startswith(start):
            raise InputError(f"it is {kind}: save it as CSV or xlsx")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(head)) > len(head) / 25:
        raise InputError("it is not text: a recording is CSV, JSON lines or xlsx")
    return "utf-8"

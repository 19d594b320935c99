"""Turns a file into numbered lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from calibrate.reading.options import MAX_LINE_LENGTH, MAX_LINES, MAX_UNPACKED_BYTES, Progress, Warn
from edge_agent.errors import InputError
from edge_agent.parsing.limits import MAX_WAVEFORM_BYTES
from edge_agent.parsing.messages.payloads import map_start
from edge_agent.parsing.text import decoded

Line = tuple[int, str]  # Its number from 1, and its text with "\n" if it had an end.

ZIP = b"PK\x03\x04"
PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF",
}
# Among all code pages, a lone degree sign would fit many.
_ENCODINGS = ["utf_8", "cp1252", *(f"utf_{n}{end}" for n in (16, 32) for end in ("", "_le", "_be"))]
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**20


@contextmanager
def opened(path: Path, progress: Progress) -> Iterator[Any]:
    """The file's bytes, unpacked if it is gzip."""
    try:
        with _Watched(path) as raw, io.BufferedReader(raw, 2**18) as file:
            is_packed = file.peek(2).startswith(_GZIP)
            unpacked: Any = gzip.GzipFile(fileobj=file) if is_packed else file
            if file.seekable() and (is_packed or raw.size > MAX_LINES):
                _check_size(unpacked, is_packed)
                unpacked.seek(0)
            raw.progress = progress
            yield unpacked
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError("the gzip file is cut short or damaged") from error
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error


def _check_size(file: Any, is_packed: bool) -> None:
    """Counting is a hundred times as fast as reading, so a file past a limit is refused at once."""
    is_text = not file.peek(4).startswith((ZIP, PARQUET))
    size = lines = 0
    while chunk := file.read(_CHUNK_BYTES):
        size += len(chunk)
        if is_packed:
            check_unpacked(size)
        if is_text:
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            check_lines(lines)


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacked, it is over the limit of {MAX_UNPACKED_BYTES // 2**20:,} MB")


def check_lines(count: int) -> None:
    if count > MAX_LINES:
        raise InputError(f"it has over the limit of {MAX_LINES:,} lines")


class _Watched(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = os.fstat(self.fileno()).st_size
        self.progress: Progress | None = None

    def readinto(self, buffer: Any) -> int | None:
        if self.size and self.progress:
            self.progress(self.tell() / self.size)
        return super().readinto(buffer)


def lines_of(file: Any, encoding: str | None) -> Iterator[Line]:
    """Bytes that are not of the encoding are kept as surrogates, as a checksum may be any byte."""
    chosen = encoding or _encoding_of(file.peek(_HEAD_BYTES)[:_HEAD_BYTES])
    try:
        is_utf8 = codecs.lookup(chosen).name == "utf-8"
        text = io.TextIOWrapper(file, chosen, "surrogateescape" if is_utf8 else "replace")
    except LookupError:
        raise InputError(f"there is no encoding {chosen!r}: try one like cp1251") from None
    number = 0
    try:
        while line := text.readline(MAX_LINE_LENGTH + 1):
            number += 1
            if number > MAX_LINES:  # A pipe could not be counted beforehand.
                check_lines(number)
            if len(line) > MAX_LINE_LENGTH:
                line = _whole_burst(line, text, number)
            yield number, line.lstrip("\ufeff").replace("\0", "")  # A power cut leaves runs of NUL.
    except UnicodeError as error:
        raise InputError(f"line {number + 1} is not {chosen}: {error}") from error


def _whole_burst(start: str, text: io.TextIOWrapper, number: int) -> str:
    """Only a JSON object with arrays of samples may be so long a line."""
    line, limit = start, MAX_LINE_LENGTH
    if "[" in start and map_start(start.encode(errors="replace")) is not None:
        limit = MAX_WAVEFORM_BYTES
        line += "" if start.endswith("\n") else text.readline(limit + 1 - len(start))
    if len(line) > limit:
        raise InputError(f"line {number} is longer than the limit of {limit:,} characters")
    return line


def in_windows_1252(lines: Iterable[Line], warn: Warn) -> Iterator[Line]:
    """For lines that were not UTF-8. The agent reads them so, and noise costs only its own line."""
    has_warned = False
    for number, line in lines:
        if not line.isascii() and _UNDECODED.search(line):
            line = decoded(line.encode(errors="surrogateescape"))
            if not has_warned:
                warn(
                    f"line {number} is not UTF-8, so it was read as Windows-1252. "
                    "If names look wrong, give --encoding."
                )
            has_warned = True
        yield number, line


def _encoding_of(head: bytes) -> str:
    for start, kind in _FOREIGN.items():
        if head.startswith(start):
            raise InputError(f"it is {kind}: save it as CSV or xlsx")
    found = from_bytes(head, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    if found is None and len(_CONTROL.findall(head)) > len(head) / 25:
        raise InputError("it is not text: a recording is CSV, JSON lines, xlsx, Parquet or WAV")
    return found.encoding if found and found.encoding != "cp1252" else "utf_8"

"""Where the files of kept readings lie: in the state folder, or in memory if there is none."""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

FOLDER_NAME = "readings"
SET_ASIDE = "damaged"  # A drawer that no stream has.

_NAME = re.compile(r"(\d+)-(\d+)-(\d+)\.bin")
_BLOCK_BYTES = 4096
_RESERVE_BYTES = 32 * 2**20


class Segment(NamedTuple):
    """A file, with readings whose times lie within `length_s` from `start_s`."""

    drawer: str
    start_s: int
    length_s: int
    part: int

    @property
    def end_s(self) -> int:
        return self.start_s + self.length_s


class Usage(NamedTuple):
    size: int
    written_s: float


def drawer_of(stream: str) -> str:
    """A folder's name that is safe on every file system, whatever the stream is called."""
    return hashlib.sha256(stream.encode()).hexdigest()[:24]


class Shelf(Protocol):
    """Every method may raise OSError. Any thread may `open`."""

    most_bytes: float

    def drawers(self) -> list[str]: ...
    def segments(self, drawer: str) -> dict[Segment, Usage]: ...
    def open(self, segment: Segment) -> BinaryIO: ...
    def append(self, segment: Segment, data: bytes) -> Usage: ...
    def move(self, segment: Segment, to: Segment) -> None: ...
    def remove(self, segment: Segment) -> None: ...
    def is_nearly_full(self) -> bool: ...


class DiskShelf:
    most_bytes = float("inf")

    def __init__(self, state_folder: Path) -> None:
        self.folder = state_folder / FOLDER_NAME

    def path_of(self, segment: Segment) -> Path:
        name = f"{segment.start_s}-{segment.length_s}-{segment.part}.bin"
        return self.folder / segment.drawer / name

    def drawers(self) -> list[str]:
        return [entry.name for entry in _entries(self.folder) if entry.is_dir()]

    def segments(self, drawer: str) -> dict[Segment, Usage]:
        found = {}
        for entry in _entries(self.folder / drawer):
            if name := _NAME.fullmatch(entry.name):
                with contextlib.suppress(FileNotFoundError):  # The agent has just dropped it.
                    found[Segment(drawer, *map(int, name.groups()))] = _usage(entry.stat())
        return found

    def open(self, segment: Segment) -> BinaryIO:
        return self.path_of(segment).open("rb")

    def append(self, segment: Segment, data: bytes) -> Usage:
        """It is not synced: the kernel writes it within a minute, and a torn end is found."""
        path = self.path_of(segment)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)
                raise
            return _usage(os.fstat(file.fileno()))

    def move(self, segment: Segment, to: Segment) -> None:
        self.path_of(to).parent.mkdir(exist_ok=True)
        self.path_of(segment).replace(self.path_of(to))

    def remove(self, segment: Segment) -> None:
        path = self.path_of(segment)
        path.unlink(missing_ok=True)
        if not any(_entries(path.parent)) and path.parent.exists():
            path.parent.rmdir()

    def is_nearly_full(self) -> bool:
        disk = os.statvfs(self.folder.parent)
        return disk.f_bavail < min(_RESERVE_BYTES / disk.f_frsize, disk.f_blocks / 4)


class MemoryShelf:
    most_bytes = 2.0 * 2**20

    def __init__(self) -> None:
        self._files: dict[Segment, bytes] = {}

    def drawers(self) -> list[str]:
        return []  # It is asked at the start, when there are none.

    def segments(self, drawer: str) -> dict[Segment, Usage]:
        return {}

    def open(self, segment: Segment) -> BinaryIO:
        if (data := self._files.get(segment)) is None:
            raise FileNotFoundError(segment)
        return io.BytesIO(data)

    def append(self, segment: Segment, data: bytes) -> Usage:
        data = self._files[segment] = self._files.get(segment, b"") + data
        return Usage(len(data) + 512, time.time())  # Python's own bookkeeping counts too.

    def move(self, segment: Segment, to: Segment) -> None:
        self._files[to] = self._files.pop(segment)

    def remove(self, segment: Segment) -> None:
        self._files.pop(segment, None)

    def is_nearly_full(self) -> bool:
        return False


def _entries(folder: Path) -> Iterator[os.DirEntry[str]]:
    with contextlib.suppress(FileNotFoundError), os.scandir(folder) as entries:
        yield from entries


def _usage(status: os.stat_result) -> Usage:
    return Usage(-(-status.st_size // _BLOCK_BYTES) * _BLOCK_BYTES, status.st_mtime)

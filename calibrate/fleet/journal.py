"""Remembers what an output folder's bundles were fitted from, so that no fit is done twice.

It is only a cache: a line that is damaged, or whose files have changed, costs one more fit.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from calibrate.fleet.jobs import Fitted, Job
from calibrate.output import write_whole
from edge_agent.errors import InputError


class FittedEntry(NamedTuple):
    stream: str
    fingerprint: str
    products: str  # The digest of its bundle and its report.
    cells: list[str]
    advice: list[str]


class Journal:
    def __init__(self, folder: Path, reports: Path | None) -> None:
        self._folder, self._reports, self._path = folder, reports, folder / ".fitted"
        self._entries: dict[str, FittedEntry] = {}
        with suppress(FileNotFoundError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError, RecursionError):
                    entry = FittedEntry(**json.loads(line))
                    if all(type(text) is str for text in [*entry[:3], *entry.cells, *entry.advice]):
                        self._entries[entry.stream] = entry

    def done(self, job: Job) -> FittedEntry | None:
        entry = self._entries.get(job.stream)
        if entry and entry.fingerprint == job.fingerprint:
            with suppress(FileNotFoundError, IsADirectoryError):
                contents = [path.read_bytes() for path in self._paths(job.stream)]
                return entry if _digest(contents) == entry.products else None
        return None

    def write(self, job: Job, fitted: Fitted) -> FittedEntry:
        """The files first, so that no line speaks of files that are not there."""
        contents = [fitted.bundle, *filter(None, [fitted.page])]
        for path, content in zip(self._paths(job.stream), contents, strict=True):
            write_whole(path, content)
        entry = FittedEntry(
            job.stream, job.fingerprint, _digest(contents), fitted.cells, fitted.advice
        )
        self._entries[job.stream] = entry
        try:
            with self._path.open("ab") as file:
                file.write(_line(entry))
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from error
        return entry

    def compact(self) -> None:
        write_whole(self._path, b"".join(map(_line, sorted(self._entries.values()))))

    def _paths(self, stream: str) -> list[Path]:
        report = [self._reports / f"{stream}.html"] if self._reports else []
        return [self._folder / f"{stream}.bundle", *report]


def _line(entry: FittedEntry) -> bytes:
    """It begins with a line break, in case the last line was cut short."""
    return b"\n" + json.dumps(entry._asdict()).encode()


def _digest(contents: list[bytes]) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()

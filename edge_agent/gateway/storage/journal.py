"""The file `journal`: the readings of all streams that still wait for their batch to be kept.

One append serves every stream, so it can be written far more often than their own files. Like
them it is not synced, and it is read up to the first entry that is not whole.
"""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge_agent.errors import FormatError
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.chunks import Chunk, ChunkOrigin

FILE_NAME = "journal"

_MAGIC = b"\xecJN1"  # Its last byte is the version.
_HEADER = struct.Struct("<?HI")
_MOST_ENTRY_BYTES = 2**23


class JournalEntry(NamedTuple):
    """`packed` is a chunk. Once a stream starts a batch, its earlier entries have been kept."""

    stream: str
    starts_batch: bool
    packed: bytes


def write(folder: Path, entries: Iterable[JournalEntry], anew: bool) -> None:
    """Raises OSError. The next write must then be `anew`."""
    path = folder / FILE_NAME
    target = path.with_suffix(".tmp") if anew else path
    with target.open("wb" if anew else "ab") as file:
        file.write(_MAGIC * anew)
        for stream, starts_batch, packed in entries:
            name = stream.encode()
            file.write(_HEADER.pack(starts_batch, len(name), len(packed)) + name + packed)
    if anew:
        target.replace(path)


def remove(folder: Path) -> None:
    with contextlib.suppress(OSError):  # What one that is left over holds is not kept twice.
        (folder / FILE_NAME).unlink()


def last_batches(
    folder: Path, stream: str | None = None
) -> Iterator[tuple[str, Chunk, ChunkOrigin]]:
    """Of one stream, or of all. Such a batch may have been kept since."""
    batches: dict[str, list[bytes]] = {}
    for entry in _entries(folder):
        if stream in (None, entry.stream):
            if entry.starts_batch:
                batches[entry.stream] = []
            batches.setdefault(entry.stream, []).append(entry.packed)
    for name, packed in batches.items():
        if (header := chunks.header_of(packed[0])) and (chunk := _joined(packed)):
            yield name, chunk, header.origin


def _joined(packed: list[bytes]) -> Chunk | None:
    """The readings up to the first damage or gap."""
    parts: list[Chunk] = []
    rows = 0
    with contextlib.suppress(FormatError):
        for part in map(chunks.decode, packed):
            first = parts[0] if parts else part
            follows = (part.channels, part.first_index) == (
                first.channels,
                first.first_index + rows,
            )
            rows += len(part.times)
            if not follows or rows > chunks.MOST_ROWS:
                break
            parts.append(part)
    if not parts:
        return None
    return parts[0]._replace(
        values=np.concatenate([one.values for one in parts]),
        times=np.concatenate([one.times for one in parts]),
    )


def _entries(folder: Path) -> Iterator[JournalEntry]:
    with contextlib.suppress(OSError), (folder / FILE_NAME).open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            return
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            starts_batch, name_bytes, size = _HEADER.unpack(header)
            name, packed = file.read(name_bytes), file.read(min(size, _MOST_ENTRY_BYTES))
            if len(packed) != size:
                return
            yield JournalEntry(name.decode(errors="replace"), starts_batch, packed)

"""The format of kept readings: a file is a row of chunks, and each chunk stands by itself.

A chunk has a header with its own checksum, so a reader can pass from one to the next without
unpacking, and find the next one after damage. docs/formats.md describes the bytes.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.errors import FormatError
from edge_agent.formats.bundle import MAX_CHANNELS

MOST_ROWS = 2048

_MAGIC = b"\xecRD1"  # Its last byte is the version.
_HEADER = struct.Struct("<4sIIQHHII")
_CHECK = struct.Struct("<I")
_HEADER_BYTES = _HEADER.size + _CHECK.size
_MOST_DECIMALS = 8
_AS_BITS = 255  # In place of a count of decimals.
_MISSING = 2**50  # Beyond every scaled value.
_MOST_NAME_BYTES = 2**20


class ChunkOrigin(NamedTuple):
    """Whose readings these are.

    Indices count on within a `series`, and start again in a new one. A `run` lasts from a stream's
    start to its stop, so that no index stands twice in it.
    """

    series: int
    run: int


class ChunkHeader(NamedTuple):
    origin: ChunkOrigin
    first_index: int
    rows: int
    width: int
    body_bytes: int
    body_crc: int


class Chunk(NamedTuple):
    """Consecutive readings. `values` is (readings, channels), and times are kept to 1 ms."""

    channels: tuple[str, ...]
    first_index: int
    values: Array
    times: Array

    def values_of(self, channels: tuple[str, ...]) -> Array:
        """These channels' columns, with NaN for one that the stream did not have then."""
        if channels == self.channels:
            return self.values
        padded = np.column_stack([self.values, np.full(len(self.times), np.nan)])
        return padded[:, [self.channels.index(c) if c in self.channels else -1 for c in channels]]


def encode(chunk: Chunk, origin: ChunkOrigin) -> bytes:
    """Values come back exactly. Sensors send few digits, so most are stored as small steps."""
    columns = [_as_integers(column) for column in (chunk.times.round(3), *chunk.values.T)]
    rows, width = chunk.values.shape
    steps = np.diff(np.array([integers for _, integers in columns]), prepend=0)
    zigzag = ((steps << 1) ^ (steps >> 63)).astype("<i8")
    # Bytes of one significance compress well together, and the high ones are seldom needed.
    planes = zigzag.view(np.uint8).reshape(width + 1, rows, 8)[:, 1:].transpose(2, 0, 1)
    depth = int(np.flatnonzero(planes.any(axis=(1, 2))).max(initial=0)) + 1
    head = bytes([depth, *(count for count, _ in columns)]) + zigzag[:, 0].tobytes()
    body = zlib.compress(head + planes[:depth].tobytes() + json.dumps(chunk.channels).encode(), 4)
    header = _HEADER.pack(
        _MAGIC, *origin, chunk.first_index, rows, width, len(body), zlib.crc32(body)
    )
    return header + _CHECK.pack(zlib.crc32(header)) + body


def decode(data: bytes) -> Chunk:
    """Raises FormatError."""
    if (header := _whole(data)) is None:
        raise FormatError("a chunk's checksum does not match")
    columns = header.width + 1
    start, steps = 1 + 9 * columns, columns * (header.rows - 1)
    digits = np.zeros((columns, header.rows, 8), np.uint8)
    try:
        most = start + 8 * steps + _MOST_NAME_BYTES
        body = zlib.decompressobj().decompress(data[_HEADER_BYTES:], most)
        channels = tuple(json.loads(body[start + body[0] * steps :]))
        digits[:, 0] = np.frombuffer(body[1 + columns : start], np.uint8).reshape(columns, 8)
        for at in range(body[0]):
            plane = np.frombuffer(body, np.uint8, steps, start + at * steps)
            digits[:, 1:, at] = plane.reshape(columns, header.rows - 1)
    except (zlib.error, ValueError, TypeError, IndexError, RecursionError) as error:
        raise FormatError("a chunk cannot be unpacked") from error
    if [type(name) for name in channels] != [str] * header.width:
        raise FormatError("a chunk does not name its channels")
    zigzag, one = digits.view("<u8")[..., 0], np.uint64(1)
    integers = np.cumsum((zigzag >> one).view("<i8") ^ -(zigzag & one).view("<i8"), axis=1)
    decimals = np.frombuffer(body[1 : 1 + columns], np.uint8)
    numbers = integers / 10.0 ** np.minimum(decimals, _MOST_DECIMALS)[:, None].astype(float)
    numbers[integers == _MISSING] = np.nan
    numbers[decimals == _AS_BITS] = integers[decimals == _AS_BITS].view("<f8")
    return Chunk(channels, header.first_index, numbers[1:].T, numbers[0])


class Place(NamedTuple):
    """Where a chunk lies in its file."""

    offset: int
    header: ChunkHeader

    def read(self, file: BinaryIO) -> bytes:
        file.seek(self.offset)
        return file.read(_HEADER_BYTES + self.header.body_bytes)

    def is_whole(self, file: BinaryIO) -> bool:
        return _whole(self.read(file)) is not None


def places(file: BinaryIO) -> Iterator[Place | None]:
    """Each chunk with a sound header, and None for each stretch of bytes that is no chunk."""
    offset, size = 0, file.seek(0, 2)
    while offset < size:
        file.seek(offset)
        header = header_of(file.read(_HEADER_BYTES))
        end = offset + _HEADER_BYTES + (header.body_bytes if header else size)
        # A chunk that a power cut left short is followed by others, which its length would skip.
        if (
            header
            and end <= size
            and (_starts_at(file, end) or Place(offset, header).is_whole(file))
        ):
            yield Place(offset, header)
            offset = end
        else:
            yield None
            offset = _next_magic(file, offset + 1, size)


def _starts_at(file: BinaryIO, offset: int) -> bool:
    file.seek(offset)
    return file.read(len(_MAGIC)) == _MAGIC


def _next_magic(file: BinaryIO, offset: int, size: int) -> int:
    for start in range(offset, size, 2**16):
        file.seek(start)
        if (found := file.read(2**16 + len(_MAGIC)).find(_MAGIC)) >= 0:
            return start + found
    return size


def header_of(data: bytes) -> ChunkHeader | None:
    if data[_HEADER.size : _HEADER_BYTES] != _CHECK.pack(zlib.crc32(data[: _HEADER.size])):
        return None
    magic, series, run, first_index, rows, width, body_bytes, body_crc = _HEADER.unpack_from(data)
    if magic != _MAGIC or not (0 < rows <= MOST_ROWS and 0 < width <= MAX_CHANNELS):
        return None
    return ChunkHeader(ChunkOrigin(series, run), first_index, rows, width, body_bytes, body_crc)


def _whole(data: bytes) -> ChunkHeader | None:
    header = header_of(data)
    return header if header and zlib.crc32(data[_HEADER_BYTES:]) == header.body_crc else None


def _as_integers(column: Array) -> tuple[int, Array]:
    """The fewest decimals that hold the column exactly, and the column times that power of ten."""
    missing = np.isnan(column)
    known = np.where(missing, 0.0, column)
    largest = float(np.abs(known).max())
    for decimals in range(_MOST_DECIMALS + 1):
        scale = 10.0**decimals
        if largest * scale >= _MISSING / 2:
            break
        scaled = np.rint(known * scale)
        if (scaled / scale == known).all():
            return decimals, np.where(missing, _MISSING, scaled).astype(np.int64)
    return _AS_BITS, np.ascontiguousarray(column, "<f8").view("<i8")

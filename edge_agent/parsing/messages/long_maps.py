"""Finds the end of a burst of samples, which is longer than any other payload may be."""

from __future__ import annotations

import re

import msgpack

from edge_agent.parsing.forms.maps import starts_map
from edge_agent.parsing.limits import MAX_WAVEFORM_BYTES

HEAD_BYTES = 8192  # A burst's first array starts within these.

# The end of a key, the header of an array, and a number.
_LONG_ARRAY = rb"(?s)\w(?:\xdc..|\xdd\x00...)(?=[\x00-\x7f\xca-\xd3\xe0-\xff])"
_VARYING_BYTES = 64  # By how much the fields before the first array may grow.


def start_of_next(head: bytes) -> re.Pattern[bytes] | None:
    """How the msgpack burst after this one will start. None if this is no burst.

    An array that is torn off takes all that follows for its items, so nothing else shows its end.
    """
    if not (array := re.search(_LONG_ARRAY, head)):
        return None
    at = 3 if head[0] == 0xDE else 1
    key_end = at + (2 + head[at + 1] if head[at] == 0xD9 else 1 + head[at] % 32)
    if array.start() < key_end:
        return re.compile(re.escape(head[: array.end()]))
    between = b".{0,%d}?" % (array.start() + _VARYING_BYTES)
    return re.compile(re.escape(head[:key_end]) + between + re.escape(array[0]), re.DOTALL)


class LongMap:
    """A JSON line or a msgpack map, which is held until it ends or passes the limit."""

    def __init__(self, start: bytes) -> None:
        self._data = bytearray()
        self._next = start_of_next(start[:HEAD_BYTES]) if starts_map(start[0]) else None
        self._unpacker = msgpack.Unpacker()
        self.feed(start)

    @property
    def content(self) -> bytes:
        return bytes(memoryview(self._data)[: MAX_WAVEFORM_BYTES + 1])

    @property
    def is_cut(self) -> bool:
        return len(self._data) > MAX_WAVEFORM_BYTES

    def feed(self, chunk: bytes) -> bytes | None:
        """The bytes that follow it, once it has ended."""
        held = len(self._data)
        self._data += chunk
        if self._next:
            torn = self._next.search(self._data, max(held - HEAD_BYTES, 1))
            ends = [torn.start() if torn else -1, self._end_of_map(chunk, held)]
        else:
            ends = [self._data.find(b"\n", held), self._data.find(b"\r", held)]
        if (end := min((one for one in ends if one >= 0), default=None)) is None:
            return b"" if self.is_cut else None
        rest = bytes(self._data[end:])
        del self._data[end:]
        return rest

    def _end_of_map(self, chunk: bytes, held: int) -> int:
        self._unpacker.feed(chunk)
        try:
            self._unpacker.skip()
        except msgpack.OutOfData:
            return -1
        except ValueError:
            return held
        return self._unpacker.tell()

"""Holds a burst of samples until it ends, as it is longer than any other payload may be."""

from __future__ import annotations

import msgpack

from edge_agent.parsing.forms.maps import starts_map
from edge_agent.parsing.limits import MAX_WAVEFORM_BYTES


class LongMap:
    """A JSON line or a msgpack map. Each byte is looked at once, however small the chunks are."""

    def __init__(self, start: bytes) -> None:
        self._data = bytearray()
        self._unpacker = msgpack.Unpacker() if starts_map(start[0]) else None
        self.feed(start)

    @property
    def content(self) -> bytes:
        return bytes(self._data[: MAX_WAVEFORM_BYTES + 1])

    def feed(self, chunk: bytes) -> bytes | None:
        """The bytes that follow it, once it has ended. Past the limit it is cut short."""
        held = len(self._data)
        end = self._end_in(chunk, held)
        self._data += chunk[:end]
        if end is not None:
            return chunk[end:]
        return b"" if self.is_cut else None

    @property
    def is_cut(self) -> bool:
        return len(self._data) > MAX_WAVEFORM_BYTES

    def _end_in(self, chunk: bytes, held: int) -> int | None:
        if self._unpacker is None:
            ends = [at for at in (chunk.find(b"\n"), chunk.find(b"\r")) if at >= 0]
            return min(ends, default=None)
        self._unpacker.feed(chunk)
        try:
            self._unpacker.skip()
        except msgpack.OutOfData:
            return None
        except ValueError:
            return 0
        return self._unpacker.tell() - held

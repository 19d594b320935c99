"""Cuts a stream of bytes into payloads: lines of text, and msgpack maps between them."""

from __future__ import annotations

import codecs
import re

import msgpack

from edge_agent.parsing.forms.maps import starts_map
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.messages.long_maps import LongMap, start_of_next
from edge_agent.parsing.messages.payloads import map_start

_LINE_END = re.compile(rb"[\r\n]")
MAP_START = re.compile(rb"(?:[\x81-\x8f]|\xde\x00.)[\xa1-\xbf\xd9]", re.DOTALL)
# Line noise can look like the start of a map, and holds up the lines behind it until this many.
_MAX_MAP_BYTES = 8192  # A burst of samples may be longer.
_INCOMPLETE = -1


class Framer:
    """Holds a line back until it ends. An over-long one is passed on cut, to be counted."""

    def __init__(self, is_within_a_line: bool = False) -> None:
        self._rest = b""
        self._discarding = is_within_a_line
        self._long: LongMap | None = None

    def feed(self, chunk: bytes) -> list[bytes]:
        if self._long is None:
            return self._split(chunk)
        if (rest := self._long.feed(chunk)) is None:
            return []
        long, self._long = self._long, None
        self._discarding = long.is_cut and not rest
        return [long.content, *self._split(rest)]

    def finish(self) -> list[bytes]:
        """The last line of a file, which may lack its line end."""
        payloads, rest = _split_mixed(self._rest, at_end=True)
        long, self._long, self._rest = self._long, None, b""
        return list(filter(None, [long.content if long else b"", *payloads, rest]))

    def _split(self, chunk: bytes) -> list[bytes]:
        if self._discarding:
            line_end = _LINE_END.search(chunk)
            if line_end is None:
                return []
            chunk, self._discarding = chunk[line_end.end() :], False
        data = self._rest + chunk
        if data.isascii():
            end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
            payloads, self._rest = data[:end].splitlines(), data[end:]
        else:
            payloads, self._rest = _split_mixed(data, at_end=False)
        if len(self._rest) >= _MAX_MAP_BYTES and _starts_burst(self._rest):
            self._long, self._rest = LongMap(self._rest), b""
        elif len(self._rest) > MAX_PAYLOAD_BYTES:
            payloads.append(self._rest[: MAX_PAYLOAD_BYTES + 1])
            self._rest, self._discarding = b"", True
        return list(filter(None, payloads))


def _starts_burst(data: bytes) -> bool:
    if starts_map(data[0]):
        return bool(start_of_next(data[:_MAX_MAP_BYTES]))
    return len(data) > MAX_PAYLOAD_BYTES and map_start(data) is not None and b"[" in data


def _split_mixed(data: bytes, at_end: bool) -> tuple[list[bytes], bytes]:
    payloads = []
    start = 0
    while start < len(data):
        size = _map_size(data, start) if starts_map(data[start]) else 0
        if size > 0:
            payloads.append(data[start : start + size])
            start += size
            continue
        line_end = _LINE_END.search(data, start)
        if size == _INCOMPLETE and not at_end:
            break
        at, size = _next_map(data, start, line_end.start() if line_end else len(data), at_end)
        if size > 0:
            # With the map's first byte, so that what is left of a cut one cannot be a number.
            payloads.append(data[start : at + 1])
            start = at
            continue
        if line_end is None or size == _INCOMPLETE:
            break
        payloads.append(data[start : line_end.start()])
        start = line_end.end()
    return payloads, data[start:]


def _next_map(data: bytes, start: int, end: int, at_end: bool) -> tuple[int, int]:
    """Where a map starts within a line that is no text, and its size: 0 if none does.

    Maps have no line ends between them, so nothing else finds the next one after a cut or noise.
    """
    try:
        codecs.utf_8_decode(data[start:end], "strict", False)
    except UnicodeDecodeError as error:
        for found in MAP_START.finditer(data, start + max(error.start, 1), end):
            size = _map_size(data, found.start())
            if size > 0 or (size == _INCOMPLETE and not at_end):
                return found.start(), size
    return end, 0


def _map_size(data: bytes, start: int) -> int:
    """The length of the map with text keys that starts there: 0 if there is none."""
    head = data[start : start + _MAX_MAP_BYTES]
    size = _size_of(head)
    if size != _INCOMPLETE:
        return size
    if not (pattern := start_of_next(head)):
        return _INCOMPLETE if len(head) < _MAX_MAP_BYTES else 0
    if not (following := pattern.search(data, start + 1)):
        return _size_of(data[start:])
    size = _size_of(data[start : following.start()])
    return size if size > 0 else following.start() - start


def _size_of(data: bytes) -> int:
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    unpacker.feed(data)
    try:
        entries = unpacker.read_map_header()
        for _ in range(entries):
            marker = data[unpacker.tell()]
            if not (0xA1 <= marker <= 0xBF or marker == 0xD9):
                return 0
            if not unpacker.unpack().isprintable():
                return 0
            unpacker.skip()
    except (msgpack.OutOfData, IndexError):
        return _INCOMPLETE
    except ValueError:
        return 0
    return unpacker.tell() if entries else 0


class JoinedMidway:
    """A `Framer` for a port that has just been opened, whose first line may lack its start.

    The tail of `23.71` is a valid number, so a first line that starts like one is dropped if the
    device was already talking. After a quiet start it is kept if it looks like the line after it.
    """

    def __init__(self, was_quiet: bool) -> None:
        self._framer = Framer()
        self._was_quiet = was_quiet
        self._first_chunk = True
        self._held: list[bytes] | None = []

    def feed(self, chunk: bytes) -> list[bytes]:
        if self._first_chunk and chunk[:1] in (b"\r", b"\n"):
            self._held = None
        self._first_chunk = False
        payloads = self._framer.feed(chunk)
        if self._held is None or not payloads:
            return payloads
        payloads = self._held + payloads
        first = _leading_number(payloads[0])
        if first is not None:
            if self._was_quiet and len(payloads) == 1:
                self._held = payloads
                return []
            if not self._was_quiet or _is_shorter(first, _leading_number(payloads[1])):
                del payloads[0]
        self._held = None
        return payloads


def _leading_number(payload: bytes) -> tuple[int, bool] | None:
    """How many digits stand before the point and whether there is one, if a number leads."""
    match = re.match(rb"(?=[-+.,;\s\d])[-+\s]*(\d*)(\.?)", payload)
    return (len(match[1]), bool(match[2])) if match else None


def _is_shorter(first: tuple[int, bool], second: tuple[int, bool] | None) -> bool:
    return second is not None and (first[0] < second[0] or first[1] < second[1])

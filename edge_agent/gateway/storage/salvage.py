"""Reads what is left of a damaged `state.db`, page by page.

SQLite refuses a whole file whose header, schema or length is wrong. This needs none of them: it
takes every page that looks like a table's leaf, as SQLite's file format describes those, and knows
each row's table by the types of its columns. Checksums then say which rows are whole.
"""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from edge_agent.gateway.storage.database import PastEvent, Queued, crc_of

_PAGE = 4096  # The store sets this size.
_TABLE_LEAF = 13
_MOST_PAST_EVENTS = 2000  # The newest. All are held in memory until the new file takes them.
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}


@dataclass
class SalvagedRows:
    queued: dict[str, Queued] = field(default_factory=dict)
    states: dict[str, bytes] = field(default_factory=dict)
    history: list[PastEvent] = field(default_factory=list)


def salvage(path: Path) -> SalvagedRows:
    """Raises OSError if the disk will not give the file."""
    queued, states, history = {}, {}, {}
    with path.open("rb") as file:
        for rowid, row in _Pages(file).rows():
            match row:
                case [str(key), str(topic), bytes(text), int(crc)]:
                    if crc_of(key.encode(), topic.encode(), text) == crc:
                        queued[rowid] = key, Queued(topic, text.decode())
                case [str(name), bytes(data)] | [str(name), bytes() | None, bytes(data)]:
                    states[rowid] = name, data
                case [str(key), str(name), time_s, kept_s, bytes(text), int(crc)]:
                    if crc_of(key.encode(), name.encode(), text) == crc:
                        history[rowid] = PastEvent(key, name, time_s, kept_s, text)
                    if len(history) > _MOST_PAST_EVENTS:
                        del history[min(history)]
    return SalvagedRows(dict(_in_order(queued)), dict(_in_order(states)), _in_order(history))


def _in_order(rows: dict[int, Any]) -> list[Any]:
    return [rows[rowid] for rowid in sorted(rows)]


class _Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._count = -(-file.seek(0, 2) // _PAGE)

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        free = self._free()
        for number in range(2, self._count + 1):
            page = self._page(number)
            if number in free or page[0] != _TABLE_LEAF:
                continue
            for cell in range(min(int.from_bytes(page[3:5]), _PAGE // 4)):
                start = int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell])
                with contextlib.suppress(IndexError, ValueError, struct.error):  # It is garbage.
                    yield self._row(page, start)

    def _page(self, number: int) -> bytes:
        self._file.seek((number - 1) * _PAGE)
        return self._file.read(_PAGE).ljust(_PAGE, b"\0")

    def _free(self) -> set[int]:
        """Free pages still hold rows that were deleted, such as events that have been sent."""
        header = self._page(1)
        free: set[int] = set()
        trunk, expected = struct.unpack_from(">II", header, 32)
        while 1 < trunk <= self._count and trunk not in free:
            following, count, *leaves = struct.unpack(f">{_PAGE // 4}I", self._page(trunk))
            if count > len(leaves):
                break
            free |= {trunk, *leaves[:count]}
            trunk = following
        # An event that is sent twice does less harm than one that a false list hides.
        return free if len(free) <= expected else set()

    def _row(self, page: bytes, at: int) -> tuple[int, list[Any]]:
        size, at = _varint(page, at)
        rowid, at = _varint(page, at)
        most, least = _PAGE - 35, (_PAGE - 12) * 32 // 255 - 23
        local = size if size <= most else least + (size - least) % (_PAGE - 4)
        local = local if local <= most else least
        record = bytearray(page[at : at + local])
        following, seen = int.from_bytes(page[at + local : at + local + 4]), set()
        while len(record) < size and 1 < following <= self._count and following not in seen:
            seen.add(following)
            overflow = self._page(following)
            following = int.from_bytes(overflow[:4])
            record += overflow[4:]
        return rowid, _columns(bytes(record[:size]))


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    raise ValueError("no number of ours is that long")


def _columns(record: bytes) -> list[Any]:
    """A value that the record's end cuts short is given as far as it goes."""
    header_size, at = _varint(record, 0)
    columns: list[Any] = []
    start = header_size
    while at < min(header_size, 64):
        kind, at = _varint(record, at)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 8 * (kind == 7))
        raw, start = record[start : start + size], start + size
        if kind >= 12:
            columns.append(raw.decode() if kind % 2 else raw)
        elif kind == 7:
            columns.append(struct.unpack(">d", raw)[0])
        else:
            columns.append({0: None, 8: 0, 9: 1}.get(kind, int.from_bytes(raw, signed=True)))
    return columns

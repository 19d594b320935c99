"""The one queue from the reading threads, the refit worker and signal handlers to the main loop."""

from __future__ import annotations

import threading
from queue import Empty, SimpleQueue
from typing import NamedTuple

_BASE_BYTES = 256 * 1024
_BYTES_FOR_EACH_STREAM = 16 * 1024
_MOST_BYTES = 8 * 2**20
PAYLOAD_OVERHEAD_BYTES = 200  # What Python spends on a payload, beyond its length.


class Lines(NamedTuple):
    section: str
    payloads: list[bytes]
    arrival: float


class EndOfInput(NamedTuple):
    section: str


class Published(NamedTuple):
    messages: list[tuple[bytes, bytes, bool]]  # Topic, payload, and whether it was retained.
    arrival: float


class Inbox:
    """Readers wait while it is full, so a flood backs up to its sender instead of into memory."""

    def __init__(self) -> None:
        self._items: SimpleQueue[object] = SimpleQueue()
        self._room = threading.Condition()
        self._bytes = 0
        self._limit: float = _BASE_BYTES

    def fit_to(self, streams: int) -> None:
        """With more streams, it takes more messages to make blocks worth the Monitor's while."""
        self._limit = min(_BASE_BYTES + streams * _BYTES_FOR_EACH_STREAM, _MOST_BYTES)

    def post(self, notice: object) -> None:
        """Never waits, and is safe in a signal handler."""
        self._items.put(notice)

    def put(self, readings: Lines | Published, size: int) -> None:
        with self._room:
            self._items.put(readings)
            self._bytes += size
            self._room.wait_for(lambda: self._bytes < self._limit)

    def take(self, timeout_s: float) -> list[object]:
        """All that has arrived. It waits only if there is nothing."""
        try:
            items = [self._items.get(timeout=max(timeout_s, 0))]
        except Empty:
            return []
        with self._room:
            items += [self._items.get() for _ in range(self._items.qsize())]
            self._bytes = 0
            self._room.notify_all()
        return items

"""The one queue from the reading threads, the refit worker and signal handlers to the main loop."""

from __future__ import annotations

import contextlib
import marshal
import threading
from collections import deque
from queue import Empty, SimpleQueue
from typing import NamedTuple

from edge_agent.gateway.limits import MAX_BURST_BYTES
from edge_agent.gateway.logs import Throttle

_BASE_BYTES = 256 * 1024
_BYTES_FOR_EACH_STREAM = 16 * 1024
_MOST_BYTES = 8 * 2**20
_OVERHEAD_BYTES = 200  # What Python spends on a payload, beyond its length.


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
    """A reader waits while it is full, so a flood backs up to its sender and not into memory.

    A broker will not wait, but drops what its client does not take. So a burst of messages is
    packed tightly and kept, up to a bound, and unpacked a turn's worth at a time.
    """

    def __init__(self) -> None:
        self._items: SimpleQueue[object] = SimpleQueue()
        self._room = threading.Condition()
        self._bytes = 0
        self._limit = _BASE_BYTES
        self._burst: deque[tuple[bytes, float, int]] = deque()  # Messages, arrival, unpacked size.
        self._burst_bytes = 0
        self._throttle = Throttle()

    @property
    def has_burst(self) -> bool:
        return bool(self._burst)

    def fit_to(self, streams: int) -> None:
        """With more streams, it takes more messages to make blocks worth the Monitor's while."""
        self._limit = min(_BASE_BYTES + streams * _BYTES_FOR_EACH_STREAM, _MOST_BYTES)

    def post(self, notice: object) -> None:
        """Never waits, and is safe in a signal handler."""
        self._items.put(notice)

    def put_lines(self, lines: Lines) -> None:
        with self._room:
            self._items.put(lines)
            self._bytes += sum(map(len, lines.payloads)) + len(lines.payloads) * _OVERHEAD_BYTES
            self._room.wait_for(lambda: self._bytes < self._limit)

    def put_messages(self, published: Published) -> None:
        size = sum(len(one[0]) + len(one[1]) + _OVERHEAD_BYTES for one in published.messages)
        with self._room:
            if self._bytes < self._limit and not self._burst:
                self._items.put(published)
                self._bytes += size
                return
            packed = marshal.dumps(published.messages)
            self._burst.append((packed, published.arrival, size))
            self._burst_bytes += len(packed) + _OVERHEAD_BYTES
            if self._burst_bytes >= MAX_BURST_BYTES:
                self._throttle.warn(
                    "behind", "messages come faster than they are tested: the broker may drop some"
                )
                self._room.wait_for(lambda: self._burst_bytes < MAX_BURST_BYTES)

    def take(self, timeout_s: float) -> list[object]:
        """All that has arrived, but for the rest of a burst. It waits only if there is nothing."""
        items = []
        with contextlib.suppress(Empty):
            items.append(self._items.get(timeout=0 if self._burst else max(timeout_s, 0)))
        with self._room:
            items += [self._items.get() for _ in range(self._items.qsize())]
            self._bytes = taken = 0
            while self._burst and taken < self._limit:
                packed, arrival, size = self._burst.popleft()
                items.append(Published(marshal.loads(packed), arrival))
                self._burst_bytes -= len(packed) + _OVERHEAD_BYTES
                taken += size
            self._room.notify_all()
        return items

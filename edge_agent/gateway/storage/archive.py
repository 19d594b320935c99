"""The kept readings of all streams: it files them by day, and drops them by age and by size.

No fault in here reaches its caller. Readings are a convenience, and must never cost an event.
"""

from __future__ import annotations

import contextlib
import errno
import math
import time
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from edge_agent.errors import FormatError
from edge_agent.gateway.config import Keep
from edge_agent.gateway.logs import LastingFault, Throttle
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.chunks import Chunk, ChunkOrigin
from edge_agent.gateway.storage.expiry import Expiry
from edge_agent.gateway.storage.shelves import (
    SET_ASIDE,
    MemoryShelf,
    Segment,
    Shelf,
    Usage,
    drawer_of,
)
from edge_agent.gateway.storage.store import Store

_DAY_S = 86400
_FEWEST_SEGMENTS = 8  # A short `keep` or a small cap still drops only a part at a time.
_EVENTS_SHARE = 1 / 8  # Of the cap.
_NEARLY_EMPTY = 1 / 8  # Of the readings of the stream's fullest day.
_TIDY_EVERY_S = 3600.0
_REPLAYED_SEGMENTS = 4


class Archive:
    def __init__(self, shelf: Shelf, store: Store, keep: Keep) -> None:
        self.shelf = shelf
        self.keep = keep
        self.is_durable = store.is_durable
        self._store = store
        self._drawers: dict[str, dict[Segment, Usage]] = {}  # The last written comes last.
        self._sizes: Counter[str] = Counter()
        self._size = 0
        self._rows: dict[Segment, int] = {}  # Of those that have been counted.
        self._expiry = Expiry()
        self._checked: set[str] = set()  # The drawers that this run has written to.
        self._tidy_at = 0.0
        self._fault = LastingFault()
        self._throttle = Throttle()
        store.make_room = self._make_room
        with self._guarded():
            for drawer in shelf.drawers():
                found = shelf.segments(drawer).items()
                for segment, usage in sorted(found, key=lambda one: (one[1].written_s, one[0])):
                    self._note(segment, usage)

    @classmethod
    def in_memory(cls, keep: Keep = Keep()) -> Archive:  # noqa: B008
        return cls(MemoryShelf(), Store(), keep)

    def segments_of(self, stream: str) -> list[Segment]:
        return sorted(self._drawers.get(drawer_of(stream), ()))

    def add(self, stream: str, chunk: Chunk, origin: ChunkOrigin) -> bool:
        """Whether it was written."""
        # Readings that outran the saved state would raise its unsaved events a second time.
        if self._store.fault:
            return False
        length_s = self._length_s
        starts = (chunk.times // length_s).astype(np.int64) * length_s
        edges = [0, *(np.flatnonzero(np.diff(starts)) + 1).tolist(), len(starts)]
        with self._guarded():
            while self._make_room():
                pass
            if self.shelf.is_nearly_full():
                raise OSError(errno.ENOSPC, "the disk is nearly full")
            for first, end in pairwise(edges):
                rows = chunk.values[first:end], chunk.times[first:end]
                part = Chunk(chunk.channels, chunk.first_index + first, *rows)
                segment = self._segment_for(stream, int(starts[first]), length_s)
                self._note(segment, self.shelf.append(segment, chunks.encode(part, origin)))
                if segment in self._rows:
                    self._rows[segment] += end - first
                self._drop_outdated(stream, segment)
            self._drop_beyond_cap()
            self._fault.clear("readings are being kept again")
            return True
        return False

    def since(self, stream: str, origin: ChunkOrigin, index: int) -> list[Chunk]:
        """The unbroken readings of one run from this index on, as after a power cut."""
        found = []
        for segment in list(self._drawers.get(drawer_of(stream), ()))[-_REPLAYED_SEGMENTS:]:
            with self._guarded():
                try:
                    found += self._read(segment, origin, index)
                except FormatError:
                    self.repair(stream, segment)
                    with contextlib.suppress(FileNotFoundError):  # Nothing of it was whole.
                        found += self._read(segment, origin, index)
        unbroken = []
        for chunk in sorted(found, key=lambda one: one.first_index):
            if (known := index - chunk.first_index) < 0:
                break
            unbroken.append(Chunk(chunk.channels, index, chunk.values[known:], chunk.times[known:]))
            index += len(unbroken[-1].times)
        return unbroken

    def repair(self, stream: str, segment: Segment) -> None:
        """If the file is damaged, set it aside and keep its whole chunks."""
        with self._guarded(), contextlib.suppress(FileNotFoundError):
            with self.shelf.open(segment) as file:
                found = [one if one and one.is_whole(file) else None for one in chunks.places(file)]
                if all(found):
                    return
                aside = Segment(SET_ASIDE, segment.start_s, segment.length_s, time.time_ns())
                self.shelf.move(segment, aside)
                self._note(aside, self._forget(segment))
                whole = [one for one in found if one]
                for place in whole:
                    self._note(segment, self.shelf.append(segment, place.read(file)))
            message = (
                f"{stream}: a file of kept readings is damaged: set aside in readings/{SET_ASIDE}, "
                f"and {sum(one.header.rows for one in whole)} of its readings rescued"
            )
            self._throttle.warn("damaged", message, stream)

    def forget(self, stream: str) -> None:
        self._store.drop_past_events(stream, -math.inf, math.inf)
        self._checked.discard(drawer_of(stream))
        with self._guarded():
            for segment in self.segments_of(stream):
                self._drop(segment)

    def tidy(self, at_once: bool = False) -> None:
        """Drop by when they were written, which also reaches the streams that no longer send."""
        if time.monotonic() < self._tidy_at and not at_once:
            return
        self._tidy_at = time.monotonic() + _TIDY_EVERY_S
        files = [one for drawer in self._drawers.values() for one in drawer.items()]
        written = [usage.written_s for _, usage in files]
        now_s, keep_s = time.time(), self.keep.duration_s
        since_s = self._expiry.cutoff_s(now_s, time.monotonic(), written, keep_s, self._length_s)
        self._store.trim_history(since_s, int(self.keep.most_bytes * _EVENTS_SHARE))
        with self._guarded():
            for segment, usage in files:
                # Recent times show that the gateway's clock was behind when it was written.
                if usage.written_s < since_s and not since_s < segment.start_s < now_s + keep_s:
                    self._drop(segment)
            self._drop_beyond_cap()
            while self._make_room():
                pass

    @property
    def _length_s(self) -> int:
        return max(int(min(self.keep.duration_s / _FEWEST_SEGMENTS, _DAY_S)), 1)

    @property
    def _cap(self) -> float:
        return min(self.keep.most_bytes * (1 - _EVENTS_SHARE), self.shelf.most_bytes)

    def _read(self, segment: Segment, origin: ChunkOrigin, index: int) -> list[Chunk]:
        found = []
        with self.shelf.open(segment) as file:
            for place in chunks.places(file):
                if place is None:
                    raise FormatError("it holds bytes that are no chunk")
                header = place.header
                if header.origin == origin and header.first_index + header.rows > index:
                    found.append(chunks.decode(place.read(file)))
        return found

    def _segment_for(self, stream: str, start_s: int, length_s: int) -> Segment:
        segment = Segment(drawer_of(stream), start_s, length_s, 0)
        known = self._drawers.get(segment.drawer, {})
        segment = max((one for one in known if one[:3] == segment[:3]), default=segment)
        if segment in known and known[segment].size >= self._cap / _FEWEST_SEGMENTS:
            segment = segment._replace(part=segment.part + 1)
        elif segment in known and segment.drawer not in self._checked:
            self.repair(stream, segment)  # It is from an earlier run.
        self._checked.add(segment.drawer)
        return segment

    def _drop_outdated(self, stream: str, latest: Segment) -> None:
        """Drop by the stream's own clock, once enough readings have followed to bear it out.

        A stray time makes a file too, so only those count that are not nearly empty.
        """
        segments = list(self._drawers[latest.drawer])
        if (len(segments) - 2) * latest.length_s < self.keep.duration_s:
            return
        rows: Counter[int] = Counter()
        for segment in segments:
            rows[segment.start_s] += self._rows_in(segment)
        fewest, starts = max(rows.values()) * _NEARLY_EMPTY, set()
        for segment in reversed(segments):
            if rows[segment.start_s] >= fewest:
                starts.add(segment.start_s)
            is_followed = (len(starts) - 2) * latest.length_s >= self.keep.duration_s
            if is_followed and abs(latest.start_s - segment.end_s) >= self.keep.duration_s:
                self._drop(segment)
                self._store.drop_past_events(stream, segment.start_s, segment.end_s)

    def _rows_in(self, segment: Segment) -> int:
        if segment not in self._rows:
            self._rows[segment] = 0
            with contextlib.suppress(FileNotFoundError), self.shelf.open(segment) as file:
                self._rows[segment] = sum(one.header.rows for one in chunks.places(file) if one)
        return self._rows[segment]

    def _drop_beyond_cap(self) -> None:
        while self._drawers and self._size > self._cap:
            self._drop_one()

    def _make_room(self) -> bool:
        """Drop one segment if the disk is nearly full, and say whether it did."""
        with self._guarded():
            if self._drawers and self.shelf.is_nearly_full():
                self._throttle.warn("full", "the disk is nearly full: dropping kept readings")
                self._drop_one()
                return True
        return False

    def _drop_one(self) -> None:
        """The oldest of the stream that takes most, so a fast one cannot crowd out the others."""
        drawer = SET_ASIDE if SET_ASIDE in self._drawers else self._sizes.most_common(1)[0][0]
        self._drop(next(iter(self._drawers[drawer])))

    def _drop(self, segment: Segment) -> None:
        self.shelf.remove(segment)
        self._rows.pop(segment, None)
        self._forget(segment)

    def _note(self, segment: Segment, usage: Usage) -> None:
        self._forget(segment)
        self._drawers.setdefault(segment.drawer, {})[segment] = usage
        self._sizes[segment.drawer] += usage.size
        self._size += usage.size

    def _forget(self, segment: Segment) -> Usage:
        drawer = self._drawers.get(segment.drawer, {})
        usage = drawer.pop(segment, Usage(0, time.time()))
        self._sizes[segment.drawer] -= usage.size
        self._size -= usage.size
        if not drawer:
            self._drawers.pop(segment.drawer, None)
            del self._sizes[segment.drawer]
        return usage

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, FormatError) as error:
            cause = getattr(error, "strerror", None) or error
            self._fault.report(f"cannot keep readings ({cause}): watching goes on without them")

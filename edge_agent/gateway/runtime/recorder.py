"""A stream's readings on their way to the archive: it thins them, and gathers them in batches."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator

from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.gateway.storage import chunks, journal
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.chunks import MOST_ROWS, Chunk, ChunkOrigin
from edge_agent.gateway.storage.saved_stream import RecorderState
from edge_agent.parsing.stream.intake import Block

_BATCH_BYTES = 24 * 1024
_FEWEST_IN_A_BATCH = 64

# A token bucket thins a fast stream. It keeps unbroken runs, as a fit needs the true pace.
_KEPT_PER_S = 1.1
_BUCKET = 16384
_SHORTEST_RUN = 256
_STEP = 64

_MOST_TO_REPLAY_BYTES = 256 * 1024


def random_id() -> int:
    return int.from_bytes(os.urandom(4))


class Recorder:
    def __init__(self, name: str, archive: Archive, for_refits: bool) -> None:
        self._is_wanted = for_refits or archive.is_durable
        self.archive = archive
        self.state = RecorderState(random_id(), random_id(), 0.0)
        self._name = name
        self._batch = Backlog()
        self._channels: tuple[str, ...] = ()
        self._first_index = 0  # Of the batch.
        self._journaled = 0  # Readings of the batch.
        self._next_index = 0
        self._tokens = float(_BUCKET)
        self._is_skipping = False
        self._last_time_s: float | None = None
        self._replay_bytes: int | None = None  # Kept since the last snapshot. None after a break.

    @property
    def keeps(self) -> bool:
        return self._is_wanted and self.archive.keep.duration_s > 0

    @property
    def can_replay(self) -> bool:
        """Whether the last snapshot and the kept readings together give the stream as it is."""
        return self._replay_bytes is not None and self._replay_bytes < _MOST_TO_REPLAY_BYTES

    @property
    def has_news_for_journal(self) -> bool:
        return len(self._batch) > self._journaled

    def for_journal(self, anew: bool) -> Iterator[journal.JournalEntry]:
        """What its batch has gained since it was last asked, or with `anew` all of it."""
        start, self._journaled = 0 if anew else self._journaled, len(self._batch)
        if start < self._journaled:
            rows = self._batch.peek(MOST_ROWS, start)
            chunk = Chunk(self._channels, self._first_index + start, *rows)
            packed = chunks.encode(chunk, ChunkOrigin(self.state.series, self.state.run))
            yield journal.JournalEntry(self._name, start == 0, packed)

    def note_snapshot(self) -> None:
        self._replay_bytes = 0 if self.keeps else None

    def add(self, channels: tuple[str, ...], first_index: int, block: Block) -> None:
        """Take readings as they are tested. It passes over those that it has had before."""
        if (known := max(self._next_index - first_index, 0)) >= len(block.times):
            return
        self._next_index = first_index + len(block.times)
        self.state.clock_offset_s = float(block.times[-1]) - time.time()
        if not self.keeps:
            self._replay_bytes = None
            return
        for start in range(known, len(block.times), _STEP):
            part = Block(block.values[start : start + _STEP], block.times[start : start + _STEP])
            if self._admits(part):
                self._gather(channels, first_index + start, part)
            else:
                self._replay_bytes = None

    def unwritten(self) -> Chunk | None:
        if not self._batch:
            return None
        return Chunk(self._channels, self._first_index, *self._batch.peek(MOST_ROWS))

    def flush(self) -> None:
        if (chunk := self.unwritten()) is None:
            return
        is_written = self.archive.add(
            self._name, chunk, ChunkOrigin(self.state.series, self.state.run)
        )
        if self._replay_bytes is not None:
            self._replay_bytes = self._replay_bytes + self._batch.size if is_written else None
        self._batch, self._journaled = Backlog(), 0

    def resume(self, saved: RecorderState, channels: tuple[str, ...], index: int) -> list[Block]:
        """Go on with a saved series. Gives the readings from this index that were kept since."""
        self.state = RecorderState(saved.series, self.state.run, saved.clock_offset_s)
        found = self.archive.since(self._name, ChunkOrigin(saved.series, saved.run), index)
        if any(one.channels != channels for one in found):
            found = []
        self._next_index = index + sum(len(one.times) for one in found)
        return [Block(one.values, one.times) for one in found]

    def _admits(self, block: Block) -> bool:
        count, time_s = len(block.times), float(block.times[-1])
        passed_s = 0.0 if self._last_time_s is None else max(time_s - self._last_time_s, 0.0)
        self._last_time_s = time_s
        self._tokens = min(self._tokens + _KEPT_PER_S * passed_s, _BUCKET)
        self._is_skipping = self._tokens < (_SHORTEST_RUN if self._is_skipping else count)
        if not self._is_skipping:
            self._tokens -= count
        return not self._is_skipping

    def _gather(self, channels: tuple[str, ...], first_index: int, block: Block) -> None:
        if first_index != self._first_index + len(self._batch) or channels != self._channels:
            self.flush()
        if not self._batch:
            self._channels, self._first_index = channels, first_index
        self._batch.add(block)
        if self._batch.size >= _BATCH_BYTES and len(self._batch) >= _FEWEST_IN_A_BATCH:
            self.flush()

"""When the agent writes its journal, and how the next run takes it up after a crash."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from pathlib import Path

from edge_agent.gateway import live
from edge_agent.gateway.logs import LastingFault, log
from edge_agent.gateway.runtime.fleet import JOURNAL_WRITES_IN_A_SAVE, Fleet
from edge_agent.gateway.storage import journal
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.store import Store

_STREAMS_AT_FULL_PACE = 20  # With more it is written less often, to spare an SD card.


class Journaling:
    """`crash` has `saved_s` and `restarted_s`, if the last run did not stop cleanly."""

    def __init__(self, folder: Path, store: Store, archive: Archive) -> None:
        """Before the streams resume, and before this run has its own file `live`."""
        self._folder, self._store, self._archive = folder, store, archive
        self._fault = LastingFault()
        self._written_at = time.monotonic()
        self._begun_at = -math.inf
        self.crash: dict[str, float] | None = None
        if live.is_left_over(folder) and (saved_s := self._last_written_s()):
            self.crash = {"saved_s": saved_s, "restarted_s": time.time()}
            log.warning("the last run did not stop cleanly: readings since its last write are lost")
        known = set(store.stream_names())
        for stream, chunk, origin in journal.last_batches(folder):
            if stream in known and not archive.since(stream, origin, chunk.first_index):
                archive.add(stream, chunk, origin)
        journal.remove(folder)

    def write_if_due(self, fleet: Fleet, save_every_s: float) -> None:
        now = time.monotonic()
        slowing = max(len(fleet) / _STREAMS_AT_FULL_PACE, 1)
        if now - self._written_at < slowing * save_every_s / JOURNAL_WRITES_IN_A_SAVE:
            return
        self._written_at = now
        # A provisional stream reads its first messages again, so it is saved whole instead.
        recorders = [one.recorder for one in fleet if not one.reader.is_provisional]
        # Readings that outran the saved state would raise its unsaved events a second time.
        if self._store.fault or not any(one.has_news_for_journal for one in recorders):
            return
        anew = now - self._begun_at >= save_every_s  # Most of what it holds is kept by now.
        try:
            if not self._archive.shelf.is_nearly_full():
                entries = itertools.chain.from_iterable(one.for_journal(anew) for one in recorders)
                journal.write(self._folder, entries, anew)
                self._begun_at = now if anew else self._begun_at
                self._fault.clear()
        except OSError as error:
            self._begun_at = -math.inf
            self._fault.report(f"cannot write the journal ({error.strerror}): a crash loses more")

    def close(self) -> None:
        """After all streams have been saved."""
        journal.remove(self._folder)

    def _last_written_s(self) -> float | None:
        """Until its first journal, a run has written no readings since it began."""
        times = []
        for name in (journal.FILE_NAME, live.FILE_NAME):
            with contextlib.suppress(OSError):
                times.append((self._folder / name).stat().st_mtime)
        return max(times, default=None)

"""Prints events on standard output. With no broker, that is what takes them from the outbox.

A thread does the writing, so a reader that stops reading holds nothing else up.
"""

from __future__ import annotations

import itertools
import math
import os
import sys
import time
from functools import partial

from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import LastingFault, Throttle
from edge_agent.gateway.runtime.worker import Worker
from edge_agent.gateway.storage.store import Store

_AGAIN_S = 5.0
_UNREAD_AFTER_S = 10.0
_LINES_IN_A_WRITE = 16
_MOST_WAITING = 1000  # Of the lines that the broker gets too. The outbox bounds the others.


class Printer:
    def __init__(self, store: Store, inbox: Inbox) -> None:
        self.has_lost_reader = False
        self.printed = 0
        self._store = store
        self._worker = Worker(inbox, "print")
        self._lines: dict[str, str] = {}  # By event id.
        self._writing_since = 0.0
        self._again_at = 0.0  # For events that have no broker, and so wait for the print.
        self._unread = LastingFault()
        self._throttle = Throttle()

    @property
    def is_busy(self) -> bool:
        return self._worker.is_busy

    def add(self, event_id: str, line: str, is_published: bool) -> None:
        if not is_published and self._again_at < math.inf:
            return  # It stays in the outbox, behind those that could not be printed.
        if len(self._lines) < _MOST_WAITING:
            self._lines[event_id] = line
        elif is_published:
            self._throttle.warn(
                "behind", "standard output is behind: events go to the broker alone"
            )
        else:
            self._again_at = 0.0

    def print_committed(self) -> None:
        """The caller has committed the events that it added."""
        if self.is_busy:
            if time.monotonic() - self._writing_since > _UNREAD_AFTER_S:
                self._unread.report("nobody reads standard output: going on without it")
            return
        if not self._lines and time.monotonic() >= self._again_at:
            waiting = ((key, text) for key, (to, text) in self._store.events.items() if not to)
            self._lines = dict(itertools.islice(waiting, _MOST_WAITING))
            self._again_at = math.inf if len(self._lines) < _MOST_WAITING else 0.0
        if ids := list(itertools.islice(self._lines, _LINES_IN_A_WRITE)):
            text = "".join(f"{self._lines.pop(event_id)}\n" for event_id in ids).encode()
            self._writing_since = time.monotonic()
            self._worker.submit(partial(_write, text), partial(self._note_written, ids))

    def _note_written(self, ids: list[str], _: None, error: Exception | None) -> None:
        self.has_lost_reader = isinstance(error, BrokenPipeError)
        if error:
            self._throttle.warn(
                "print", f"cannot print events: {getattr(error, 'strerror', error)}"
            )
            self._lines, self._again_at = {}, time.monotonic() + _AGAIN_S
            return
        self.printed += len(ids)
        self._unread.clear("standard output is being read again")
        for event_id in ids:
            if event_id in self._store.events and not self._store.events[event_id].topic:
                self._store.remove_event(event_id)


def _write(text: bytes) -> None:
    while text:  # Past Python's buffer, which would hide what was lost.
        text = text[os.write(sys.stdout.fileno(), text) :]

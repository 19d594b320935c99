"""Prints events on standard output. With no broker, that is what takes them from the outbox."""

from __future__ import annotations

import math
import os
import sys
import time

from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.storage.store import Store

_AGAIN_S = 5.0


class Printer:
    def __init__(self, store: Store) -> None:
        self.has_lost_reader = False
        self._store = store
        self._lines: dict[str, str] = {}  # By event id.
        self._again_at = 0.0  # For events that have no broker, and so wait for the print.
        self._throttle = Throttle()

    def add(self, event_id: str, line: str) -> None:
        self._lines[event_id] = line

    def commit_and_print(self) -> None:
        if time.monotonic() >= self._again_at:
            self._again_at = math.inf
            waiting = {key: text for key, (to, text) in self._store.events.items() if not to}
            self._lines = waiting | self._lines
        if not self._lines:
            return
        self._store.commit()
        lines, self._lines = self._lines, {}
        text = "".join(f"{line}\n" for line in lines.values()).encode()
        try:
            while text:  # Past Python's buffer, which would hide what was lost.
                text = text[os.write(sys.stdout.fileno(), text) :]
        except OSError as error:
            self._throttle.warn("print", f"cannot print events: {error.strerror}")
            self._again_at = time.monotonic() + _AGAIN_S
            self.has_lost_reader = isinstance(error, BrokenPipeError)
            return
        self.has_lost_reader = False
        for event_id in lines:
            if event_id in self._store.events and not self._store.events[event_id].topic:
                self._store.remove_event(event_id)

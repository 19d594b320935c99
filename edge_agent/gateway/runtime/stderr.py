"""Standard error for the running agent: a thread does the writing, so no log line ever waits."""

from __future__ import annotations

import atexit
import contextlib
import io
import logging
import os
import sys
import threading
from collections import deque

from edge_agent.gateway.logs import log

_MOST_WAITING_BYTES = 256 * 1024
_AT_EXIT_S = 2.0


def write_in_background() -> None:
    """It takes the place of `sys.stderr`, which Python's own warnings go to as well."""
    if sys.stderr is None:
        return
    stream = _BackgroundStream(sys.stderr.fileno(), sys.stderr.encoding)
    sys.stderr = stream
    for handler in log.handlers:
        if isinstance(handler, logging.StreamHandler):
            handler.setStream(stream)
    atexit.register(stream.drain)


class _BackgroundStream(io.TextIOBase):
    def __init__(self, descriptor: int, encoding: str) -> None:
        self._descriptor = descriptor
        self._encoding = encoding
        self._changed = threading.Condition()
        self._waiting: deque[bytes] = deque()
        self._bytes = 0
        self._dropped = 0
        threading.Thread(target=self._run, name="log", daemon=True).start()

    def write(self, text: str) -> int:
        data = text.encode(self._encoding, "backslashreplace")
        with self._changed:
            if self._dropped or self._bytes + len(data) > _MOST_WAITING_BYTES:
                self._dropped += data.count(b"\n")
            else:
                self._waiting.append(data)
                self._bytes += len(data)
            self._changed.notify_all()
        return len(text)

    def drain(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._bytes or self._dropped), _AT_EXIT_S)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._dropped)
                if not self._waiting:
                    dropped, self._dropped = self._dropped, 0
                    self.write(f"nobody read the log, so {dropped} of its lines were dropped\n")
                data = rest = self._waiting.popleft()
            with contextlib.suppress(OSError):  # There is nowhere left to say so.
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
            with self._changed:
                self._bytes -= len(data)
                self._changed.notify_all()

"""How `status`, `export` and the page ask a running agent for what it has not written yet.

The agent listens on an abstract Unix socket, which no other machine can reach and which leaves
nothing behind. A file in the state folder holds its name and a key, so whoever may read that
folder may ask. No question changes anything.
"""

from __future__ import annotations

import contextlib
import hmac
import os
import socket
import threading
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import msgpack

from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import log

FILE_NAME = "live"

_PATIENCE_S = 5.0
_MOST_QUESTION_BYTES = 1024
_KEY_LENGTH = 32


class Question(NamedTuple):
    """About one stream, or all if it is None. The main loop puts its answer in `replies`."""

    stream: str | None
    replies: SimpleQueue[object]


class NoAnswer(Exception):
    """An agent is there, but did not answer in time."""


def _address(folder: Path, name: bytes) -> bytes:
    # A copy of the folder must not lead to the agent of the original.
    return b"\0edge-agent/%d/%s" % (folder.stat().st_ino, name)


class Listener:
    def __init__(self, folder: Path, inbox: Inbox) -> None:
        self._path = folder / FILE_NAME
        self._inbox = inbox
        name, self._key = (os.urandom(_KEY_LENGTH // 2).hex().encode() for _ in range(2))
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.bind(_address(folder, name))
            self._socket.listen()
            self._path.write_bytes(self._key + name)
        except OSError as error:
            log.warning("status and the page will show only what is saved: %s", error)
        else:
            threading.Thread(target=self._run, name="live", daemon=True).start()

    def close(self) -> None:
        with contextlib.suppress(OSError):  # One that is left over leads to no socket.
            self._path.unlink()

    def _run(self) -> None:
        while True:
            # Whoever asks in vain sees that, and is the one to report it.
            with contextlib.suppress(OSError, Empty), self._socket.accept()[0] as peer:
                peer.settimeout(_PATIENCE_S)
                text = peer.recv(_MOST_QUESTION_BYTES)
                if hmac.compare_digest(text[:_KEY_LENGTH], self._key):
                    stream = text[_KEY_LENGTH:].decode(errors="replace") or None
                    self._inbox.post(question := Question(stream, SimpleQueue()))
                    peer.sendall(msgpack.packb(question.replies.get(timeout=_PATIENCE_S)))


def ask(folder: Path, stream: str | None) -> Any:
    """The answer, or None if no agent is running in this folder. Raises NoAnswer."""
    with socket.socket(socket.AF_UNIX) as agent:
        agent.settimeout(_PATIENCE_S)
        try:
            with (folder / FILE_NAME).open("rb") as file:
                key, name = file.read(_KEY_LENGTH), file.read(_KEY_LENGTH)
            agent.connect(_address(folder, name))
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        except OSError as error:
            raise NoAnswer from error
        try:
            agent.sendall(key + (stream or "").encode(errors="replace")[:900])
            return msgpack.unpackb(b"".join(iter(lambda: agent.recv(2**16), b"")))
        except (OSError, ValueError) as error:
            raise NoAnswer from error

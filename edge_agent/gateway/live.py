"""How `status`, `export` and the page reach a running agent, with questions and with answers.

The agent listens on an abstract Unix socket, which no other machine can reach and which leaves
nothing behind. A file in the state folder holds its name and a key, so whoever may read that
folder may ask, and may answer an alert.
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
BROKER_AWAY = "the broker cannot be reached"  # Among the `input_faults` of an answer.

_PATIENCE_S = 5.0
_MOST_REQUEST_BYTES = 8192
_KEY_LENGTH = 32


class Question(NamedTuple):
    """About one stream, or all if it is None. The main loop puts its answer in `replies`."""

    stream: str | None
    replies: SimpleQueue[object]


class BundleQuestion(NamedTuple):
    """The reply is the stream's bundle as bytes, or None."""

    stream: str
    replies: SimpleQueue[object]


class CommandRequest(NamedTuple):
    """A command for a stream. The reply's `error` is None if it was carried out."""

    stream: str
    command: str
    replies: SimpleQueue[object]


class ButtonPress(NamedTuple):
    """A notification's button. The reply is as to an `CommandRequest`."""

    token: str
    replies: SimpleQueue[object]


class AgentTimeout(Exception):
    """An agent is there, but did not answer in time."""


def _address(folder: Path, name: bytes) -> bytes:
    # A copy of the folder must not lead to the agent of the original.
    return b"\0edge-agent/%d/%s" % (folder.stat().st_ino, name)


class LiveServer:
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
                text = peer.recv(_MOST_REQUEST_BYTES)
                if hmac.compare_digest(text[:_KEY_LENGTH], self._key):
                    self._inbox.post(request := _request_in(text[_KEY_LENGTH:]))
                    peer.sendall(msgpack.packb(request.replies.get(timeout=_PATIENCE_S)))


def _request_in(data: bytes) -> Question | BundleQuestion | CommandRequest | ButtonPress:
    """Its parts are divided by zero bytes, which no name holds."""
    match data.decode(errors="replace").split("\0"):
        case ["", "order", stream, command]:
            return CommandRequest(stream, command, SimpleQueue())
        case ["", "press", token]:
            return ButtonPress(token, SimpleQueue())
        case ["", "bundle", stream]:
            return BundleQuestion(stream, SimpleQueue())
        case parts:
            return Question(parts[0] or None, SimpleQueue())


def ask(folder: Path, stream: str | None) -> Any:
    """The answer, or None if no agent is running in this folder. Raises NoAnswer."""
    return _exchange(folder, stream or "")


def ask_for_bundle(folder: Path, stream: str) -> bytes | None:
    """None if the stream has none, or no agent is running. Raises NoAnswer."""
    reply = _exchange(folder, "", "bundle", stream)
    return reply if isinstance(reply, bytes) else None


def is_left_over(folder: Path) -> bool:
    """Where no agent is running: whether the last one was killed, or lost its power."""
    return (folder / FILE_NAME).exists()


def order(folder: Path, stream: str, command: str) -> str | None:
    """Gives `accept ID`, `false-alarm ID` or `mute DURATION`. Returns why it was refused, or None.

    Raises NoAnswer, also if no agent is running.
    """
    return _refusal_in(_exchange(folder, "", "order", stream, command))


def press(folder: Path, token: str) -> str | None:
    """As `order`, for the token of a notification's button."""
    return _refusal_in(_exchange(folder, "", "press", token))


def _refusal_in(reply: Any) -> str | None:
    if reply is None:
        raise AgentTimeout
    return reply["error"]


def _exchange(folder: Path, *parts: str) -> Any:
    request = b"\0".join(one.replace("\0", "?").encode(errors="replace")[:2000] for one in parts)
    with socket.socket(socket.AF_UNIX) as agent:
        agent.settimeout(_PATIENCE_S)
        try:
            with (folder / FILE_NAME).open("rb") as file:
                key, name = file.read(_KEY_LENGTH), file.read(_KEY_LENGTH)
            agent.connect(_address(folder, name))
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        except OSError as error:
            raise AgentTimeout from error
        try:
            agent.sendall(key + request)
            return msgpack.unpackb(b"".join(iter(lambda: agent.recv(2**16), b"")))
        except (OSError, ValueError) as error:
            raise AgentTimeout from error

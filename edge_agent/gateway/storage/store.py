"""What must survive a power cut: the events and each stream's state, in one SQLite file.

Changes gather in memory and are written in one transaction by `commit`. If the disk is full they
stay in memory, and `commit` tries again later. docs/history.md describes the file.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import sqlite3
import time
from collections import ChainMap, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from edge_agent.errors import FormatError, InputError
from edge_agent.formats.migrations import STATE_DB
from edge_agent.gateway.logs import LastingFault, log
from edge_agent.gateway.storage import database
from edge_agent.gateway.storage.database import (
    FILE_NAME,
    FOR_RECEIVER,
    SQL_ERRORS,
    PastEvent,
    Queued,
    crc_of,
)
from edge_agent.gateway.storage.salvage import salvage

_RETRY_S = 5.0
_LOCKED_FOR_S = 1.0  # The longest that a reader of the file can hold the main loop up.
_MOST_UNWRITTEN_BYTES = 2**20
_MOST_UNWRITTEN_HISTORY = 4000
_KEPT_DAMAGED_FILES = 3


class Unreadable(InputError):
    """The disk will not give the file just now. That says nothing of what it holds."""


class Store:
    """Keeps everything in memory alone: the store of an agent with no state folder."""

    is_durable = False

    def __init__(self) -> None:
        self.events: dict[str, Queued] = {}  # By id, oldest first.
        self.for_receivers: dict[str, Queued] = {}  # The same for the outbox's other rows.
        self._rows = ChainMap(self.events, self.for_receivers)
        self.fault = LastingFault()
        self.lost_states = False  # Set when every stream must be saved again.
        self.make_room: Callable[[], bool] = lambda: False  # Whether it could free any space.
        self._states: dict[str, bytes | None] = {}

    def add_event(self, event_id: str, event: Queued) -> None:
        rows = self.for_receivers if event.topic.startswith(FOR_RECEIVER) else self.events
        rows[event_id] = event

    def remove_event(self, event_id: str) -> None:
        self.events.pop(event_id, None)
        self.for_receivers.pop(event_id, None)

    def add_past_event(self, event: PastEvent) -> None:
        """Keep an event for `history`, whether or not it has been sent."""

    def drop_past_events(self, stream: str, start_s: float, end_s: float) -> None:
        """Those of a stream whose time lies in this span."""

    def trim_history(self, kept_since_s: float, most_bytes: int) -> None:
        """Drop the past events whose time and keeping lie before then, and any beyond that size."""

    def stream_names(self) -> list[str]:
        return [name for name, data in self._states.items() if data]

    def get_state(self, name: str) -> bytes | None:
        """None if there is none. Raises Unreadable if that is not known."""
        return self._states.get(name)

    def put_state(self, name: str, data: bytes | None, summary: bytes | None = None) -> None:
        """`summary` is what `status` and the page show while the agent is not running."""
        self._states[name] = data

    def set_aside(self, name: str, reason: str, data: bytes) -> None:
        self.put_state(name, None)

    def commit(self, insist: bool = False) -> None:
        """Write what has changed. After a failure it waits a while, unless told to `insist`."""

    def commit_if_much(self) -> None:
        """So that many streams which change at once do not all hold a copy of their state."""

    def close(self) -> None:
        pass


class DiskStore(Store):
    is_durable = True

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._path = folder / FILE_NAME
        self._added: dict[str, None] = {}
        self._removed: set[str] = set()
        self._aside: dict[tuple[str, str], bytes] = {}
        self._summaries: dict[str, bytes | None] = {}
        self._history: deque[PastEvent] = deque(maxlen=_MOST_UNWRITTEN_HISTORY)
        self._deletions: dict[str, set[tuple[Any, ...]]] = {}  # The arguments for each statement.
        self._names: dict[str, None] = {}  # Of the streams in the file. A new one needs no read.
        self._has_loaded = False  # The queued events, which from then on are all in memory.
        self._retry_at = 0.0
        self._connection: sqlite3.Connection | None = None
        self._lock = lock_folder(folder)
        try:
            self._load()
            self._has_loaded = True
            self.commit()  # What was rescued from a damaged file is in memory alone.
        except BaseException:
            self.close()
            raise

    def add_event(self, event_id: str, event: Queued) -> None:
        self.remove_event(event_id)  # It may replace a row.
        super().add_event(event_id, event)
        self._added[event_id] = None

    def remove_event(self, event_id: str) -> None:
        if event_id in self._added:
            del self._added[event_id]
        elif event_id in self._rows:
            self._removed.add(event_id)
        super().remove_event(event_id)

    def add_past_event(self, event: PastEvent) -> None:
        self._history.append(event)

    def drop_past_events(self, stream: str, start_s: float, end_s: float) -> None:
        statement = "DELETE FROM past_events WHERE stream = ? AND time_s >= ? AND time_s < ?"
        self._deletions.setdefault(statement, set()).add((stream, start_s, end_s))

    def trim_history(self, kept_since_s: float, most_bytes: int) -> None:
        statement = (
            "DELETE FROM past_events WHERE max(kept_s, time_s) < ?"
            " OR rowid <= (SELECT max(number) FROM"
            " (SELECT rowid AS number, sum(length(payload)) OVER (ORDER BY rowid DESC) AS size"
            " FROM past_events) WHERE size > ?)"
        )
        if self._path.exists():
            self._deletions[statement] = {(kept_since_s, most_bytes)}

    def stream_names(self) -> list[str]:
        return [name for name in self._names | self._states if self._states.get(name, True)]

    def get_state(self, name: str) -> bytes | None:
        if name in self._states or name not in self._names:
            return self._states.get(name)
        query = "SELECT CAST(data AS BLOB) FROM streams WHERE name = ?"
        with self._reading():
            for (data,) in self._connect().execute(query, (name,)).fetchall():
                return data or b""
            raise sqlite3.DatabaseError("its index lacks a stream")
        return self._states.get(name)  # It was damaged, and this is what could be rescued.

    def put_state(self, name: str, data: bytes | None, summary: bytes | None = None) -> None:
        super().put_state(name, data)
        self._summaries[name] = summary

    def set_aside(self, name: str, reason: str, data: bytes) -> None:
        super().set_aside(name, reason, data)
        self._aside[name, reason] = data

    def commit(self, insist: bool = False) -> None:
        unwritten = (self._added, self._removed, self._states, self._aside, self._history)
        if not (any(unwritten) or self._deletions):
            return
        if time.monotonic() < self._retry_at and not insist:
            return
        try:
            self._write_somehow()
        except (*SQL_ERRORS, OSError) as error:
            self._retry_at = time.monotonic() + _RETRY_S
            self.fault.report(
                f"cannot write {self._path} ({error}): "
                "keeping events and state in memory until the disk takes them"
            )
            return
        self._names = dict.fromkeys(self.stream_names())
        for written in (*unwritten, self._summaries, self._deletions):
            written.clear()
        self.fault.clear(f"{self._path} can be written again")

    def commit_if_much(self) -> None:
        unwritten = (*self._states.values(), *self._aside.values())
        if sum(len(data) for data in unwritten if data) > _MOST_UNWRITTEN_BYTES:
            self.commit()

    def close(self) -> None:
        self._disconnect()
        os.close(self._lock)

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            connection = sqlite3.connect(self._path, isolation_level=None, timeout=_LOCKED_FOR_S)
            self._connection = connection
            connection.execute("PRAGMA synchronous = EXTRA")  # Syncs the folder too.
            connection.execute("PRAGMA cache_size = -128")
            connection.execute("PRAGMA page_size = 4096")
            # Debian's SQLite would write each freed page twice more, to blank it.
            connection.execute("PRAGMA secure_delete = OFF")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Damage ends the block, with the file's remains in memory. Other errors are raised."""
        try:
            try:
                yield
            except SQL_ERRORS as error:
                if not database.is_damage(error, self._path):
                    raise
                self._replace_damaged(error)
        except (sqlite3.Error, OSError) as error:
            self._disconnect()
            raise Unreadable(f"cannot read {self._path}: {error}") from None

    def _load(self) -> None:
        if not self._path.exists():
            return
        with self._reading():
            connection = self._connect()
            database.check(connection, self._path)
            if 0 < (version := database.version_of(connection)) < STATE_DB.version:
                self._upgrade()  # First, as it may rewrite the queued events.
            if version:
                self._load_events(connection)
                names = connection.execute("SELECT CAST(name AS BLOB) FROM streams")
                self._names = {name.decode(errors="replace"): None for (name,) in names if name}

    def _upgrade(self) -> None:
        try:
            with self._transaction():
                log.info("upgrading %s to version %d", self._path, STATE_DB.version)
        except (sqlite3.Error, FormatError) as error:
            if getattr(error, "sqlite_errorname", "") != "SQLITE_ERROR" and database.is_damage(
                error, self._path
            ):
                raise
            raise Unreadable(f"cannot upgrade {self._path}, which is unchanged: {error}") from None

    def _load_events(self, connection: sqlite3.Connection) -> None:
        columns = ", ".join(f"CAST({name} AS BLOB)" for name in ("id", "topic", "payload"))
        for *texts, crc in connection.execute(f"SELECT {columns}, crc FROM outbox ORDER BY rowid"):
            if None not in texts and crc_of(*texts) == crc:
                event_id, topic, payload = (text.decode(errors="replace") for text in texts)
                super().add_event(event_id, Queued(topic, payload))
            else:
                log.warning("a queued event in %s is damaged: dropping it", self._path)
                self._removed.add((texts[0] or b"").decode(errors="replace"))
        self._has_loaded = True

    def _replace_damaged(self, damage: Exception) -> None:
        """Keep what can still be read, and move the file out of the way."""
        self._disconnect()
        remains = salvage(self._path)
        aside = self._path.with_name(f"{FILE_NAME}.damaged-{time.time_ns()}")
        earlier = sorted(self._path.parent.glob(f"{FILE_NAME}.damaged-*"), reverse=True)
        for old in earlier[_KEPT_DAMAGED_FILES - 1 :]:
            old.unlink()
        self._path.rename(aside)
        self._path.with_name(f"{FILE_NAME}-journal").unlink(missing_ok=True)
        if not self._has_loaded:
            rows, self._has_loaded = remains.queued | dict(self._rows), True
            self.events.clear()
            self.for_receivers.clear()
            for event_id, row in rows.items():
                super().add_event(event_id, row)
        self._states = remains.states | self._states
        self._history = deque([*remains.history, *self._history], _MOST_UNWRITTEN_HISTORY)
        self._added, self._removed, self._names = dict.fromkeys(self._rows), set(), {}
        self.lost_states = True
        log.warning(
            "%s is damaged (%s): set aside as %s. Rescued %d unsent events, %d past events and "
            "the records of %d streams; any others are lost",
            *(self._path, damage, aside.name),
            *(len(self.events), len(remains.history), len(remains.states)),
        )

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """It first brings the file to the current version. All of it is written, or nothing."""
        connection = self._connect()
        try:
            connection.execute("BEGIN IMMEDIATE")
            database.bring_up_to_date(connection)
            yield connection
            connection.execute("COMMIT")
        except BaseException:
            self._disconnect()  # Rolls back, in whatever state the failure left the transaction.
            raise

    def _write_somehow(self) -> None:
        while True:
            try:
                return self._write()
            except SQL_ERRORS as error:
                if database.is_damage(error, self._path):
                    self._replace_damaged(error)
                    return self._write()
                if not self.make_room():
                    raise

    def _write(self) -> None:
        with self._transaction() as connection:
            for event_id in self._removed:
                connection.execute("DELETE FROM outbox WHERE id = ?", (event_id,))
            for event_id in self._added:
                topic, payload = self._rows[event_id]
                crc = crc_of(event_id.encode(), topic.encode(), payload.encode())
                row = (event_id, topic, payload.encode(), crc)
                connection.execute(
                    "REPLACE INTO outbox (id, topic, payload, crc) VALUES (?, ?, ?, ?)", row
                )
            for past in self._history:
                crc = crc_of(past.id.encode(), past.stream.encode(), past.payload)
                connection.execute(
                    "INSERT INTO past_events (id, stream, time_s, kept_s, payload, crc)"
                    " VALUES (?, ?, ?, ?, ?, ?)",
                    (*past, crc),
                )
            for (name, reason), old in self._aside.items():
                connection.execute(
                    "REPLACE INTO set_aside (name, reason, data) VALUES (?, ?, ?)",
                    (name, reason, old),
                )
            self._write_states(connection)
            for statement, arguments in self._deletions.items():
                connection.executemany(statement, arguments)

    def _write_states(self, connection: sqlite3.Connection) -> None:
        """A page that is freed and filled in one transaction goes to the journal first.

        So all new records are written before any old one is deleted, which halves the bytes.
        """
        (last,) = connection.execute("SELECT max(rowid) FROM streams").fetchone()
        for name, data in self._states.items():
            if data:
                row = (name, self._summaries.get(name), data)
                connection.execute(
                    "INSERT INTO streams (name, summary, data) VALUES (?, ?, ?)", row
                )
        for name in self._states:
            connection.execute("DELETE FROM streams WHERE name = ? AND rowid <= ?", (name, last))


class FolderInUse(InputError):
    pass


def lock_folder(folder: Path) -> int:
    """Make the folder if need be, and hold it against a second agent until the result is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OSError(errno.EACCES, "it is not writable")
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"cannot use the state folder {folder}: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise FolderInUse(f"another agent is using the state folder {folder}") from None
    return descriptor

"""What must survive a power cut: the queued events and each stream's state, in one SQLite file.

Changes gather in memory and are written in one transaction by `commit`. If the disk is full they
stay in memory, and `commit` tries again later. docs/agent.md describes the file.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from edge_agent.errors import FormatError, InputError
from edge_agent.formats.migrations import STATE_DB
from edge_agent.gateway.logs import LastingFault, log

FILE_NAME = "state.db"

_RETRY_S = 5.0
_MOST_UNWRITTEN_BYTES = 2**20
_KEPT_DAMAGED_FILES = 3
_IMPLAUSIBLE_VERSION = 1000  # From here on it is damage, and not a later release.
# A new file starts at version 1 too, so the migrations are the only account of later ones.
_FIRST_TABLES = (
    "outbox (id TEXT UNIQUE, topic TEXT, payload BLOB, crc INTEGER)",
    "streams (name TEXT PRIMARY KEY, data BLOB)",
    "set_aside (name TEXT, reason TEXT, data BLOB, PRIMARY KEY (name, reason))",
)


class Queued(NamedTuple):
    topic: str  # Empty for an event that is only to be printed.
    payload: str


def _crc(event_id: bytes, topic: bytes, payload: bytes) -> int:
    return zlib.crc32(b"\0".join((event_id, topic, payload)))


class Store:
    """Keeps everything in memory alone: the store of an agent with no state folder."""

    is_durable = False

    def __init__(self) -> None:
        self.events: dict[str, Queued] = {}  # By id, oldest first.
        self.fault = LastingFault()
        self.lost_states = False  # Set when every stream must be saved again.
        self._states: dict[str, bytes | None] = {}

    def add_event(self, event_id: str, event: Queued) -> None:
        self.events[event_id] = event

    def remove_event(self, event_id: str) -> None:
        self.events.pop(event_id, None)

    def stream_names(self) -> list[str]:
        return [name for name, data in self._states.items() if data]

    def get_state(self, name: str) -> bytes | None:
        return self._states.get(name)

    def put_state(self, name: str, data: bytes | None) -> None:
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
        self._retry_at = 0.0
        self._connection: sqlite3.Connection | None = None
        self._lock = lock_folder(folder)
        try:
            self._load()
        except BaseException:
            self.close()
            raise

    def add_event(self, event_id: str, event: Queued) -> None:
        super().add_event(event_id, event)
        self._added[event_id] = None

    def remove_event(self, event_id: str) -> None:
        if event_id in self._added:
            del self._added[event_id]
        elif event_id in self.events:
            self._removed.add(event_id)
        super().remove_event(event_id)

    def stream_names(self) -> list[str]:
        rows = self._rows("SELECT CAST(name AS BLOB) FROM streams")
        stored = [name.decode(errors="replace") for (name,) in rows if name]
        names = dict.fromkeys([*stored, *self._states])
        return [name for name in names if self._states.get(name, True)]

    def get_state(self, name: str) -> bytes | None:
        if name in self._states:
            return self._states[name]
        rows = list(self._rows("SELECT CAST(data AS BLOB) FROM streams WHERE name = ?", name))
        return rows[0][0] if rows else None

    def set_aside(self, name: str, reason: str, data: bytes) -> None:
        super().set_aside(name, reason, data)
        self._aside[name, reason] = data

    def commit(self, insist: bool = False) -> None:
        if not (self._added or self._removed or self._states or self._aside):
            return
        if time.monotonic() < self._retry_at and not insist:
            return
        try:
            try:
                self._write()
            except sqlite3.Error as error:
                if not _is_damage(error):
                    raise
                self._replace_damaged(error)
                self._write()
        except (sqlite3.Error, OSError) as error:
            self._retry_at = time.monotonic() + _RETRY_S
            self.fault.report(
                f"cannot write {self._path} ({error}): "
                "keeping events and state in memory until the disk takes them"
            )
            return
        self._added, self._removed, self._states, self._aside = {}, set(), {}, {}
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
            connection = sqlite3.connect(self._path, isolation_level=None, timeout=1)
            self._connection = connection
            connection.execute("PRAGMA synchronous = EXTRA")  # Syncs the folder too.
            connection.execute("PRAGMA cache_size = -128")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _rows(self, query: str, *arguments: str) -> Iterator[Any]:
        """As many rows as can be read. The next write deals with a damaged file."""
        if self._path.exists():
            with contextlib.suppress(sqlite3.Error, UnicodeDecodeError):
                yield from self._connect().execute(query, arguments)

    def _load(self) -> None:
        if not self._path.exists():
            return
        damage: Exception | None = None
        try:
            connection = self._connect()
            version = _version(connection)
            if version and version > STATE_DB.version:
                raise FormatError(f"{self._path} is from a newer release: upgrade, or remove it")
            if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("its pages are inconsistent")
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if not _is_damage(error):
                raise InputError(f"cannot read {self._path}: {error}") from None
            damage = error
        else:
            if version and version < STATE_DB.version:
                self._upgrade()
        self._load_events()
        if damage:
            self._replace_damaged(damage)

    def _upgrade(self) -> None:
        try:
            with self._transaction():
                log.info("upgrading %s to version %d", self._path, STATE_DB.version)
        except (sqlite3.Error, FormatError) as error:
            raise InputError(f"cannot upgrade {self._path}, which is unchanged: {error}") from None

    def _load_events(self) -> None:
        columns = ", ".join(f"CAST({name} AS BLOB)" for name in ("id", "topic", "payload"))
        for *texts, crc in self._rows(f"SELECT {columns}, crc FROM outbox ORDER BY rowid"):
            if None not in texts and _crc(*texts) == crc:
                event_id, topic, payload = (text.decode(errors="replace") for text in texts)
                self.events[event_id] = Queued(topic, payload)
            else:
                log.warning("a queued event in %s is damaged: dropping it", self._path)
                self._removed.add((texts[0] or b"").decode(errors="replace"))

    def _replace_damaged(self, damage: Exception) -> None:
        """Keep what can still be read, and move the file out of the way."""
        for name in self.stream_names():
            self._states[name] = self.get_state(name)
        self._added, self._removed = dict.fromkeys(self.events), set()
        self.lost_states = True
        self._disconnect()
        aside = self._path.with_name(f"{FILE_NAME}.damaged-{time.time_ns()}")
        earlier = sorted(self._path.parent.glob(f"{FILE_NAME}.damaged-*"), reverse=True)
        for old in earlier[_KEPT_DAMAGED_FILES - 1 :]:
            old.unlink()
        self._path.rename(aside)
        self._path.with_name(f"{FILE_NAME}-journal").unlink(missing_ok=True)
        log.warning("%s is damaged (%s): set aside as %s", self._path, damage, aside.name)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """It first brings the file to the current version. All of it is written, or nothing."""
        connection = self._connect()
        try:
            connection.execute("BEGIN IMMEDIATE")
            version = _version(connection)
            if version is None:
                for table in _FIRST_TABLES:
                    connection.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            if version != STATE_DB.version:
                STATE_DB.migrate(connection, version or 1)
                connection.execute(f"PRAGMA user_version = {STATE_DB.version}")
            yield connection
            connection.execute("COMMIT")
        except BaseException:
            self._disconnect()  # Rolls back, in whatever state the failure left the transaction.
            raise

    def _write(self) -> None:
        with self._transaction() as connection:
            for event_id in self._removed:
                connection.execute("DELETE FROM outbox WHERE id = ?", (event_id,))
            for event_id in self._added:
                topic, payload = self.events[event_id]
                crc = _crc(event_id.encode(), topic.encode(), payload.encode())
                row = (event_id, topic, payload.encode(), crc)
                connection.execute(
                    "REPLACE INTO outbox (id, topic, payload, crc) VALUES (?, ?, ?, ?)", row
                )
            for (name, reason), old in self._aside.items():
                connection.execute(
                    "REPLACE INTO set_aside (name, reason, data) VALUES (?, ?, ?)",
                    (name, reason, old),
                )
            for name, data in self._states.items():
                connection.execute("DELETE FROM streams WHERE name = ?", (name,))
                if data:
                    connection.execute(
                        "INSERT INTO streams (name, data) VALUES (?, ?)", (name, data)
                    )


def _version(connection: sqlite3.Connection) -> int | None:
    """None for a new file, or if the number is damaged."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return version if 0 < version < _IMPLAUSIBLE_VERSION else None


def _is_damage(error: Exception) -> bool:
    """As opposed to a disk that is full, read-only, busy or failing."""
    name = getattr(error, "sqlite_errorname", "")
    disk = ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY", "LOCKED", "PERM", "NOMEM")
    return not name.removeprefix("SQLITE_").startswith(disk)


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

"""The file `state.db`: its rows, its versions, and how to tell damage from a disk's trouble."""

from __future__ import annotations

import contextlib
import sqlite3
import zlib
from pathlib import Path
from typing import NamedTuple

from edge_agent.errors import FormatError
from edge_agent.formats.migrations import STATE_DB

FILE_NAME = "state.db"
FOR_RECEIVER = "notify:"  # With its name, in place of a topic, in the outbox's rows for a receiver.
SQL_ERRORS = (sqlite3.Error, UnicodeDecodeError)  # The second comes from a damaged error text.

_IMPLAUSIBLE_VERSION = 1000  # From here on it is damage, and not a later release.
# A new file starts at version 1 too, so the migrations are the only account of later ones.
_FIRST_TABLES = (
    "outbox (id TEXT UNIQUE, topic TEXT, payload BLOB, crc INTEGER)",
    "streams (name TEXT PRIMARY KEY, data BLOB)",
    "set_aside (name TEXT, reason TEXT, data BLOB, PRIMARY KEY (name, reason))",
)
_TROUBLES = ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY", "LOCKED", "PERM", "NOMEM")


class Queued(NamedTuple):
    topic: str  # Empty for an event that is only to be printed.
    payload: str


class PastEvent(NamedTuple):
    """A row of `past_events`. `time_s` is by the stream's clock, and `kept_s` by the gateway's."""

    id: str
    stream: str
    time_s: float
    kept_s: float
    payload: bytes


def crc_of(event_id: bytes, place: bytes, payload: bytes) -> int:
    """`place` is a queued event's topic, or a past event's stream."""
    return zlib.crc32(b"\0".join((event_id, place, payload)))


def version_of(connection: sqlite3.Connection) -> int:
    """0 for a new file, or if the number is damaged."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return version if 0 < version < _IMPLAUSIBLE_VERSION else 0


def bring_up_to_date(connection: sqlite3.Connection) -> None:
    """The caller holds a transaction."""
    version = version_of(connection)
    if version == 0:
        _create_first_tables(connection)
    if version != STATE_DB.version:
        STATE_DB.migrate(connection, version or 1)
        connection.execute(f"PRAGMA user_version = {STATE_DB.version}")


def check(connection: sqlite3.Connection, path: Path) -> None:
    """Raises FormatError for a later release's file, and sqlite3.Error for any other fault."""
    if (version := version_of(connection)) > STATE_DB.version:
        raise FormatError(f"{path} is from a newer release: upgrade, or remove it")
    if _has_false_write_version(path):
        raise sqlite3.DatabaseError("its header is wrong")
    if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
        raise sqlite3.DatabaseError("its pages are inconsistent")
    with contextlib.closing(sqlite3.connect(":memory:")) as model:
        if version:
            _create_first_tables(model)
            for migration in STATE_DB.migrations[: version - 1]:
                migration(model)
        expected, found = _columns(model), _columns(connection)
    tables = {table for table, _ in expected}
    if expected != {one for one in found if one[0] in tables or not version}:
        raise sqlite3.DatabaseError("its tables are not those of its version")


def is_damage(error: Exception, path: Path) -> bool:
    """As opposed to a disk that is full, read-only, busy or failing."""
    name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
    return _has_false_write_version(path) if name == "READONLY" else not name.startswith(_TROUBLES)


def _has_false_write_version(path: Path) -> bool:
    """SQLite takes such a header for that of a file which may be read but not written."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(19)[18:] > b"\2"
    return False


def _create_first_tables(connection: sqlite3.Connection) -> None:
    for table in _FIRST_TABLES:
        connection.execute(f"CREATE TABLE {table}")


def _columns(connection: sqlite3.Connection) -> set[tuple[str, str]]:
    query = (
        "SELECT tables.name, columns.name FROM sqlite_master AS tables,"
        " pragma_table_info(tables.name) AS columns WHERE tables.type = 'table'"
    )
    return set(connection.execute(query))

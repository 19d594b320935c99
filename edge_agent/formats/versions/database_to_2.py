"""From version 1 to version 2 of `state.db`."""

from typing import Any

_STEPS = (
    # With no primary key, a stream's new record can be written before its old one is freed.
    "ALTER TABLE streams RENAME TO earlier_streams",
    "CREATE TABLE streams (name TEXT, summary BLOB, data BLOB)",
    "INSERT INTO streams (name, data) SELECT name, data FROM earlier_streams",
    "DROP TABLE earlier_streams",
    "CREATE INDEX streams_by_name ON streams (name)",
    "CREATE TABLE past_events"
    " (id TEXT, stream TEXT, time_s REAL, kept_s REAL, payload BLOB, crc INTEGER)",
    "CREATE INDEX past_events_by_stream ON past_events (stream, time_s)",
)


def database(connection: Any) -> None:
    for step in _STEPS:
        connection.execute(step)

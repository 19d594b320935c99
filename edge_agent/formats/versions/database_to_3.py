"""From version 2 to version 3 of `state.db`. The tables stay as they are.

Version 2 left the events that version 1 had queued with no severity, and out of the history.
"""

import json
import time
import zlib
from datetime import datetime
from typing import Any

Map = dict[str, Any]


def database(connection: Any) -> None:
    columns = ", ".join(f"CAST({name} AS BLOB)" for name in ("id", "topic", "payload"))
    rows = connection.execute(f"SELECT rowid, {columns}, crc FROM outbox ORDER BY rowid").fetchall()
    now_s, past = time.time(), []
    for rowid, event_id, topic, payload, crc in rows:
        # A damaged row must not get a new checksum. The store drops it.
        if None in (event_id, topic, payload) or _crc(event_id, topic, payload) != crc:
            continue
        if (event := _completed(payload)) is None:
            continue
        payload, stream = json.dumps(event).encode(), event["stream"]
        connection.execute(
            "UPDATE outbox SET payload = ?, crc = ? WHERE rowid = ?",
            (payload, _crc(event_id, topic, payload), rowid),
        )
        time_s = datetime.fromisoformat(event["time"]).timestamp() if event["time"] else now_s
        crc = _crc(event_id, stream.encode(), payload)
        past.append((event_id.decode(), stream, time_s, now_s, payload, crc))
    if past:
        _put_first(connection, past)


def _completed(payload: bytes) -> Map | None:
    """An event of version 1 with the fields that version 2 requires. None for any other."""
    try:
        event = json.loads(payload)
        if "severity" in event or not {"id", "event", "stream", "time"} <= event.keys():
            return None
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None
    event["severity"] = "info" if event["event"] in ("relearned", "recovered") else "warning"
    # Version 1 took each change as the new normal, so that alert belongs to no incident.
    if event["event"] == "recovered":
        event.update(incident_id=event.get("related_id", event["id"]), duration_s=None)
        event.setdefault("related_id", event["incident_id"])
    elif event["event"] not in ("change", "relearned"):
        event["incident_id"] = event["id"]
    return event


def _put_first(connection: Any, past: list[tuple[Any, ...]]) -> None:
    """The history is in the order of its rowids, and these are older than all that it holds."""
    # In two steps, as no two rows may share a rowid on the way.
    connection.execute("UPDATE past_events SET rowid = -rowid")
    connection.execute("UPDATE past_events SET rowid = ? - rowid", (len(past),))
    connection.executemany(
        "INSERT INTO past_events (rowid, id, stream, time_s, kept_s, payload, crc)"
        " VALUES (?, ?, ?, ?, ?, ?, ?)",
        [(rowid, *row) for rowid, row in enumerate(past, 1)],
    )


def _crc(*parts: bytes) -> int:
    return zlib.crc32(b"\0".join(parts))

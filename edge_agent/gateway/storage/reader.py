"""Reads a state folder for `status`, `history`, `export` and the page. It writes nothing there.

It works beside a running agent, and holds a lock on `state.db` only for one short query at a time.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from edge_agent import clock
from edge_agent.errors import FormatError, InputError
from edge_agent.formats.migrations import STATE_DB
from edge_agent.gateway import live
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.storage import chunks, database, journal
from edge_agent.gateway.storage.chunks import Chunk
from edge_agent.gateway.storage.closings import Closing
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.gateway.storage.shelves import DiskShelf, drawer_of
from edge_agent.gateway.storage.unwatched import UnwatchedDevice, read_unwatched
from edge_agent.monitor.incident import RANK, Event

Summary = dict[str, Any]

_EVENTS_IN_A_QUERY = 200
_OLDEST_READABLE = 2  # The first version of the file with the tables that are read here.
_SUMMARY_KEYS = {"stream", "state", "incidents", "channels", "clock_offset_s", "as_of"}


@dataclass
class Overview:
    """`streams` has those with the gravest open incidents first.

    `fresh` are the packed readings that are not kept yet, if one stream was asked. `input_faults`
    are by the `section` of a stream. `was_killed` is of a stopped agent, and `crash` of the run
    before a running one.
    """

    agent: Literal["running", "stopped", "not answering"]
    streams: list[Summary]
    queued_events: int
    gateway: str | None = None
    broker: str | None = None
    broker_fault: str | None = None
    input_faults: dict[str, str] = field(default_factory=dict)
    disk_fault: str | None = None
    was_killed: bool = False
    crash: dict[str, float] | None = None
    unwatched: list[UnwatchedDevice] = field(default_factory=list)
    receivers: list[dict[str, Any]] = field(default_factory=list)
    heartbeat_fault: str | None = None
    fresh: dict[str, bytes | None] = field(default_factory=dict)


def concerns(summary: Summary) -> list[Summary]:
    """Its open incidents, and in their form an alert from a release that kept no incidents."""
    alert = summary.get("last_alert")
    if not alert or "incident_id" in alert:
        return summary["incidents"]
    inherited: Summary = {key: alert[key] for key in ("id", "event", "severity")} | {
        "since": alert["onset_time"],
        "message": f"{alert['message']}; unanswered since before the upgrade",
        "channels": [],
    }
    return [inherited, *summary["incidents"]]


def gravity(summary: Summary) -> int:
    """The rank of its gravest concern, or -1."""
    return max((RANK[one["severity"]] for one in concerns(summary)), default=-1)


def now_of(summary: Summary) -> float:
    """The time by the stream's own clock, which for an old recording is long ago."""
    return time.time() + summary["clock_offset_s"]


def age_s(summary: Summary) -> float | None:
    """Of its last reading, if it has had one."""
    return max(now_of(summary) - _last_s(summary), 0) if summary["last_reading"] else None


def _last_s(summary: Summary) -> float:
    stamp = summary["last_reading"]
    return datetime.fromisoformat(stamp).timestamp() if stamp else -math.inf


def _note_latest(summary: Summary, chunk: Chunk, written_s: float) -> None:
    if (time_s := float(chunk.times[-1])) >= _last_s(summary) - 0.001:
        # It had arrived when it was written, whatever the device's clock has done since the save.
        summary["clock_offset_s"] = max(summary["clock_offset_s"], time_s - written_s)
        summary["last_reading"] = clock.timestamp(time_s)
        summary["readings"] = max(summary["readings"], chunk.first_index + len(chunk.times))
        values = chunk.values_of(tuple(one["name"] for one in summary["channels"]))[-1]
        for channel, value in zip(summary["channels"], values.tolist(), strict=True):
            channel["latest"] = value if math.isfinite(value) else None


class StateReader:
    """Every method raises InputError if the folder cannot be read."""

    def __init__(self, folder: Path) -> None:
        try:
            os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        except OSError as error:
            hint = ": try it with sudo" * isinstance(error, PermissionError)
            raise InputError(
                f"cannot read the state folder {folder}: {error.strerror}{hint}"
            ) from None
        self.folder = folder
        self._shelf = DiskShelf(folder)
        self._throttle = Throttle()

    def overview(self, stream: str | None = None) -> Overview:
        """From the running agent, or else as it was last saved."""
        try:
            answer = live.ask(self.folder, stream)
        except live.AgentTimeout:
            found = self._saved("not answering", stream)
        else:
            found = Overview("running", **answer) if answer else self._saved("stopped", stream)
        found.streams.sort(key=lambda one: (-gravity(one), one["stream"]))
        return found

    def events(self, stream: str | None = None, newest_first: bool = False) -> Iterator[Event]:
        """In the order in which they were raised, or its reverse."""
        return (one for one in self.past(stream, newest_first) if not isinstance(one, Closing))

    def past(self, stream: str | None, newest_first: bool) -> Iterator[Event | Closing]:
        """The events, and between them the closings that raised none."""
        beyond, order = ("<", "DESC") if newest_first else (">", "ASC")
        query = (
            "SELECT rowid, CAST(id AS BLOB), CAST(stream AS BLOB), CAST(payload AS BLOB), crc"
            f" FROM past_events WHERE rowid {beyond} :last {'AND stream = :stream' * bool(stream)}"
            f" ORDER BY rowid {order} LIMIT {_EVENTS_IN_A_QUERY}"
        )
        last = 2**62 if newest_first else -1
        while rows := self._query(query, last=last, stream=stream):
            last = rows[-1][0]
            for _, *texts, crc in rows:
                if None not in texts and database.crc_of(*texts) == crc:
                    record = json.loads(texts[-1])
                    yield Closing.in_record(record) or record
                else:
                    self._throttle.warn("event", "passing over a past event that is damaged")

    def bundle_bytes(self, stream: str) -> bytes | None:
        """A stream's record holds only a bundle of its own, and not one from the config."""
        with contextlib.suppress(live.AgentTimeout):
            if data := live.ask_for_bundle(self.folder, stream):
                return data
        query = "SELECT CAST(data AS BLOB) FROM streams WHERE name = :stream"
        for (record,) in self._query(query, stream=stream):
            with contextlib.suppress(FormatError):
                return SavedStream.from_bytes(record or b"").own_bundle
        return None

    def readings(
        self,
        stream: str,
        fresh: list[bytes | None],
        first_s: float = -math.inf,
        last_s: float = math.inf,
    ) -> Iterator[Chunk]:
        """Those within these times, day by day, and then those of `fresh` that are not kept yet."""
        ends: dict[chunks.ChunkOrigin, int] = {}
        for data, is_fresh in self._packed(stream, fresh, first_s, last_s):
            try:
                chunk, header = chunks.decode(data), chunks.header_of(data)
            except FormatError:
                self._throttle.warn("readings", f"{stream}: passing over damaged readings", stream)
                continue
            assert header is not None
            rows = (chunk.times >= first_s) & (chunk.times <= last_s)
            end = ends.get(header.origin, 0)
            if is_fresh:
                rows[: max(end - chunk.first_index, 0)] = False
            ends[header.origin] = max(end, chunk.first_index + header.rows)
            if rows.all():
                yield chunk
            elif rows.any():
                yield chunk._replace(values=chunk.values[rows], times=chunk.times[rows])

    def _packed(
        self, stream: str, fresh: list[bytes | None], first_s: float, last_s: float
    ) -> Iterator[tuple[bytes, bool]]:
        try:
            for segment in sorted(self._shelf.segments(drawer_of(stream))):
                if segment.end_s >= first_s and segment.start_s <= last_s:
                    with contextlib.suppress(FileNotFoundError), self._shelf.open(segment) as file:
                        for place in chunks.places(file):
                            yield place.read(file) if place else b"", False
        except OSError as error:
            raise InputError(f"cannot read the kept readings of {stream!r}: {error}") from None
        yield from ((data, True) for data in fresh if data)

    def _saved(self, agent: Literal["stopped", "not answering"], stream: str | None) -> Overview:
        query = f"SELECT name, summary FROM streams {'WHERE name = :stream' * bool(stream)}"
        streams = []
        for name, text in self._query(query, stream=stream):
            try:
                summary = json.loads(text or "{}")
                is_whole = summary.keys() >= _SUMMARY_KEYS
            except (ValueError, TypeError, AttributeError):
                is_whole = False
            if is_whole:
                streams.append(summary)
            else:
                message = f"passing over {name!r}, which shows once the agent has saved it again"
                self._throttle.warn("summary", message, str(name))
        counts = self._query(
            "SELECT count(*) FROM outbox WHERE instr(topic, :mark) != 1", mark=database.FOR_RECEIVER
        )
        unwatched = [] if stream else read_unwatched(self.folder)
        found = Overview(agent, streams, counts[0][0] if counts else 0, unwatched=unwatched)
        found.gateway = next((one["gateway"] for one in streams if "gateway" in one), None)
        if live.is_left_over(self.folder):
            found.was_killed = agent == "stopped"
            self._catch_up(found, stream)
        return found

    def _catch_up(self, overview: Overview, stream: str | None) -> None:
        """Readings are written more often than the summaries, which may be hours older."""
        by_name = {one["stream"]: one for one in overview.streams}
        for name, summary in by_name.items():
            with contextlib.suppress(OSError, FormatError):
                if last := self._last_kept(name):
                    _note_latest(summary, *last)
        written_s = time.time()
        with contextlib.suppress(OSError):
            written_s = (self.folder / journal.FILE_NAME).stat().st_mtime
        for name, chunk, origin in journal.last_batches(self.folder, stream):
            if name in by_name:
                _note_latest(by_name[name], chunk, written_s)
            if stream:
                overview.fresh["unwritten"] = chunks.encode(chunk, origin)

    def _last_kept(self, stream: str) -> tuple[Chunk, float] | None:
        """Its last chunk, and when that was written."""
        if not (segments := self._shelf.segments(drawer_of(stream))):
            return None
        written_s, segment = max((usage.written_s, one) for one, usage in segments.items())
        with self._shelf.open(segment) as file:
            places = list(filter(None, chunks.places(file)))
            return (chunks.decode(places[-1].read(file)), written_s) if places else None

    def _query(self, query: str, **arguments: object) -> list[Any]:
        path = self.folder / database.FILE_NAME
        if not path.exists():
            return []
        try:
            address = f"{path.resolve().as_uri()}?mode=ro"
            with contextlib.closing(sqlite3.connect(address, uri=True)) as connection:
                version = database.version_of(connection)
                if version > STATE_DB.version:
                    raise InputError(f"{path} is from a newer release: upgrade")
                if 0 < version < _OLDEST_READABLE:
                    raise InputError(f"{path} is from an earlier release: start the agent once")
                return connection.execute(query, arguments).fetchall() if version else []
        except database.SQL_ERRORS as error:
            is_unfinished = getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY_ROLLBACK"
            mendable = is_unfinished or database.is_damage(error, path)
            hint = ". The agent mends it when it next starts" * mendable
            raise InputError(f"cannot read {path}: {error}{hint}") from None

"""The record that the store keeps of a stream: the Monitor's state, and what the edges add."""

from __future__ import annotations

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from edge_agent.formats import codec
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import STREAM_STATE
from edge_agent.monitor.incident import RANK
from edge_agent.monitor.saved import Watched
from edge_agent.parsing.stream.field_watch import FieldState
from edge_agent.stored import bounded, optional, stored
from edge_agent.transforms.waveform import Waveform

_EVENT_FIELDS = {"id": str, "event": str, "message": str, "index": int, "onset_index": int}


@dataclass
class RecorderState:
    """`series` and `run` mark its kept readings. The offset is the stream's clock less ours."""

    series: int = bounded("series", 0, 2**32 - 1)
    run: int = bounded("run", 0, 2**32 - 1)
    clock_offset_s: float = bounded("clock_offset_s", -1e12, 1e12)


@dataclass
class RefitState:
    """`age_s` is the time that its readings have covered since the one at `learn_from`.

    The next refit is due at that age `due_s`.
    """

    age_s: float = bounded("age_s", 0, 1e15, default=0.0)
    last_time_s: float | None = bounded("last_time_s", -1e12, 1e12, default=None)
    due_s: float = bounded("due_s", 0, 1e16, default=86400.0)
    learn_from: int = bounded("learn_from", 0, 2**53, default=0)
    refits: int = bounded("refits", 0, 2**53, default=0)


@dataclass(frozen=True)
class Deployment:
    """What `deploy` has done to the stream, and how its last update was answered.

    `previous` is the bundle for an undo, and `was_deployed` says where that one came from.
    `fields` are those that its earlier bundles read, which a later one may read again.
    """

    is_deployed: bool = stored("is_deployed", default=False)
    previous: bytes | None = stored("previous", default=None)
    was_deployed: bool = stored("was_deployed", default=False)
    fields: tuple[str, ...] = stored("fields", default=())
    last_id: str | None = stored("last_id", default=None)
    last_error: str | None = stored("last_error", default=None)
    last_notes: tuple[str, ...] = stored("last_notes", default=())


@dataclass(frozen=True)
class HeldMessage:
    """One of the first messages of a stream whose channels are still provisional."""

    payload: bytes = stored("payload")
    arrival_s: float = optional("arrival_s", -1e12, 1e12)
    channel: str | None = stored("channel")


@dataclass(frozen=True)
class SavedStream:
    """`model_source` is the given bundle's checksum, or the settings of the first fit."""

    section: str = stored("section")
    device: str = stored("device")
    model_source: str = stored("basis")
    channels: tuple[str, ...] = stored("channels")
    time_column: str | None = stored("time_column")
    header: str | None = stored("header")
    fields: FieldState = stored("fields")
    waveform: Waveform | None = stored("waveform")
    held: tuple[HeldMessage, ...] = stored("held")
    own_bundle: bytes | None = stored("own_bundle")
    monitor: bytes | None = stored("monitor")
    waiting_values: bytes = stored("waiting_values")
    waiting_times: bytes = stored("waiting_times")
    next_index: int = bounded("next_index", 0, 2**52)  # Of the first waiting reading.
    tested: int = bounded("tested", 0, 2**53)  # Waiting readings that the limits have seen.
    watched: Watched = stored("watched")  # Readable with any bundle, or none.
    recorder: RecorderState = stored("recorder")
    refits: RefitState = stored("refits")
    deployment: Deployment = stored("deployment")
    alerts: tuple[str, ...] = stored("alerts")  # The unanswered ones, as JSON.
    withheld: tuple[str, ...] = stored("withheld")  # Events that wait for the end of a mute.
    muted_until: float = stored("muted_until")  # Seconds since 1970.
    muted_for_s: float = bounded(
        "muted_for_s", 0, 1e12
    )  # What was left, in case the clock is wrong after boot.
    skipped: int = bounded("skipped", 0, 2**53)
    shed: int = bounded("shed", 0, 2**53)

    def __post_init__(self) -> None:
        width, times = len(self.channels), len(self.waiting_times)
        if width > MAX_CHANNELS or (times and not width):
            raise ValueError("its channels")
        if times % 8 or len(self.waiting_values) != times * width:
            raise ValueError("its waiting readings")
        if self.tested > times // 8:
            raise ValueError("its count of tested readings")
        if not all(map(_is_event, (*self.alerts, *self.withheld))):
            raise ValueError("its alerts")

    def to_bytes(self) -> bytes:
        return seal(STREAM_STATE, codec.encode(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises FormatError."""
        body, version, _ = unseal(STREAM_STATE, data)
        STREAM_STATE.migrate(body, version)
        return codec.decode(cls, body, 0)


def _is_event(text: str) -> bool:
    """Whether it has the fields that the agent reads."""
    try:
        event = json.loads(text)
        if event["onset_time"] is not None:
            datetime.fromisoformat(event["onset_time"])
        return (
            event["severity"] in RANK
            and type(event.get("incident_id", "")) is str
            and all(type(event[key]) is kind for key, kind in _EVENT_FIELDS.items())
        )
    except (KeyError, TypeError, RecursionError):
        return False

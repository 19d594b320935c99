"""The record that the store keeps of a stream: the Monitor's state, and what the edges add."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Self

from edge_agent.formats import codec
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import STREAM_STATE
from edge_agent.stored import bounded, stored


@dataclass(frozen=True)
class SavedStream:
    """`model_source` is the given bundle's checksum, or the settings of the first fit."""

    section: str = stored("section")
    device: str = stored("device")
    model_source: str = stored("basis")
    channels: tuple[str, ...] = stored("channels")
    time_column: str | None = stored("time_column")
    header: str | None = stored("header")
    own_bundle: bytes | None = stored("own_bundle")
    monitor: bytes | None = stored("monitor")
    waiting_values: bytes = stored("waiting_values")
    waiting_times: bytes = stored("waiting_times")
    alerts: tuple[str, ...] = stored("alerts")  # The unanswered ones, as JSON.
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
        if not all(map(_is_json_object, self.alerts)):
            raise ValueError("its alerts")

    def to_bytes(self) -> bytes:
        return seal(STREAM_STATE, codec.encode(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises FormatError."""
        body, version, _ = unseal(STREAM_STATE, data)
        STREAM_STATE.migrate(body, version)
        return codec.decode(cls, body, 0)


def _is_json_object(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except RecursionError:
        return False

"""Which stream gives way to a new device when there are `max_streams` already."""

from __future__ import annotations

import time
from collections.abc import Iterable

from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.sources.routing import Address

_PASSING = 2  # A topic with no more readings than this has not shown itself to be a device.
_GONE_AFTER_S = 7 * 86400.0
_MOST_REMEMBERED = 4096
_SEARCH_EVERY_S = 0.2


class Admission:
    """A newcomer must send more than a passing topic does, so those cannot displace each other."""

    def __init__(self) -> None:
        self._knocks: dict[Address, tuple[int, float]] = {}  # Its messages, and since when.
        self._search_at = 0.0

    def displaced(
        self, newcomer: Address, messages: int, streams: Iterable[Stream]
    ) -> Stream | None:
        now = time.monotonic()
        count, since = self._knocks.pop(newcomer, (0, now))
        if count + messages > _PASSING and now >= self._search_at:
            gone = [one for one in streams if one.device and _is_gone(one, since)]
            if gone:
                return min(gone, key=lambda one: (one.received, one.reader.heard_at))
            self._search_at = now + _SEARCH_EVERY_S  # It visits every stream.
        self._knocks[newcomer] = count + messages, since
        if len(self._knocks) > _MOST_REMEMBERED:
            del self._knocks[next(iter(self._knocks))]
        return None


def _is_gone(stream: Stream, since: float) -> bool:
    if stream.is_behind or stream.reader.heard_at > since:
        return False
    if stream.received <= _PASSING:
        return True
    silence = stream.watches.silence.active
    if silence is None or silence.severity == "info":
        return False
    # One that has learned something may only have a flat battery.
    is_young = stream.received < stream.section.first_fit.readings
    # The incident goes by the device's clock. Unlike `heard_at`, it outlasts a restart.
    silent_s = time.time() + stream.recorder.state.clock_offset_s - silence.since.time_s
    return is_young or max(time.monotonic() - stream.reader.heard_at, silent_s) > _GONE_AFTER_S

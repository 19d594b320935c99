"""What `status` and the page know of a stream. It is saved with it, and given to those who ask."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

from edge_agent import clock
from edge_agent.gateway.logs import describe_error
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.chunks import Chunk, ChunkOrigin
from edge_agent.monitor.band import Band, normal_bands
from edge_agent.monitor.incident import rounded

_READINGS_FOR_THE_PACE = 32


def summary_of(stream: Stream) -> dict[str, Any]:
    """The stream's state, with its channels' latest values and normal bands."""
    bundle = stream.bundle
    names, latest = stream.intake.channels, _latest(stream, 1)
    values = latest.values[-1].tolist() if latest else [math.nan] * len(names)
    units = dict(zip(names, stream.intake.units, strict=False)) | dict(stream.section.units)
    bands: Sequence[Band | None] = [None] * len(names)
    try:
        bands = normal_bands(bundle) if bundle else bands
    except Exception as error:  # A plot without its band is no reason to stop watching.
        stream.warn("band", f"internal error: {describe_error(error)}")
    status, offset_s = stream.status(), stream.recorder.state.clock_offset_s
    if latest:  # The recorder has not seen the readings that wait to be tested.
        offset_s = max(offset_s, float(latest.times[-1]) - time.time())
    return {
        "gateway": stream.watches.events.gateway,
        "section": stream.section.name,
        "stream": stream.name,
        "title": stream.section.title_of(stream.device),
        **status,
        "learning": _learning(stream) if status["progress"] < 1 else None,
        "limits": [str(one.limit) for one in stream.watches.limits.states],
        "timed_alerts": [
            {key: alert.get(key) for key in ("incident_id", "time", "onset_time")} | entry
            for alert in stream.alerts.standing
            for entry in alert.get("channels", ())
            if entry.get("kind") in ("run", "pause")
        ],
        "channels": [
            {
                "name": name,
                "unit": units.get(name) or None,
                "latest": rounded(value) if math.isfinite(value) else None,
                "normal": band and list(map(rounded, band)),
            }
            for name, value, band in zip(names, values, bands, strict=True)
        ],
        "missing": list(bundle.missing if bundle else stream.section.first_fit.missing),
        "time_column": stream.intake.time_column,
        "last_reading": clock.timestamp(float(latest.times[-1])) if latest else None,
        "clock_offset_s": round(offset_s, 3),
        "as_of": clock.timestamp(time.time()),
    }


def fresh_readings(stream: Stream) -> dict[str, bytes | None]:
    """As chunks: those that wait to be kept, and the latest, which a fast stream may not keep."""
    found = {"unwritten": stream.recorder.unwritten(), "latest": _latest(stream, 1024)}
    origin = ChunkOrigin(stream.recorder.state.series, stream.recorder.state.run)
    return {key: chunk and chunks.encode(chunk, origin) for key, chunk in found.items()}


def _learning(stream: Stream) -> dict[str, Any]:
    """`left_s` goes by the pace of its latest readings."""
    kind, left = "coarse" if stream.bundle else "first", stream.readings_to_learn
    if (until_refit := stream.watches.readings_until_refit) is not None:
        kind, left = "again", until_refit
    latest, left_s = _latest(stream, _READINGS_FOR_THE_PACE), None
    if latest and (span_s := float(latest.times[-1] - latest.times[0])) > 0:
        left_s = round(left * span_s / (len(latest.times) - 1))
    return {"kind": kind, "readings_left": left, "left_s": left_s}


def _latest(stream: Stream, count: int) -> Chunk | None:
    channels, waiting = stream.intake.channels, len(stream.backlog)
    if waiting:
        start = max(waiting - count, 0)
        return Chunk(channels, stream.next_index + start, *stream.backlog.peek(count, start))
    if stream.bundle:
        values, times = stream.watches.history.since(stream.next_index - count)
        if len(times):
            return Chunk(channels, stream.next_index - len(times), values, times)
    return None

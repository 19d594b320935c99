"""Notes the readings of incidents that nobody has accepted, so that no refit learns them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from edge_agent.gateway.storage.saved_stream import Doubt, GrowthState
from edge_agent.monitor.events import Event
from edge_agent.refitting.sample import Cause

_MOST_DOUBTS = 256
_BEFORE_ONSET = 8  # Readings. An onset is only an estimate.


def note_events(state: GrowthState, events: Iterable[Event]) -> None:
    for event in events:
        known = {doubt.incident_id: doubt for doubt in state.doubts}
        doubt = known.get(event.get("incident_id", ""))
        names = [channel["name"] for channel in event["channels"]]
        # A sensor's fault is `info` if another event has told of it, and is a fault all the same.
        is_fault = event["severity"] != "info" or event["event"] in ("stuck", "silent")
        if doubt and event["event"] == "recovered":
            doubt = replace(doubt, last=event["index"])
        elif doubt:
            doubt = replace(doubt, channels=tuple(dict.fromkeys([*doubt.channels, *names])))
        elif names and is_fault:
            first = max(event["onset_index"] - _BEFORE_ONSET, 0)
            channels, cause = tuple(dict.fromkeys(names)), _cause(event)
            doubt = Doubt(event["incident_id"], channels, cause, state.age_s, first, None)
        else:
            continue
        state.doubts = _bounded([*(known | {doubt.incident_id: doubt}).values()])


def note_closed(state: GrowthState, open_ids: Collection[str], index: int) -> None:
    """End the doubts whose incident has closed with no event."""
    state.doubts = tuple(
        replace(one, last=index) if one.last is None and one.incident_id not in open_ids else one
        for one in state.doubts
    )


def note_accepted(state: GrowthState, ids: Collection[str], channels: tuple[str, ...]) -> None:
    names = {name for one in state.doubts if one.incident_id in ids for name in one.channels}
    marked = {at for at, name in enumerate(channels) if name in names}
    state.accepted = tuple(sorted({*state.accepted, *marked}))
    state.doubts = tuple(one for one in state.doubts if one.incident_id not in ids)


def _cause(event: Event) -> Cause:
    if event["event"] != "change":
        return "sensor"
    return "limit" if event["channels"][0]["kind"] == "limit" else "change"


def _bounded(doubts: list[Doubt]) -> tuple[Doubt, ...]:
    """Beyond the bound the two oldest that have ended become one, which leaves out more."""
    ended = [one for one in doubts if one.last is not None]
    if len(doubts) > _MOST_DOUBTS and len(ended) > 1:
        older, newer = ended[:2]
        channels = tuple(dict.fromkeys(older.channels + newer.channels))
        first, last = min(older.first, newer.first), max(older.last or 0, newer.last or 0)
        doubts[doubts.index(newer)] = replace(newer, channels=channels, first=first, last=last)
        doubts.remove(older)
    return tuple(doubts[-2 * _MOST_DOUBTS :])

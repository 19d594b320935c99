"""Version 3's incidents and labels, as both a Monitor's state and a stream's record hold them."""

import math
from typing import Any

Map = dict[str, Any]


def moment(reading: int, time_s: float | None) -> Map:
    return {"reading": reading, "time_s": math.nan if time_s is None else float(time_s)}


def label(topic: str, subject: str, start: Map, end: Map | None, **fields: Any) -> Map:
    return {
        "id": "",
        "topic": topic,
        "subject": subject,
        "channels": [],
        "start": start,
        "end": end,
        "is_normal": fields.get("author", "agent") != "agent",
        "author": "agent",
        "changes": [],
        "count": 1,
        "readings": None,
        "seconds": 0.0,
        "notified_at": start["reading"],
        **fields,
    }


def label_of(old: Map, topic: str, subject: str, end: Map | None, **fields: Any) -> Map:
    """For an incident of version 2."""
    start = moment(**old["onset"])
    return label(topic, subject, start, end, id=old["id"], notified_at=old["told_at"], **fields)


def answer_to(old: Map, is_tolerated: bool) -> Map:
    """A label's fields for a sensor's or the link's incident. Version 2 did not keep the verb."""
    if not old["dismissed"]:
        return {}
    return {"author": "false-alarm" if is_tolerated else "accept", "is_normal": is_tolerated}


def add_open(watched: Map, old: Map, topic: str, subject: str, channels: list[str]) -> Map:
    onset = moment(**old["onset"])
    incident = {
        **{key: old[key] for key in ("id", "severity", "message")},
        "topic": topic,
        "subject": subject,
        **dict.fromkeys(("onset", "since", "notified"), onset),
        "state": "active",
        "is_flapping": False,
        "is_owed": False,
        "is_answered": old["dismissed"],
    }
    watched["incidents"]["open"].append(incident)
    if old["severity"] != "info":
        answer = answer_to(old, is_tolerated=False)
        add_label(watched, label_of(old, topic, subject, None, channels=channels, **answer))
    return incident


def add_label(watched: Map, new: Map) -> None:
    watched["incidents"]["labels"]["log"].append(new)


def watched(silence: Map, limits: list[Map], changes: int) -> Map:
    """With the incidents of the link and of the limits."""
    new = {"incidents": {"open": [], "labels": {"log": []}}, "limits": limits, "changes": changes}
    _silence(new, silence)
    for state in limits:
        incident, limit = state.pop("incident"), state["limit"]
        state["run_start"], state["is_crossed"] = moment(**state["run_start"]), bool(incident)
        state["last_time_s"] = moment(0, state["last_time_s"])["time_s"]
        state["recent_times"] = []
        if incident:
            add_open(new, incident, "limit", _text_of(limit), [limit["channel"]])
    return new


def _silence(new: Map, old: Map) -> None:
    incident, latest, latest_s = old["incident"], old["latest"], old["latest_s"]
    is_over = latest and not (incident and incident["id"] == latest["id"])
    for pause in old["pauses"]:
        if not (is_over and pause["length_s"] == latest_s):
            span = moment(0, pause["ended_s"] - pause["length_s"]), moment(0, pause["ended_s"])
            add_label(new, label("link", "", *span, seconds=pause["length_s"]))
    if old["pardoned_s"]:
        span = moment(0, 0.0), moment(0, 0.0)
        add_label(new, label("link", "", *span, seconds=old["pardoned_s"], author="false-alarm"))
    if is_over:
        end = moment(**latest["onset"])
        end["time_s"] += latest_s
        answer = answer_to(latest, 0 < latest_s <= old["pardoned_s"])
        add_label(new, label_of(latest, "link", "", end, seconds=latest_s, **answer))
    if incident:
        if old["last_time_s"] is not None:
            incident["onset"] = {**incident["onset"], "time_s": old["last_time_s"]}
        added = add_open(new, incident, "link", "", [])
        added["notified"] = {**added["onset"], "time_s": added["onset"]["time_s"] + latest_s}


def _text_of(limit: Map) -> str:
    for_s = limit["for_s"]
    delay = f" for {for_s:.12g}s" if for_s else ""
    for unit, seconds in (("m", 60), ("h", 3600), ("d", 86400)):
        if for_s and for_s % seconds == 0:
            delay = f" for {for_s / seconds:.12g}{unit}"
    return f"{limit['channel']}{limit['operator']}{limit['value']:.12g}{delay}"

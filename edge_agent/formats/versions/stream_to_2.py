"""From version 1 to version 2 of a stream's record."""

import json
from datetime import datetime
from typing import Any

Map = dict[str, Any]


def stream_state(content: Map) -> None:
    try:
        alerts = [json.loads(text) for text in content["alerts"]]
    except RecursionError as error:
        raise ValueError("an alert is nested too deeply") from error
    for alert in alerts:
        alert["severity"] = "warning"
        # Version 1 took each change as the new normal, so that alert belongs to no incident.
        if alert["event"] != "change":
            alert["incident_id"] = alert["id"]
    silences = [one for one in alerts if one["event"] == "silent" and not one["channels"]]
    incident = _incident(silences[-1]) if silences else None
    silence: Map = {
        "incident": incident,
        "latest": incident,
        "latest_s": 0.0,
        "pauses": [],
        "pardoned_s": 0.0,
        "last_time_s": None,
    }
    content["watches"] = {"silence": silence, "limits": [], "tested": 0, "crossings": 0}
    content["recorder"] = {"series": 0, "run": 0, "clock_offset_s": 0.0}
    content["growth"] = {
        "age_s": 0.0,
        "last_time_s": None,
        "fitted_s": 0.0,
        "due_s": 86400.0,
        "due_index": None,
        "learn_from": 0,
        "doubts": [],
        "accepted": [],
        "refits": 0,
    }
    content["deployment"] = {
        **dict.fromkeys(("is_deployed", "was_deployed"), False),
        **dict.fromkeys(("previous", "last_id", "last_error")),
        "fields": [],
        "last_notes": [],
    }
    content.update(alerts=list(map(json.dumps, alerts)), withheld=[], next_index=0)


def _incident(alert: Map) -> Map:
    since = alert["onset_time"]
    onset_s = None if since is None else datetime.fromisoformat(since).timestamp()
    return {
        "id": alert["id"],
        "severity": "warning",
        "onset": {"reading": alert["onset_index"], "time_s": onset_s},
        "told_at": alert["index"],
        "message": alert["message"],
        "dismissed": False,
    }

"""From version 1 to version 2 of the bundle and of a Monitor's state."""

from typing import Any

Map = dict[str, Any]


def bundle(content: Map) -> None:
    _model(content["model"], content["detector"])
    content.update(limits=[], pauses_s=[])


def monitor_state(content: Map, detector: str) -> None:
    for key in ("model", "earlier_model"):
        if content[key] is not None:
            _model(content[key], detector)
    memory = content["memory"]
    memory["phase"] = _phase(memory["learning"])
    if memory["learning"]:
        memory["learning"]["incident_id"] = None
        for moved in memory["learning"]["withheld"]:
            moved["expected"] = 0.0
    # Version 1 took each change as the new normal, so none of them is still open.
    memory["episodes"] = {"open": [], "latest": None, "closed_at": 0, "check_at": 0, "pardons": []}
    memory["left_normal"] = None
    content["limits"] = []
    content["health"]["longest_absence"] = _zeros_like(content["health"]["absences"])
    _troubles(content, memory.pop("troubles"), memory["history"]["count"])


def _zeros_like(array: Map) -> Map:
    return {**array, "data": bytes(len(array["data"]))}


def _troubles(content: Map, troubles: list[Map], readings: int) -> None:
    """An open `stuck` or `silent` becomes an incident. When it began was not kept."""
    faults, silence = [], None
    for trouble in troubles:
        incident = {
            "id": trouble["alert_id"],
            "severity": "warning",
            "onset": {"reading": max(readings - 1, 0), "time_s": None},
            "told_at": max(readings - 1, 0),
            "message": f"{trouble['trouble']} since before the upgrade",
            "dismissed": False,
        }
        if trouble["channel"] is None:
            silence = incident
        else:
            which = {"fault": trouble["trouble"], "channel": trouble["channel"]}
            faults.append({"incident": incident, **which, "length": 0, "value": None})
    content["sensor_faults"] = {"open": faults, "latest": None}
    content["silence"] = {
        "incident": silence,
        "latest": silence and dict(silence),
        "latest_s": 0.0,
        "pauses": [],
        "pardoned_s": 0.0,
        "last_time_s": content["memory"].pop("last_time_s"),
    }


def _model(model: Map, detector: str) -> None:
    """Version 1 left these constants to the code."""
    if detector == "auto":
        model["texture"]["constants"] = {
            "spread_floor": 0.25,
            "spike_floor": 0.05,
            "correlation_floor": 0.02,
            "clip": 3.0,
            "spike": 4.0,
            "glitch": 10.0,
            "peak_weight": 0.26,
            "skew_offset": 0.19,
            "spans": [4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048],
        }
    else:
        model["basis"]["scaling"]["clip"] = 30.0
    if detector == "ede":
        model["tests_in_a_window"] = 4


def _phase(learning: Map | None) -> str:
    """Version 1 kept the phase in flags of the relearning."""
    if learning is None:
        return "watching"
    watching, quiet = learning.pop("watching"), learning.pop("quiet")
    if quiet:
        return "absorbing"
    if learning["withheld"]:
        return "confirming"
    return "relearning" if watching or learning["alert_id"] else "retraining"

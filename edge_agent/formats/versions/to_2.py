"""From version 1 to version 2 of the bundle and of a Monitor's state."""

from typing import Any

Map = dict[str, Any]


def bundle(content: Map) -> None:
    _model(content["model"], content["detector"])


def monitor_state(content: Map, detector: str) -> None:
    for key in ("model", "earlier_model"):
        if content[key] is not None:
            _model(content[key], detector)
    memory = content["memory"]
    memory["phase"] = _phase(memory["learning"])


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

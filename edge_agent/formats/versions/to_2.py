"""From version 1 to version 2 of the bundle and of a Monitor's state."""

from typing import Any

import msgpack
import numpy as np

import edge_agent.formats.versions.auto_to_2 as auto_to_2

Map = dict[str, Any]


def bundle(content: Map) -> None:
    _model(content["model"], content["detector"])
    content.update(limits=[], pauses_s=[], units=[], date_order=None)


def monitor_state(content: Map, bundle_file: bytes) -> None:
    bundled = msgpack.unpackb(bundle_file)
    detector = bundled["detector"]
    if detector == "auto":
        in_use = content["model"] or bundled["model"]
        content["detector_state"] = auto_to_2.state(content["detector_state"], in_use)
    if detector == "ici":
        content["detector_state"] = {"intersection": content["detector_state"]}
    if detector in ("ici", "ici-window"):
        (features,) = content["detector_state"]["intersection"]["total"]["shape"]
        content["detector_state"]["trail"] = {
            "sums": auto_to_2.write_array(np.zeros((64, min(features, 512)))),
            "filled": 0,
        }
    for key in ("model", "earlier_model"):
        if content[key] is not None:
            _model(content[key], detector)
    memory = content["memory"]
    memory["phase"] = _phase(memory["learning"])
    if memory["learning"] and detector == "auto":
        auto_to_2.set_all_aside(content["detector_state"])
    if memory["learning"]:
        memory["learning"].update(incident_id=None, gathered=None)
        for moved in memory["learning"]["withheld"]:
            moved.update(expected=0.0, is_edge=False, predictors=[])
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
    if detector == "auto":
        return auto_to_2.model(model)
    # Version 1 left these constants to the code.
    model["basis"]["scaling"]["clip"] = 30.0
    if detector == "kl":  # Its cells went by Euclidean distance, and stay as they are.
        model["cells"]["whitening"] = auto_to_2.write_array(
            np.eye(min(model["cells"]["centres"]["shape"][1], 256))
        )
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

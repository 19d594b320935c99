"""From version 1 to version 2 of `auto`'s model and state.

Version 2 has no test of skew or of kinks, and no drift threshold that grows with time. It adds
load, range and duty cycles. A load needs a new fit, and the other two are learned on the gateway.
"""

from typing import Any

import numpy as np

Map = dict[str, Any]

_NONE = -1e33
_SKEW = 4  # The group of columns that goes. The kink was the last slot.


def model(old: Map) -> None:
    texture, baseline, drift, plan = old.pop("texture"), old["baseline"], old["drift"], old["plan"]
    memory = _read(texture["memory"])
    channels = len(memory)
    old["features"] = {
        "predictor": {
            "ar_coefficient": texture["memory"],
            "wanders": write_array(memory == 1),
            "bursty": write_array(np.zeros(channels, bool)),
            "noise_gain": texture["noise"],
            "deviation": texture["surprise"],
        },
        "layout": {"channels": channels, "pairs": texture["pairs"]},
        "coverage": old.pop("coverage"),
        "constants": {
            "spread_floor": 0.25,
            "glitch_floor": 0.05,
            "correlation_floor": 0.02,
            "clip": 3.0,
            "spike": 4.0,
            "glitch": 10.0,
            "peak_weight": 0.26,
            "spans": [4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048],
        },
    }
    del plan["flicker"], drift["growth"]
    for owner, key in ((plan, "normal"), (plan, "least"), (old, "tallies")):
        owner[key] = write_array(_without_skew(owner[key], channels, -2)[..., :-1])
    for key in ("anchor", "band"):
        drift[key] = write_array(_without_skew(drift[key], channels))
    terms = np.zeros((0, 3))
    old["load"] = {
        "followers": write_array(np.zeros(0, np.int64)),
        "drivers": write_array(terms.astype(np.int64)),
        "middles": write_array(terms),
        "gains": write_array(terms),
        "weights": write_array(np.zeros((0, 3, 3))),
    }
    old["range"] = {
        "ends": write_array(np.full((2, channels), _NONE)),
        "days": 0.0,
        "margin": 0.27,
        "least_margin": write_array(np.minimum(3 * _read(baseline["noise"]).max(axis=1), -_NONE)),
        "needed_days": 7.0,  # So that it has seen a weekend.
    }
    old["switches"] = _switches(old)


def state(old: Map, in_use: Map) -> Map:
    """`in_use` is its model, still in version 1."""
    channels, tracker = len(_read(old["settling"])), old["tracker"]
    tracker["averages"] = write_array(_without_skew(tracker["averages"], channels))
    tracker["recent_jumps"] = write_array(np.zeros((8, channels)))
    for key in ("tallies", "bands"):
        old[key] = write_array(_without_skew(old[key], channels, -2)[..., :-1])
    for key in ("anchor", "near_anchor_at"):
        old[key] = write_array(_without_skew(old[key], channels))
    # The drift thresholds start from where they had grown to.
    age = old["clock"] - _without_skew(old.pop("anchored_at"), channels)
    grown = np.sqrt(1 + _without_skew(in_use["drift"]["growth"], channels) * np.maximum(age, 0))
    old["widening"] = write_array(np.column_stack([np.ones((len(age), 8)), np.minimum(grown, 1e6)]))
    alarms = {key: old.pop(key) for key in ("strikes", "changed_at", "last_step", "last_change")}
    alarms["unreturned"] = write_array(np.zeros(channels))
    alarms["calibrated_at"] = write_array(np.full(channels, np.nan))
    return {
        "contrasts": old,
        "alarms": alarms,
        "range": {
            "seen": write_array(np.full((5, 2, channels), _NONE)),
            "last": write_array(np.full((2, channels), np.nan)),
            "pending_until": write_array(np.zeros(channels)),
            **dict.fromkeys(("days", "slot_from", "slot_until"), 0.0),
            **dict.fromkeys(("waited", "readings"), 0),
        },
        "switches": [_switch_state() for _ in _switches(in_use)],
    }


def set_all_aside(new: Map) -> None:
    """Version 1 relearned every channel when none was marked."""
    settling = _read(new["contrasts"]["settling"])
    new["contrasts"]["settling"] = write_array(settling if settling.any() else ~settling)


def _switches(old: Map) -> list[Map]:
    """The first channel that decides the regime is off in its lowest one."""
    deciding = np.flatnonzero(_read(old["baseline"]["telling"]))[:1].tolist()
    found = []
    for channel in deciding if old["period_s"] else ():
        centres = _read(old["baseline"]["centres"])[channel]
        low, high = centres.min(), centres.max()
        longest_gap_s = _read(old["longest_pause"])[channel] * old["period_s"]
        found.append(
            {
                "channel": channel,
                "threshold": float(low + centres[centres >= (3 * low + high) / 4].min()) / 2,
                "longest_gap_s": float(min(longest_gap_s, 1e15)),
                "quantile": 4.3,
                "normal": _no_durations(),
            }
        )
    return found


def _no_durations() -> Map:
    unknown = write_array(np.full((2, 3), np.nan))
    return {"moments": write_array(np.zeros((2, 3))), "shortest": unknown, "longest": unknown}


def _switch_state() -> Map:
    return {
        "normal": _no_durations(),
        "recent": write_array(np.full((2, 12), np.nan)),
        "began": write_array(np.zeros((2, 12))),
        "last_s": -1e15,
        **dict.fromkeys(("is_on", "is_whole"), False),
        **dict.fromkeys(("readings", "since", "contrary", "excused"), 0),
        **dict.fromkeys(("since_s", "flipped_s"), 0.0),
    }


def _without_skew(array: Map, channels: int, axis: int = -1) -> Any:
    return np.delete(_read(array), slice(_SKEW * channels, (_SKEW + 1) * channels), axis)


def _read(array: Map) -> Any:
    if array["type"] not in ("<f8", "<f4", "<i8", "|b1"):
        raise ValueError("an array has an unknown type")
    return np.frombuffer(array["data"], array["type"]).reshape(array["shape"])


def write_array(array: Any) -> Map:
    array = array.astype(array.dtype.newbyteorder("<"))
    return {"type": array.dtype.str, "shape": list(array.shape), "data": array.tobytes()}

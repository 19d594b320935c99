"""From version 2 to version 3 of the bundle and of a Monitor's state.

Accepted states, pardons and tolerated runs become labels. Episodes become incidents.
"""

import math
import re
from typing import Any

import msgpack
import numpy as np

import edge_agent.formats.versions.auto_to_2 as auto_to_2
import edge_agent.formats.versions.auto_to_3 as auto_to_3
from edge_agent.formats.versions.auto_to_3 import read
from edge_agent.formats.versions.incidents_to_3 import (
    add_label,
    add_open,
    answer_to,
    label,
    label_of,
    moment,
    watched,
)

Map = dict[str, Any]

_LONG_AGO = {"reading": 0, "time_s": 0.0}


def bundle(content: Map) -> None:
    if content["detector"] == "auto":
        content["model"] = auto_to_3.model(content["model"])
    else:
        _not_prewhitened(content["model"])
    content.update(context=[], min_change=[], own_min_change=[])
    content.update(verbatim=list(content["channels"]), decimal_steps=[])
    content["schedule"] = {"pauses": [], "end_s": 0.0}
    formulas: dict[str, Map] = {}
    for channel in content["channels"]:
        _add_formulas(channel, formulas)
    content["transforms"] = {"waveform": None, "formulas": list(formulas.values())}


def _add_formulas(channel: str, formulas: dict[str, Map]) -> None:
    """Until now a channel's name alone said how it is worked out."""
    field, _, factor = channel.partition("*10^")
    if call := re.fullmatch(r"(rate|increase|unwrapped)\((.+)\)", channel, re.S):
        function, inputs = call[1], [call[2]]
    elif field and factor[:1].isalpha():
        function, inputs = "scaled", [field, factor]
    else:
        return
    for one in inputs:
        _add_formulas(one, formulas)
    formulas.setdefault(channel, {"channel": channel, "function": function, "inputs": inputs})


def monitor_state(content: Map, bundle_file: bytes) -> None:
    bundled, memory = msgpack.unpackb(bundle_file), content.pop("memory")
    _untimed(memory)
    history, silence = memory["history"], content.pop("silence")
    times, count = read(history["times"]), history["count"]
    last_s = float(times[(count - 1) % len(times)]) if history["held"] else math.nan
    history["last_time_s"] = last_s if silence["last_time_s"] is None else silence["last_time_s"]
    now = moment(max(count - 1, 0), last_s)
    new = watched(silence, content.pop("limits"), memory["changes"])
    _sensors(content, new, bundled, now)
    _answers(memory, new, bundled, now)
    if bundled["detector"] == "auto" and bundled["version"] == 1:
        auto_to_2.model(bundled["model"])
    widths = _widths(memory, content["earlier_model"] or bundled["model"], bundled)
    deviations = _episodes(memory, new, bundled, now, widths)
    active = [one["moved"] for one in deviations if not one["is_over"]]
    faulty = {at for one in active for at in (one["channel"], one["partner"]) if at is not None}
    in_use, earlier = content["model"], content.pop("earlier_model")
    reference = earlier if faulty else in_use
    if bundled["detector"] == "auto":
        models = in_use or bundled["model"], reference or bundled["model"]
        content["detector_state"] = auto_to_3.state(content["detector_state"], *models, faulty)
        in_use = reference = reference and auto_to_3.model(reference)
    else:
        for model in filter(None, [in_use, reference]):
            _not_prewhitened(model)
    content.update(watched=new, history=history, model=in_use, reference_model=reference)
    check_at = max(memory["episodes"]["check_at"], count + 1)
    content["changes"] = {"deviations": deviations, "check_at": check_at}
    content["learner"] = {
        "reference": memory["earlier_normal"] if faulty else memory["normal"],
        "working": memory["normal"],
        "since": memory["normal_since"],
        "relearning": _relearning(memory, len(bundled["channels"])),
        "relearnings": memory["relearnings"],
    }


def _not_prewhitened(model: Map) -> None:
    model["settings"]["prewhiten"] = "none"


def _untimed(memory: Map) -> None:
    """No change of version 2 was an overdue excursion, or of a work cycle."""
    episodes = memory["episodes"]
    known = [*filter(None, [episodes["latest"]]), *episodes["open"]]
    owners = [*episodes["pardons"], *(one for episode in known for one in episode["deviations"])]
    withheld = memory["learning"]["withheld"] if memory["learning"] else []
    for moved in (*withheld, *(one["moved"] for one in owners)):
        moved.update(longest_s=None, moment_s=None)


def _relearning(memory: Map, channels: int) -> Map | None:
    if (old := memory["learning"]) is None:
        return None
    kept = {key: old[key] for key in ("onset", "refit_at", "alert_id", "incident_id", "gathered")}
    return kept | {"ordered": list(range(channels)) if memory["phase"] == "retraining" else []}


def _sensors(content: Map, new: Map, bundled: Map, now: Map) -> None:
    health, faults, names = content["health"], content.pop("sensor_faults"), bundled["channels"]
    runs = np.array([read(health["repeats"]), read(health["absences"])])
    for fault, own, key in ("stuck", "repeat", "repeats"), ("silent", "absence", "absences"):
        longest, recorded = read(health[f"longest_{own}"]), read(bundled["habits"][key])
        for at in np.flatnonzero(longest > recorded).tolist():
            fields = {"author": "false-alarm", "readings": 4 * (int(longest[at]) - 1)}
            add_label(new, label(fault, names[at], _LONG_AGO, _LONG_AGO, **fields))
    if one := faults["latest"]:
        name = names[one["channel"]]
        end = _after(one["incident"]["onset"], one["length"], bundled, now)
        longest = read(health["longest_repeat" if one["fault"] == "stuck" else "longest_absence"])
        answer = answer_to(one["incident"], bool(longest[one["channel"]] > one["length"] // 4))
        fields = {"channels": [name], "readings": one["length"], **answer}
        add_label(new, label_of(one["incident"], one["fault"], name, end, **fields))
    is_faulty = np.zeros(runs.shape, bool)
    for one in faults["open"]:
        is_faulty[int(one["fault"] == "silent"), one["channel"]] = True
        add_open(new, one["incident"], one["fault"], names[one["channel"]], [names[one["channel"]]])
    arrays = {"runs": runs, "is_faulty": is_faulty}
    content["health"] = {key: auto_to_2.write_array(array) for key, array in arrays.items()}
    content["health"]["last"] = health["last"]


def _after(onset: Map, readings: int, bundled: Map, now: Map) -> Map:
    """When something ended was not kept, so it is reckoned back from now."""
    reading = min(onset["reading"] + readings, now["reading"])
    ago_s = (now["reading"] - reading) * (bundled["period_s"] or math.nan)
    return moment(reading, now["time_s"] - ago_s)


def _answers(memory: Map, new: Map, bundled: Map, now: Map) -> None:
    learning, earlier = memory["learning"], memory["earlier_normal"]
    for state in memory["accepted"]:
        changes = _changes(state, state, bundled["normal"])
        add_label(new, label("change", "", _LONG_AGO, _LONG_AGO, author="accept", changes=changes))
    for pardon in memory["episodes"]["pardons"]:
        readings = pardon["readings"] if pardon["readings"] < 2**50 else None
        fields = {"author": "false-alarm", "changes": [pardon["moved"]], "readings": readings}
        add_label(new, label("change", "", _LONG_AGO, _LONG_AGO, **fields))
    if learning and learning["accepted"]:  # That state is known only by the readings so far.
        history = memory["history"]
        rows = np.arange(
            max(learning["onset"], history["count"] - history["held"]), history["count"]
        )
        values = read(history["values"])[rows % history["times"]["shape"][0]]
        changes = [
            _moved(at, "level", before, float(column[~np.isnan(column)].mean()))
            for at, (before, column) in enumerate(zip(read(earlier["mean"]), values.T, strict=True))
            if not np.isnan(column).all()
        ]
        add_label(new, label("change", "", now, now, author="accept", changes=changes))
    elif earlier and not memory["episodes"]["open"] and (learning or earlier != memory["normal"]):
        # The stream has taken a change as its new normal, which `restore` can still undo.
        changes = _changes(earlier, memory["normal"], earlier)
        add_label(new, label("change", "", now, now, author="relearn", changes=changes))


def _changes(before: Map, after: Map, usual: Map) -> list[Map]:
    """From one summary of readings to another. A correlation counts unless it is the `usual`."""
    changes = [
        _moved(at, kind, *sides)
        for kind, key in (("level", "mean"), ("spread", "deviation"))
        for at, sides in enumerate(zip(read(before[key]), read(after[key]), strict=True))
    ]
    old, new = read(before["correlation"]), read(after["correlation"])
    pairs = np.argwhere(np.triu(abs(new - read(usual["correlation"])) > 0.1, 1))[:64].tolist()
    return changes + [_moved(a, "relation", old[a, b], new[a, b], b) for a, b in pairs]


def _moved(channel: int, kind: str, before: float, after: float, partner: int | None = None) -> Map:
    sides = {"before": float(before), "after": float(after), "expected": 0.0}
    rest: Map = {"partner": partner, "is_edge": False, "predictors": []}
    rest.update(longest_s=None, moment_s=None)
    return {"channel": channel, "kind": kind, **sides, **rest}


def _widths(memory: Map, reference: Map, bundled: Map) -> Any:
    """Of each channel's healthy range, in which version 3 measures a change."""
    normal = memory["earlier_normal"] or memory["normal"]
    ends = np.array([[-1], [1]]) * read(normal["mean"]) + 2 * read(normal["deviation"])
    if bundled["detector"] == "auto":
        seen = read(reference["range"]["ends"])
        ends = np.where((seen > -1e33).all(axis=0), seen, ends)
    return np.maximum(ends.sum(axis=0), 0.01 * ends.max(axis=0))


def _notified_size(old: Map, widths: Any) -> float:
    """How large a person knows this deviation to be, so that the upgrade does not tell it again."""
    factor = {"level": 1, "load": 1, "spread": 4}.get(old["moved"]["kind"])
    width = float(widths[old["moved"]["channel"]])
    if factor is None:
        return 1.0
    return min(factor * float(old["told"]) / width, 1e200) if width else 0.0


def _episodes(memory: Map, new: Map, bundled: Map, now: Map, widths: Any) -> list[Map]:
    """Adds their incidents and labels, and gives their deviations."""
    episodes, deviations = memory["episodes"], []
    for episode in filter(None, [episodes["latest"], *episodes["open"]]):
        old, moved = episode["incident"], [one["moved"] for one in episode["deviations"]]
        names = list(dict.fromkeys(bundled["channels"][one["channel"]] for one in moved))
        fields: Map = {"channels": names, "changes": moved}
        if episode is episodes["latest"]:
            lasted = max(episodes["closed_at"] - old["onset"]["reading"], 0)
            fields |= {"readings": lasted, "author": "false-alarm" if old["dismissed"] else "agent"}
            end = _after(old["onset"], lasted, bundled, now)
            add_label(new, label_of(old, "change", "", end, **fields))
        elif old["dismissed"]:
            add_label(new, label_of(old, "change", "", now, author="false-alarm", **fields))
        else:
            incident = add_open(new, old, "change", "", names)
            # Those that were back are measured again, as an active incident needs a deviation.
            deviations += [
                _deviation(one["moved"], incident["onset"], moment(**episode["alarmed"]), old["id"])
                | {key: one[key] for key in ("normal", "present", "since")}
                | {"notified_size": _notified_size(one, widths)}
                for one in episode["deviations"]
            ]
    if learning := memory["learning"]:
        onset = moment(learning["onset"], None)
        deviations += [
            _deviation(one, onset, now, None) | {"stepped": now} for one in learning["withheld"]
        ]
    return deviations


def _deviation(moved: Map, began: Map, alarmed: Map, incident_id: str | None) -> Map:
    return {
        "moved": moved,
        "normal": moved["before"],
        "present": moved["after"],
        "began": began,
        "alarmed": alarmed,
        "since": began["reading"],
        "incident_id": incident_id,
        "stepped": None,
        "notified_size": 0.0,
        "back_since": None,
        "led_away": False,
        "rests_at": None,
        "is_over": False,
    }

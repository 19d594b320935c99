"""From version 2 to version 3 of `auto`'s model and state.

The model becomes a list of families. The state loses what unanswered alarms had widened, and holds
the working copy that was a model of its own.
"""

from typing import Any

import numpy as np

from edge_agent.formats.versions.auto_to_2 import write_array

Map = dict[str, Any]


def model(old: Map) -> Map:
    rest = {key: value for key, value in old.items() if key not in ("range", "switches")}
    rest["load"] = {**old["load"], "surfaces": []}
    added = {"slack": 1.0, "late_after_s": 1e30}  # As before, it alarms only at a reading.
    switches = [{"family": "duty", **one, **added} for one in old["switches"]]
    families = [{"family": "range", **old["range"]}, *switches, {"family": "contrasts", **rest}]
    return {"families": families}


def state(old: Map, in_use: Map, reference: Map, faulty: set[int]) -> list[Map]:
    """Both models are still in version 2. The `faulty` channels stay on the working copy."""
    contrasts, ranges = old["contrasts"], old["range"]
    held = np.isin(np.arange(len(read(contrasts["settling"]))), list(faulty))
    affected, load = held.copy(), reference["load"]
    affected[read(load["followers"])] |= held[read(load["drivers"])].any(axis=1)
    pairs = read(reference["features"]["layout"]["pairs"])
    columns = np.r_[np.tile(affected, 4), affected[pairs].any(axis=1)]

    def rows(marked: Any, healthy: Any, working: Any) -> Map:
        return write_array(np.array([np.where(marked, healthy, working), working]))

    before, now = (read(one["baseline"]["centres"])[:, 0] for one in (reference, in_use))
    gains = [read(one["features"]["predictor"]["noise_gain"]) for one in (reference, in_use)]
    del contrasts["widening"], ranges["pending_until"]
    contrasts.update(
        offset=rows(affected, 0.0, now - before),
        noise_gain=rows(affected, *gains),
        anchor=rows(columns, read(reference["drift"]["anchor"]), read(contrasts["anchor"])),
        held=write_array(held),
        least_step=write_array(np.zeros(len(held))),
        changed_at=old["alarms"]["changed_at"],
    )
    ranges.update(
        reference=write_array(np.where(held, read(reference["range"]["ends"]), np.nan)),
        cooling=write_array(np.zeros(len(held))),
        tested_from=write_array(np.full(len(held), float(reference["range"]["needed_days"]))),
    )
    for switch, own in zip(reference["switches"], old["switches"], strict=True):
        own.update(reference=switch["normal"], is_held=switch["channel"] in faulty)
    return [ranges, *old["switches"], contrasts]


def read(array: Map) -> Any:
    if array["type"] not in ("<f8", "<f4", "<i8", "|b1"):
        raise ValueError("an array has an unknown type")
    return np.frombuffer(array["data"], array["type"]).reshape(array["shape"])

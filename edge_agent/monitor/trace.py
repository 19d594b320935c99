"""The few readings around an onset that a `change` carries, so that its receiver can draw it."""

import math
from collections.abc import Sequence

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Detector
from edge_agent.monitor.history import SHORTEST_HISTORY
from edge_agent.monitor.incident import Event, rounded

_MOST_POINTS = 120
_MOST_CHANNELS = 3


def add_trace(event: Event, channels: Sequence[str], values: Array, times: Array) -> None:
    """`values` are (readings, channels), and end with the reading that raised the event."""
    since_onset = event["index"] - event["onset_index"]
    # A run or a pause looks wrong only beside some usual ones.
    is_duration = any(one["kind"] in ("run", "pause") for one in event["channels"])
    before = SHORTEST_HISTORY if is_duration else max(2 * since_onset, _MOST_POINTS // 2)
    count = min(since_onset + 1 + before, len(times), SHORTEST_HISTORY)
    back = np.linspace(count - 1, 0, min(count, _MOST_POINTS)).round().astype(np.intp)
    rows = len(times) - 1 - back
    names = list(dict.fromkeys(one["name"] for one in event["channels"]))[:_MOST_CHANNELS]
    event["trace"] = {
        "readings_before": back.tolist(),
        "seconds_before": _listed((times[-1] - times[rows]).round(3)),
        "values": {name: _listed(values[rows, channels.index(name)]) for name in names},
    }


def add_cycles(event: Event, channels: Sequence[str], detector: Detector) -> None:
    """For each channel whose work cycle has changed, the latest one beside the usual one."""
    names = dict.fromkeys(one["name"] for one in event["channels"] if one["kind"] == "cycle")
    for name in list(names)[:_MOST_CHANNELS]:
        if curves := detector.cycle_of(channels.index(name)):
            listed = {key: _listed(one) for key, one in curves._asdict().items()}
            event["trace"].setdefault("cycles", {})[name] = listed


def _listed(numbers: Array) -> list[float | None]:
    return [None if math.isnan(one) else rounded(one) for one in numbers.tolist()]

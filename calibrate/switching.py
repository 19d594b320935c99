"""What a recording shows of a channel that switches on and off."""

from collections.abc import Iterator

import numpy as np

from calibrate.learned import Channel
from edge_agent.arrays import Array
from edge_agent.budget import format_duration

_FEWEST_PHASES = 10
_STANDS_OUT = 5.0  # Times the 90th percentile of its kind. Filling a fridge gives about three.


def switching_level(channel: Channel) -> float | None:
    """Above it the channel is on. None if it is no machine."""
    levels = (one for one in channel.facts["excursions"] if one["kind"] == "machine")
    level = next((one["level"] for one in levels if one["phase"] == "above"), None)
    if level is None and channel.facts["switches"]:
        return sum(channel.facts["normal_range"]) / 2
    return level


def outages(channel: Channel, values: Array, times: Array, rows: Array) -> Iterator[str]:
    """Advice on a run or pause so long that a bundle which has learned it misses the fault."""
    level, known = switching_level(channel), ~np.isnan(values + times)
    if level is None or channel.is_context or not known.any():
        return
    is_on, times, rows = values[known] > level, times[known], rows[known]
    starts = np.flatnonzero(np.diff(is_on, prepend=~is_on[0]))
    ends = np.r_[starts[1:], len(times) - 1]
    # A gap in the recording is no part of a phase.
    steps_s = np.diff(times, prepend=times[0])
    clock_s = np.minimum(steps_s, np.quantile(steps_s, 0.99)).cumsum()
    for state, word in (False, "off"), (True, "on"):
        own = np.flatnonzero(is_on[starts] == state)
        lasted_s = clock_s[ends[own]] - clock_s[starts[own]]
        if len(own) < _FEWEST_PHASES or not (state or _has_timed_pauses(channel)):
            continue
        if lasted_s.max() > _STANDS_OUT * np.quantile(lasted_s, 0.9, method="lower") > 0:
            first, last = (int(rows[edge[own[lasted_s.argmax()]]]) for edge in (starts, ends))
            before, after = f"{rows[0]}:{first}", f"{last}:{rows[-1] + 1}"
            yield (
                f"{channel.name!r} stays {word} for {format_duration(lasted_s.max())} from row "
                f"{first}, and usually for {format_duration(np.median(lasted_s))}. If that was a "
                "fault, the bundle will miss the next one: fit with --rows "
                f"{before if first - rows[0] > rows[-1] - last else after}."
            )


def _has_timed_pauses(channel: Channel) -> bool:
    """An appliance that people start may rest for any time."""
    has_rests = any(one["phase"] == "rest" for one in channel.facts["excursions"])
    return has_rests or bool((channel.facts["switches"] or {}).get("overdue_pause_s"))

"""Where today's code rightly tells a fixture's future otherwise than its release did.

Each function changes a recorded outcome into the one that is right now, and all else must still
match. The upgrade notes in docs/formats.md list the same differences.
"""

from copy import deepcopy


def _retell(event, index, **channel):
    """These fixtures have a reading a second."""
    minutes, seconds = divmod(3000 + index, 60)
    event.update(index=index, time=f"2025-01-06T{minutes // 60:02}:{minutes % 60:02}:{seconds:02}Z")
    event["channels"][0].update(channel)


def _auto_tells_a_way_through_an_accepted_state_at_once(outcome):
    """The release waited for the end of the relearning, and gave the mean of both levels."""
    change, relearned = outcome["events"]
    _retell(change, 1033, after=70.0)
    relearned["index"] = 1124


def _auto_tells_it_at_once_and_then_its_alarm(outcome):
    """The check sees it a reading before the alarm, which joins its incident as `info`."""
    _auto_tells_a_way_through_an_accepted_state_at_once(outcome)
    events = outcome["events"]
    events.insert(1, deepcopy(events[0]))
    _retell(events[1], 1035, before=30.0)
    events[2]["related"] = 1
    outcome["status"]["changes"] += 1


def _hotelling_tells_a_way_through_an_accepted_state_at_once(outcome):
    """The release waited for the end of the relearning."""
    _retell(outcome["events"][0], 1964, after=69.543)


def _a_second_step_is_measured_from_the_reference(outcome):
    """The release measured it from the level of the fault."""
    outcome["events"][0]["channels"][0]["before"] = 30.0


def _growth_is_told_at_the_first_check_that_shows_it(outcome):
    """Its latest readings are then still of both levels."""
    _retell(outcome["events"][0], 383, after=-9.644)


def _a_broken_relation_names_both_channels(outcome):
    """The release called it a larger spread of what the load leaves over."""
    outcome["events"][0]["channels"][0].update(
        {"kind": "load", "with": "c0", "before": 10.56, "after": 9.94}
    )


_FURTHER, _MEANWHILE = "state, it goes further", "state, it falls again meanwhile"
_DIFFERENCES = {
    "v1/auto-withheld": (_FURTHER, _auto_tells_it_at_once_and_then_its_alarm),
    "v2/auto-withheld": (_FURTHER, _auto_tells_a_way_through_an_accepted_state_at_once),
    "v1/hotelling-withheld": (_FURTHER, _hotelling_tells_a_way_through_an_accepted_state_at_once),
    "v2/hotelling-withheld": (_FURTHER, _hotelling_tells_a_way_through_an_accepted_state_at_once),
    "v2/auto-relearning": (_MEANWHILE, _a_second_step_is_measured_from_the_reference),
    "v2/hotelling-relearning": (_MEANWHILE, _growth_is_told_at_the_first_check_that_shows_it),
    "v2/auto-correlated": ("state, a broken relation", _a_broken_relation_names_both_channels),
}


def applied(stem, record):
    """The record of the fixture at this path, with any difference."""
    if difference := _DIFFERENCES.get(f"{stem.parent.name}/{stem.stem}"):
        future, change = difference
        record = deepcopy(record)
        change(record["outcomes"][future])
    return record

"""The C data for the wall clock, on which daily and weekly cycles run."""

from bisect import bisect_left
from datetime import datetime, tzinfo

from edge_agent.detectors.auto import constants as c
from edge_agent.formats.bundle import Bundle

_ZONE_RULES_FROM_S, _ZONE_RULES_UNTIL_S = 0, 2**32 - 1


def needs_calendar(bundle: Bundle) -> bool:
    facts = bundle.model.describe()
    return any(facts.get("daily_cycle", ())) or any(facts.get("weekly_cycle", ()))


def zone_rules(wall: tzinfo) -> list[tuple[str, int]]:
    """Each second at which the zone's offset changes, until an unsigned long runs out in 2106."""

    def offset_s(time_s: int) -> int:
        offset = datetime.fromtimestamp(time_s, wall).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    week_s = int(c.WEEK_S)
    rules = [(_ZONE_RULES_FROM_S, offset_s(_ZONE_RULES_FROM_S))]
    for end in range(_ZONE_RULES_FROM_S + week_s, _ZONE_RULES_UNTIL_S, week_s):
        if (offset := offset_s(end)) != rules[-1][1]:
            week = range(end - week_s, end + 1)
            rules.append(
                (week[bisect_left(week, True, key=lambda at: offset_s(at) != rules[-1][1])], offset)
            )
    return [(f"{time_s}UL", offset) for time_s, offset in rules]

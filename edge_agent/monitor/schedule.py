"""Learns the pauses that keep a schedule, such as a solar inverter's nights.

A time of day is quiet if the stream paused then on both of the last two days, on three of the last
seven, or on this weekday in both of the last two weeks. A silence that falls due at a quiet time
waits until those pauses were over, and a margin more. Only the latest pauses count, so it follows
the seasons, and one outage makes no schedule however long it is.
"""

import math
from collections.abc import Iterable, Sequence

from edge_agent.clock import DAY_S, WEEK_S, Pause

SHORTEST_PAUSE_S = 1800.0  # Shorter ones are learned by their length alone.
MEMORY_S = 2 * WEEK_S + DAY_S

_MARGIN_S = 5400.0  # An hour for summer time, and some for the weather and the season.
_MOST_PAUSES = 64
# The period, how many of the latest periods count, and in how many of them it must have paused.
_RULES = ((DAY_S, 2, 2), (DAY_S, 7, 3), (WEEK_S, 2, 2))


def long_pause_s(silent_after_s: float) -> float:
    """A pause counts from the longest that is usual, which is a third of a silence.

    The still nights of a device that reports only changes seldom hold a whole silence.
    """
    return max(silent_after_s / 3, SHORTEST_PAUSE_S)


def latest(pauses: Iterable[Pause]) -> tuple[Pause, ...]:
    return tuple(dict.fromkeys(pauses))[-_MOST_PAUSES:]


def quiet_for_s(pauses: Sequence[Pause], time_s: float, known_until_s: float) -> float:
    """How much longer it is usually quiet from this time on, or 0.

    The days and weeks that count are the last ones up to `known_until_s`.
    """
    quiet_s = 0.0
    if math.isnan(time_s - known_until_s):
        return quiet_s
    for period_s, periods, needed in _RULES:
        skipped = (time_s - known_until_s) // period_s
        then = [time_s - (skipped + back) * period_s for back in range(1, periods + 1)]
        left = (_left_s(one, then) for one in pauses if one.end_s + _MARGIN_S > then[-1])
        found = sorted(filter(None, left), reverse=True)
        if len(found) >= needed:
            quiet_s = max(quiet_s, found[needed - 1])
    return quiet_s


def _left_s(pause: Pause, times: list[float]) -> float:
    """From the first of these times that lies in it to its end, with the margins, or 0."""
    start_s, end_s = pause.start_s - _MARGIN_S, pause.end_s + _MARGIN_S
    return next((end_s - one for one in times if start_s <= one < end_s), 0.0)

"""Decides when the events that wait go out, and which of them go together.

A burst is a run of events, each within `group_wait` of the one before. Its beginning is sent after
that wait, and its first critical event at once. The rest is sent when the burst ends.

Devices that fail together are found silent one by one, each by its own last reading, and they
return one by one. So silences and returns each have a burst of their own, with longer gaps.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from edge_agent.gateway.notifications.notice import Notice

# In group waits: the longest that the rest waits for a burst which does not end.
_LONGEST_WAIT, _LONGEST_CRITICAL_WAIT = 30, 4
_LONGEST_GAP = 20  # In group waits.
_PERIODS_IN_A_SILENCE = 10  # As `clock.rhythm` has it, so a gap is about one period of the device.
_MOST_AT_ONCE = 2000


@dataclass
class _Burst:
    """Its `deadline_s` is infinite while nothing of it waits."""

    end_s: float = -math.inf
    deadline_s: float = math.inf
    has_sent: bool = False
    has_critical: bool = False


class GroupTimer:
    """Its times are in seconds on any steady clock."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s
        self._bursts: defaultdict[str, _Burst] = defaultdict(_Burst)

    def add(self, notice: Notice, now_s: float) -> None:
        burst = self._bursts[notice.event["event"] if notice.is_about_link else "other"]
        if now_s >= burst.end_s:
            burst.has_sent = burst.has_critical = False
        period_s = min(notice.silence_s / _PERIODS_IN_A_SILENCE, _LONGEST_GAP * self.wait_s)
        if notice.is_critical:
            longest_s = _LONGEST_CRITICAL_WAIT * self.wait_s if burst.has_critical else 0.0
        else:
            longest_s = max(_LONGEST_WAIT * self.wait_s, _PERIODS_IN_A_SILENCE * period_s)
        if not burst.has_sent:
            longest_s = min(longest_s, self.wait_s)
        burst.deadline_s = min(burst.deadline_s, now_s + longest_s)
        burst.end_s = now_s + max(self.wait_s, period_s)
        burst.has_critical |= notice.is_critical

    def is_due(self, now_s: float) -> bool:
        return any(now_s >= min(one.deadline_s, one.end_s) for one in self._waiting())

    def note_sent(self) -> None:
        for burst in self._waiting():
            burst.has_sent, burst.deadline_s = True, math.inf

    def _waiting(self) -> list[_Burst]:
        return [one for one in self._bursts.values() if one.deadline_s < math.inf]


def next_groups(notices: Iterable[Notice]) -> list[list[Notice]]:
    """Of the oldest notices: the alerts, the all-clears, and the alerts that came after those.

    So the last word on each stream is true, however often it came and went.
    """
    oldest = list(itertools.islice(notices, _MOST_AT_ONCE))
    cleared_at = {one.stream: at for at, one in enumerate(oldest) if one.is_all_clear}
    groups: tuple[list[Notice], ...] = [], [], []
    alerts, all_clears, later_alerts = groups
    for at, notice in enumerate(oldest):
        is_later = at > cleared_at.get(notice.stream, math.inf)
        (all_clears if notice.is_all_clear else later_alerts if is_later else alerts).append(notice)
    return [group for group in groups if group]

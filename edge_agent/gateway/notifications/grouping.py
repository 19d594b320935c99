"""Decides when the events that wait go out, and which of them go together.

A burst is a run of events, each within `group_wait` of the one before. Its beginning is sent after
that wait, and its first critical event at once. The rest is sent when the burst ends.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from edge_agent.gateway.notifications.notice import Notice

# In group waits: the longest that the rest waits for a burst which does not end.
_LONGEST_WAIT, _LONGEST_CRITICAL_WAIT = 30, 4
_MOST_IN_A_GROUP = 2000


class GroupTimer:
    """Its times are in seconds on any steady clock."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s
        self._latest_s, self._deadline_s = -math.inf, math.inf
        self._has_sent = self._has_critical = False  # In this burst.

    def add(self, is_critical: bool, now_s: float) -> None:
        if now_s - self._latest_s >= self.wait_s:
            self._has_sent = self._has_critical = False
        if is_critical and not self._has_critical:
            waits = 0
        elif not self._has_sent:
            waits = 1
        else:
            waits = _LONGEST_CRITICAL_WAIT if is_critical else _LONGEST_WAIT
        self._deadline_s = min(self._deadline_s, now_s + waits * self.wait_s)
        self._latest_s, self._has_critical = now_s, self._has_critical or is_critical

    def is_due(self, now_s: float) -> bool:
        return now_s >= min(self._deadline_s, self._latest_s + self.wait_s)

    def note_sent(self) -> None:
        self._has_sent, self._deadline_s = True, math.inf


def next_groups(notices: Iterable[Notice]) -> list[list[Notice]]:
    """The oldest alerts, and then their all-clears.

    They end before a stream's next alert, or the last word on it would be that all is well.
    """
    alerts: list[Notice] = []
    all_clears: list[Notice] = []
    cleared = set()
    for notice in notices:
        is_full = len(alerts) + len(all_clears) == _MOST_IN_A_GROUP
        if is_full or (notice.stream in cleared and not notice.is_all_clear):
            break
        (all_clears if notice.is_all_clear else alerts).append(notice)
        if notice.is_all_clear:
            cleared.add(notice.stream)
    return [group for group in (alerts, all_clears) if group]

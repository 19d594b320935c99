"""Says what was written `keep` ago, without taking the word of the gateway's clock for it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable


class Expiry:
    """The monotonic clock must agree, or the files that were written day after day since."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float]] = deque()  # The monotonic time, and the clock's.

    def cutoff_s(
        self,
        now_s: float,
        monotonic_s: float,
        written: Iterable[float],
        keep_s: float,
        day_s: float,
    ) -> float:
        """What was written before this time is old enough. A stream fills a file in `day_s`."""
        marks = self._marks
        marks.append((monotonic_s, now_s))
        while len(marks) > 1 and monotonic_s - marks[1][0] >= keep_s:
            marks.popleft()
        by_running = marks[0][1] if monotonic_s - marks[0][0] >= keep_s else 0.0
        return min(now_s - keep_s, max(by_running, _by_files(now_s, written, keep_s, day_s)))


def _by_files(now_s: float, written: Iterable[float], keep_s: float, day_s: float) -> float:
    """A long time in which nothing was written may be a step of the clock, and counts as a day."""
    later_s = now_s
    for time_s in sorted((one for one in written if one < now_s), reverse=True):
        passed_s = later_s - time_s if later_s - time_s < 2 * day_s else day_s
        if passed_s >= keep_s:
            return time_s + passed_s - keep_s
        later_s, keep_s = time_s, keep_s - passed_s
    return later_s - keep_s if keep_s <= day_s else 0.0

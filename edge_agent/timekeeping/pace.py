"""How a stream's stamps advance: by themselves, and against their arrival."""

from __future__ import annotations

import math
from collections import deque

LONGEST_STRAY = 8  # More stamps than this in a row are the clock's own doing.
LEAP_S, LEAP_FACTOR = 60.0, 5  # A leap is longer than this, and than so many usual intervals.
JITTER_S = 10.0  # By how much the delay of a live message may vary.
WINDOW_S = 2.0  # The two clocks are compared over at least this long.

_LATE_IN_A_ROW = 3  # An outage makes only one stamp late, and the backlog then catches up.
_MOST_LIVE_PER_S = 2000  # Only a recording brings stamps faster.


class StampIntervals:
    """The latest intervals between stamps, and how often one stamp usually comes."""

    def __init__(self) -> None:
        self.intervals: deque[float] = deque(maxlen=5)
        self.stamp = math.nan
        self.repeats = 0
        self._most_repeats = 0

    @property
    def usual_s(self) -> float:
        return sorted(self.intervals)[(len(self.intervals) - 1) // 2] if self.intervals else 0.0

    @property
    def has_stopped(self) -> bool:
        """Only regular stamps can show it: those of other devices may come in bursts."""
        steps = self.intervals
        if self.repeats <= LONGEST_STRAY + 2 * self._most_repeats:
            return False
        return len(steps) == steps.maxlen and max(steps) <= 1.5 * min(steps)

    @property
    def repeated_s(self) -> float:
        """How long the repeats of the present stamp would usually have taken."""
        return self.repeats * self.usual_s / (self._most_repeats + 1)

    def note(self, stamp: float) -> None:
        if stamp == self.stamp:
            self.repeats += 1
            return
        if self.repeats > self._most_repeats and not self.has_stopped:
            self._most_repeats = self.repeats
        if stamp > self.stamp:
            self.intervals.append(stamp - self.stamp)
        self.stamp, self.repeats = stamp, 0


class Liveness:
    """Follows the lead of a stream's times over their arrival, which is constant if it is live.

    A backlog has less than the `top` lead, and a recording at full speed ever more.
    """

    def __init__(self) -> None:
        self.is_live = False
        self.has_outrun = False  # Whether its times have ever gained on their arrival.
        self.top = -math.inf
        self._since = self._first_lead = self._first_top = self._lead = math.nan
        self._count = 0

    def note_arrival(self, now: float) -> None:
        if (span_s := now - self._since) >= WINDOW_S:
            is_steady = abs(self._lead - self._first_lead) <= 1 + span_s / 20
            self.is_live |= is_steady and self._count < _MOST_LIVE_PER_S * span_s
            self._begin(now)

    def note_lead(self, lead: float, now: float) -> None:
        self._lead = lead
        self._count += 1
        if lead > self.top:
            is_first, self.top = self.top == -math.inf, lead
            if is_first:
                self._begin(now)
            elif lead > self._first_top + JITTER_S:
                self.has_outrun = True
                self.is_live &= lead <= self._first_top + JITTER_S + LEAP_S

    def forget_lead(self) -> None:
        self.top = -math.inf

    def _begin(self, now: float) -> None:
        self._since, self._first_lead, self._first_top, self._count = now, self._lead, self.top, 0


class Progress:
    """Notices a clock that moves but gets nowhere: it crawls, or comes back to the same values."""

    def __init__(self) -> None:
        self.is_stalled = False
        self._stamps: deque[float] = deque(maxlen=LONGEST_STRAY)
        self._now = math.nan
        self._count = self._late = 0
        self._lost_s = 0.0

    def note(self, stamp: float, now: float) -> None:
        """Take a stamp that differs from the last. Of those that arrive together, one counts."""
        self._count += 1
        if now == self._now:
            return
        passed_s = now - self._now
        moved_s = min((abs(stamp - one) for one in self._stamps), default=math.inf)
        if 2 * moved_s < passed_s and self._count < _MOST_LIVE_PER_S * passed_s:
            self._late, self._lost_s = self._late + 1, self._lost_s + passed_s - moved_s
        else:
            self._late, self._lost_s = 0, 0.0
        self.is_stalled = self._late >= _LATE_IN_A_ROW and self._lost_s > JITTER_S
        self._stamps.append(stamp)
        self._now, self._count = now, 0

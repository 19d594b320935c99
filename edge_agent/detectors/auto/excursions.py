"""The excursion test: how long a channel stays away from its usual level, on the clock.

A defrost, a shower or a pump's run is an excursion. One is overdue when it lasts far longer than
all normal ones, and so is a machine's rest between them. A value holds until the next one.
Tuples of three are (below, at rest, above).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.family import Test
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import Finding, Kind, Moved
from edge_agent.detectors.recovery import STILL_OFF, Comparison
from edge_agent.stored import bounded, stored

BELOW, AT_REST, ABOVE = range(3)

# A machine rests at its lowest value, and a flag is true or false. Any other channel keeps to a
# band, from which it may have regular peaks.
ChannelKind = Literal["machine", "flag", "peaks", "band"]


@dataclass(frozen=True)
class Excursions:
    """An excursion lies over `depth` below, or `height` above, the channel's `usual` level.

    A band's follows the channel at rest, with the time constant `follow_s`. A phase is overdue
    at `margin` times the `longest_s` normal one, and no sooner than `least_s`. The recording
    held `count` excursions. A channel that `is_constant` never varied, or is a rare flag.
    """

    channel: int = bounded("channel", 0, 2**16)
    kind: ChannelKind = stored("kind")
    usual: float = bounded("usual", -c.OFF, c.OFF)
    depth: float = bounded("depth", 0, c.OFF)
    height: float = bounded("height", 0, c.OFF)
    follow_s: float = bounded("follow_s", 1e-9, c.OFF)
    longest_s: tuple[float, ...] = bounded("longest_s", 0, c.OFF)
    least_s: tuple[float, ...] = bounded("least_s", 0, c.OFF)
    margin: float = bounded("margin", 1, 100)
    is_constant: bool = stored("is_constant")
    count: int = bounded("count", 0, 2**53)
    late_after_s: float = bounded("late_after_s", 0, c.OFF)
    longest_gap_s: float = bounded("longest_gap_s", 0, c.OFF)

    def __post_init__(self) -> None:
        if not len(self.longest_s) == len(self.least_s) == 3:
            raise ValueError("its excursions need three lengths")

    def side_of(self, departure: float) -> int:
        return ABOVE if departure > self.height else BELOW if -departure > self.depth else AT_REST


@dataclass
class ExcursionState:
    """The present phase began at the reading `since`, and is timed from `since_s`.

    An excursion that has fallen to half its `peak` is on its way back, and is timed afresh. During
    an incident, `is_held`, nothing is learned. A phase that `is_accepted` may go on for ever.
    """

    usual: float = bounded("usual", -c.OFF, c.OFF)
    longest_s: tuple[float, ...] = bounded("longest_s", 0, c.OFF)
    value: float = bounded("value", -c.OFF, c.OFF, default=0.0)
    last_s: float = bounded("last_s", -c.OFF, c.OFF, default=-c.OFF)
    side: int = bounded("side", BELOW, ABOVE, default=AT_REST)
    peak: float = bounded("peak", 0, 2 * c.OFF, default=0.0)
    readings: int = bounded("readings", 0, 2**53, default=0)
    since: int = bounded("since", 0, 2**53, default=0)
    since_s: float = bounded("since_s", -c.OFF, c.OFF, default=0.0)
    has_alarmed: bool = stored("has_alarmed", default=False)
    is_held: bool = stored("is_held", default=False)
    is_accepted: bool = stored("is_accepted", default=False)

    def __post_init__(self) -> None:
        if len(self.longest_s) != 3:
            raise ValueError("its excursions need three lengths")


class ExcursionAlarm(NamedTuple):
    moved: Moved
    readings_back: int
    score: float


class ExcursionTest(Test):
    def __init__(self, family: Excursions) -> None:
        self.family, self.state = family, ExcursionState(family.usual, family.longest_s)
        self.late_after_s = family.late_after_s

    def update(self, values: Array, times: Array) -> Alarm | None:
        rows = zip(values[self.family.channel].tolist(), times.tolist(), strict=True)
        for offset, (value, time_s) in enumerate(rows):
            if self.take(value, time_s) and time_s >= self._overdue_at_s():
                return Alarm(offset, evidence=self.expire(time_s))
        return None

    def take(self, value: float, time_s: float) -> bool:
        """Move on by one reading. False if it has no value or no time."""
        state, family = self.state, self.family
        state.readings += 1
        if value != value or time_s != time_s:
            return False
        step_s = abs(time_s - state.last_s)
        is_gap = step_s > family.longest_gap_s
        follows = family.follow_s < c.OFF and (state.side == AT_REST or state.is_accepted)
        if follows and not (is_gap or state.is_held):
            state.usual -= (state.value - state.usual) * math.expm1(-step_s / family.follow_s)
        departure = value - state.usual
        side, size = family.side_of(departure), abs(departure)
        is_new = is_gap or side != state.side
        if is_new or (side != AT_REST and size < state.peak / 2):
            if not is_gap:
                self._learn(time_s - state.since_s)
            state.since_s, state.peak = time_s, size
        if is_new:
            state.side, state.since = side, state.readings
            state.has_alarmed = state.is_accepted = False
        state.value, state.last_s, state.peak = value, time_s, max(state.peak, size)
        return True

    def due_s(self) -> float:
        last_s = self.state.last_s
        due_s = max(self._overdue_at_s(), last_s + self.late_after_s)
        return due_s if due_s <= last_s + self.family.longest_gap_s else math.inf

    def expire(self, time_s: float) -> ExcursionAlarm:
        state, channel = self.state, self.family.channel
        lasted_s, longest_s = time_s - state.since_s, state.longest_s[state.side]
        moved = Moved(channel, "level", state.usual, state.value, longest_s=longest_s)
        if state.side == AT_REST or (state.side, self.family.kind) == (ABOVE, "machine"):
            kind: Kind = "pause" if state.side == AT_REST else "run"
            moved = replace(moved, kind=kind, before=longest_s, after=lasted_s, is_edge=True)
        score = max(lasted_s / max(self._overdue_at_s() - state.since_s, 1.0), 1.0)
        state.has_alarmed = True
        return ExcursionAlarm(moved, state.readings - state.since, score)

    def explain(self, evidence: ExcursionAlarm, values: Array, times: Array) -> Finding:
        return Finding(evidence.readings_back, (evidence.moved,))

    def compare(self, moved: Moved, values: Array, times: Array) -> Comparison | None:
        family = self.family
        reach = family.depth if moved.kind == "level" and moved.step < 0 else family.height
        if moved.channel != family.channel or not moved.is_timed or reach == c.OFF:
            return None
        state, latest = self.state, present(values[moved.channel])
        if not len(latest):
            return Comparison(moved.before, moved.after, None)
        side_of, value = self.family.side_of, float(latest[-1])
        if moved.kind == "level":
            departure = value - state.usual
            is_back = side_of(departure / STILL_OFF) == AT_REST
            return Comparison(moved.before, value, is_back, side_of(departure) == AT_REST)
        # The readings begin with the overdue phase, which is over once any is of another.
        sides = {side_of(float(one) - state.usual) for one in (latest.min(), latest.max())}
        is_back = sides != {AT_REST if moved.kind == "pause" else ABOVE}
        lasted_s = max(state.last_s - state.since_s, moved.after)
        return Comparison(moved.before, moved.before if is_back else lasted_s, is_back)

    def hold(self, channels: Array, finding: Finding | None) -> None:
        self.state.is_held |= bool(channels[self.family.channel])

    def rebase(self, channels: Array, values: Array) -> None:
        own = present(values[self.family.channel])
        if not (channels[self.family.channel] and len(own)):
            return
        # A machine that still comes to rest at its usual level keeps it.
        departures = own - self.state.usual
        nearest = float(departures[abs(departures).argmin()])
        if self.family.follow_s < c.OFF or self.family.side_of(nearest) != AT_REST:
            self.state.usual = median_of(own)
        self.state.last_s = -c.OFF  # The next reading begins a phase.

    def release(self, channels: Array, adopt: bool) -> None:
        state = self.state
        if channels[self.family.channel] and state.is_held:
            state.is_held, state.is_accepted = False, adopt
            # What ends an incident ends the phase too. After a `restore` it is reported again.
            state.has_alarmed = False

    def reference(self) -> Any:
        return replace(self.family, usual=self.state.usual, longest_s=self.state.longest_s)

    def _overdue_at_s(self) -> float:
        state, family = self.state, self.family
        if state.has_alarmed or state.is_accepted:
            return math.inf
        is_flag = state.side != AT_REST and {state.value, family.usual} == {0, 1}
        if is_flag and family.is_constant and not state.longest_s[state.side]:
            return state.since_s  # True or false, and it has never changed.
        allowed_s = max(family.margin * state.longest_s[state.side], family.least_s[state.side])
        return state.since_s + allowed_s

    def _learn(self, lasted_s: float) -> None:
        """A phase that raised no alarm lengthens the longest, though only by a step."""
        state = self.state
        longest_s = state.longest_s[state.side]
        if lasted_s > longest_s and not (state.has_alarmed or state.is_held):
            if not state.is_accepted:
                lasted_s = min(lasted_s, c.EXCURSION_GROWTH * longest_s)
            lengths = list(state.longest_s)
            lengths[state.side] = lasted_s
            state.longest_s = tuple(lengths)

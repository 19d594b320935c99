"""The channels that are away from their reference, and how far."""

import math
from dataclasses import dataclass, replace
from typing import Self

from edge_agent.arrays import Array
from edge_agent.detectors.explain import CLEAR_STEP, FURTHEST, Moved, Summary
from edge_agent.monitor.incident import Moment, Severity
from edge_agent.monitor.policy import CRITICAL_SIZE
from edge_agent.stored import bounded, stored

_NARROWEST = 0.01  # Of the level. A short, calm recording shows next to nothing of the range.


@dataclass
class Deviation:
    """One way in which a channel has left its reference. `moved` leads to the worst it has been.

    `normal` and `present` are from the latest measurement. `since` is the onset of its latest
    alarm. One with no `incident_id` is excused for now, and nobody hears of it.
    """

    moved: Moved = stored("moved")
    normal: float = bounded("normal", -FURTHEST, FURTHEST)
    present: float = bounded("present", -FURTHEST, FURTHEST)
    began: Moment = stored("began")
    alarmed: Moment = stored("alarmed")
    since: int = bounded("since", 0, 2**53)
    incident_id: str | None = stored("incident_id", default=None)
    back_since: int | None = bounded("back_since", 0, 2**53, default=None)
    is_over: bool = stored("is_over", default=False)

    @classmethod
    def of(cls, moved: Moved, onset: Moment, at: Moment) -> Self:
        return cls(moved, moved.before, moved.after, onset, at, onset.reading)

    @property
    def now(self) -> Moved:
        """From its normal to its present value."""
        expected = self.moved.expected + self.normal - self.moved.before
        return replace(self.moved, before=self.normal, after=self.present, expected=expected)

    def measure(self, normal: float, present: float) -> None:
        self.normal, self.present = normal, present
        if abs(present - normal) > abs(self.moved.step):
            self.moved = replace(self.moved, after=self.moved.before + present - normal)


@dataclass(frozen=True)
class Scale:
    """Measures a change against the healthy `ends`, (2, channels), and the smallest that matters."""

    ends: Array
    recorded: Summary
    minimum_effect: Array

    def width(self, channel: int) -> float:
        """A channel that never varied has no scale on which a change could be large."""
        low, high = self.ends[:, channel].tolist()
        least = max(_NARROWEST * max(-low, high), float(self.minimum_effect[channel]))
        width = max(high - low, least)
        return width if width and self.recorded.deviation[channel] else math.inf

    def size(self, moved: Moved) -> float:
        is_in_units = moved.kind in ("level", "load", "spread")
        return abs(moved.step) / self.width(moved.channel) if is_in_units else 0.0

    def outside(self, channel: int, value: float) -> float:
        """In the channel's units. It is negative inside."""
        return float(max(self.ends[0, channel] - value, value - self.ends[1, channel]))

    def severity(self, moved: Moved) -> Severity:
        outside = self.outside(moved.channel, moved.after) * (moved.kind in ("level", "load"))
        return "critical" if outside >= CRITICAL_SIZE * self.width(moved.channel) else "warning"

    def is_negligible(self, moved: Moved) -> bool:
        effects = self.minimum_effect[list(moved.channels)]
        if moved.kind in ("level", "load", "spread"):
            return abs(moved.step) <= effects[0]
        if moved.kind in ("run", "pause"):
            return effects[0] == math.inf
        return bool((effects > CLEAR_STEP * self.recorded.deviation[list(moved.channels)]).any())

    def plausible(self, moved: Moved) -> Moved:
        """A load's curve, drawn on beyond its recording, predicts values that cannot be."""
        if moved.kind != "load":
            return moved
        low, high = self.ends[:, moved.channel].tolist()
        before = min(max(moved.before, min(low, moved.after)), max(high, moved.after))
        return replace(moved, before=before)

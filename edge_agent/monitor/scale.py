"""How large a change is, in widths of its channel's healthy range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.explain import CLEAR_STEP, Moved, Summary
from edge_agent.detectors.recovery import STILL_OFF
from edge_agent.monitor import policy
from edge_agent.monitor.incident import Severity

_NARROWEST = 0.01  # Of the level. A short, calm recording shows next to nothing of the range.


@dataclass(frozen=True)
class Scale:
    """`ends` are the reference's, as (2, channels). `minimum_effect` is infinite for context."""

    ends: Array
    recorded: Summary
    minimum_effect: Array
    rounding: Callable[[], Array]  # For each channel, the step by which its decimals have changed.

    def width(self, channel: int) -> float:
        """A channel that never varied has no scale on which a change could be large."""
        low, high = self.ends[:, channel].tolist()
        width = max(high - low, _NARROWEST * max(-low, high), float(self.minimum_effect[channel]))
        return width if width and self.recorded.deviation[channel] else math.inf

    def size(self, moved: Moved) -> float:
        """A range is about four deviations wide. A kind that has no unit counts as one width."""
        widths = {"level": 1, "load": 1, "cycle": 1, "spread": 4}.get(moved.kind)
        if widths is None:
            return 1.0
        return widths * abs(self.plausible(moved).step) / self.width(moved.channel)

    def outside(self, channel: int, value: float) -> float:
        """In widths. It is not above 0 inside the range."""
        beyond = max(self.ends[0, channel] - value, value - self.ends[1, channel])
        return float(beyond) / self.width(channel)

    def severity(self, moved: Moved) -> Severity:
        is_far = self.outside(moved.channel, moved.after) >= policy.CRITICAL_SIZE
        return "critical" if is_far and moved.kind in ("level", "load") else "warning"

    def is_negligible(self, moved: Moved) -> bool:
        effects = self.minimum_effect[list(moved.channels)]
        if moved.kind in ("spread", "shape") and abs(moved.step) < self.rounding()[moved.channel]:
            return True
        if moved.kind in ("level", "load", "spread", "cycle"):
            return bool(abs(self.plausible(moved).step) <= effects[0])
        if moved.kind in ("run", "pause"):
            return math.isinf(effects[0])
        return bool((effects > CLEAR_STEP * self.recorded.deviation[list(moved.channels)]).any())

    def plausible(self, moved: Moved, is_estimate: bool = False) -> Moved:
        """A load's curve, drawn on beyond its recording, predicts values that cannot be.

        Any other `before` that `is_estimate` of a healthy level is held to the range as well.
        """
        is_wild = is_estimate and self.outside(moved.channel, moved.before) > STILL_OFF
        if moved.kind != "load" and not (moved.kind == "level" and is_wild):
            return moved
        low, high = self.ends[:, moved.channel].tolist()
        before = min(max(moved.before, min(low, moved.after)), max(high, moved.after))
        return replace(moved, before=before)

    def as_read(self, moved: Moved, readings: Array) -> Moved:
        """For a message, whose `before` must be a level that the channel has had."""
        if moved.kind != "level":
            return self.plausible(moved)
        if moved.is_edge:  # It may have swung past the other end, or come back inside.
            end = float(np.clip(moved.after, *self.ends[:, moved.channel]))
            return (
                replace(moved, is_edge=False) if end == moved.after else replace(moved, before=end)
            )
        seen = np.r_[self.ends[:, moved.channel], readings]
        return replace(moved, before=float(np.clip(moved.before, np.nanmin(seen), np.nanmax(seen))))

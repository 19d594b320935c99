"""Finds where cycles start: where one channel crosses a level, as on an oscilloscope."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import OFF
from edge_agent.stored import bounded, stored


@dataclass(frozen=True)
class Trigger:
    """It is armed once the channel has been `hysteresis` short of the level, against noise."""

    channel: int = bounded("channel", 0, 2**16)
    slope: Literal["rising", "falling"] = stored("slope")
    level: float = bounded("level", -OFF, OFF)
    hysteresis: float = bounded("hysteresis", 0, OFF)

    def crossings(self, column: Array, is_armed: bool = False) -> tuple[Array, bool]:
        """The rows of its channel at which it fires, and whether it is armed after."""
        past = (column - self.level) * (1 if self.slope == "rising" else -1)
        rows = np.flatnonzero((past > 0) | (past < -self.hysteresis))
        is_short = np.append(is_armed, past[rows] < 0)
        return rows[is_short[:-1] & ~is_short[1:]], bool(is_short[-1])

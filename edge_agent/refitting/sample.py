"""The readings that a refit learns from, and the incidents among them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge_agent.arrays import Array

Cause = Literal["change", "sensor", "limit"]


@dataclass(frozen=True)
class Stretch:
    """One channel's rows of an incident. `age_s` is how old the stream was when it was told."""

    channel: int
    rows: slice
    cause: Cause
    age_s: float


@dataclass(frozen=True)
class Sample:
    """`values` is (readings, channels), with NaN for what is missing.

    `accepted` marks the channels whose level the operator has allowed to move.
    """

    values: Array
    times: Array
    incidents: list[Stretch]
    accepted: Array

    def marks(self, stretches: list[Stretch]) -> Array:
        marked = np.zeros(self.values.shape, bool)
        for one in stretches:
            marked[one.rows, one.channel] = True
        return marked

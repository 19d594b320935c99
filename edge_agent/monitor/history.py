"""The latest readings of a stream, kept to explain an alarm and to relearn from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.clock import LATEST_TIME_S
from edge_agent.stored import bounded, shaped


@dataclass
class History:
    """A ring. `count` is the index that the next reading gets, and `held` how many are kept."""

    values: Array = shaped(
        "values", "kept, channels", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )
    times: Array = shaped("times", "kept", low=0, high=LATEST_TIME_S, gaps=True)
    count: int = bounded("count", 0, 2**53)
    held: int = bounded("held", 0, 2**53)

    def __post_init__(self) -> None:
        if self.held > min(self.count, len(self.times)) or not len(self.times):
            raise ValueError("it holds more readings than it can")

    @classmethod
    def empty(cls, capacity: int, channels: int, first_index: int) -> Self:
        return cls(np.zeros((capacity, channels)), np.zeros(capacity), first_index, 0)

    def append(self, values: Array, times: Array) -> None:
        """Add at most as many readings as the ring can hold."""
        capacity, size = len(self.times), len(times)
        start = self.count % capacity
        if start + size > capacity:
            fits = capacity - start
            self.append(values[:fits], times[:fits])
            self.append(values[fits:], times[fits:])
            return
        self.values[start : start + size] = values
        self.times[start : start + size] = times
        self.count += size
        self.held = min(self.held + size, capacity)

    def resized(self, capacity: int) -> Self:
        """The same readings in a ring of another size, as far as they fit."""
        values, times = self.since(self.count - capacity)
        ring = self.empty(capacity, self.values.shape[1], self.count - len(times))
        ring.append(values, times)
        return ring

    def forget(self) -> None:
        """Drop the readings, when they say nothing about what is normal from here on."""
        self.held = 0

    def since(self, index: int) -> tuple[Array, Array]:
        """The values and times from this index on, as far as they are still kept."""
        rows = np.arange(max(index, self.count - self.held), self.count) % len(self.times)
        return self.values[rows], self.times[rows]

    def time_of(self, index: int, period_s: float | None = None) -> float:
        """The time of a reading: reckoned back by the period if it is no longer kept, or NaN."""
        if not self.held:
            return np.nan
        kept = max(index, self.count - self.held)
        time = float(self.times[kept % len(self.times)])
        return time if kept == index else time - (kept - index) * (period_s or np.nan)

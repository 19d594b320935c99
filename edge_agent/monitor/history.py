"""The latest readings of a stream, kept to explain an alarm and to relearn from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.clock import LATEST_TIME_S
from edge_agent.monitor.incident import Moment
from edge_agent.stored import bounded, optional, shaped

SHORTEST_HISTORY = 1024  # It must be able to take a whole block.


@dataclass
class History:
    """A ring. `count` is the index that the next reading gets, and `held` how many are kept."""

    values: Array = shaped(
        "values", "kept, channels", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )
    times: Array = shaped("times", "kept", low=0, high=LATEST_TIME_S, gaps=True)
    count: int = bounded("count", 0, 2**53)
    held: int = bounded("held", 0, 2**53)
    last_time_s: float = optional("last_time_s", 0, LATEST_TIME_S)

    def __post_init__(self) -> None:
        if self.held > min(self.count, len(self.times)) or not len(self.times):
            raise ValueError("it holds more readings than it can")

    @classmethod
    def empty(cls, capacity: int, channels: int, first_index: int) -> Self:
        return cls(np.zeros((capacity, channels)), np.zeros(capacity), first_index, 0, np.nan)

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
        self.last_time_s = float(times[-1]) if size else self.last_time_s
        self.held = min(self.held + size, capacity)

    def resize(self, capacity: int) -> None:
        """Keep the same readings in a ring of another size, as far as they fit."""
        if capacity != len(self.times):
            values, times = self.since(self.count - capacity)
            self.clear(self.values.shape[1], capacity)
            self.count -= len(times)
            self.append(values, times)

    def take_from(self, other: Self) -> None:
        """Go on from a saved ring, which another release may have given another size."""
        values, times = other.since(other.count - len(self.times))
        self.count, self.held = other.count - len(times), 0
        self.append(values, times)
        self.last_time_s = other.last_time_s

    def clear(self, channels: int, capacity: int = SHORTEST_HISTORY) -> None:
        self.values, self.times, self.held = np.zeros((capacity, channels)), np.zeros(capacity), 0

    def forget(self) -> None:
        """Drop the readings, when they say nothing about what is normal from here on."""
        self.held = 0

    def since(self, index: int) -> tuple[Array, Array]:
        """The values and times from this index on, as far as they are still kept."""
        rows = np.arange(max(index, self.count - self.held), self.count) % len(self.times)
        return self.values[rows], self.times[rows]

    def moment_of(self, index: int, period_s: float | None = None) -> Moment:
        """Its time is reckoned back by the period if the reading is no longer kept, or is NaN."""
        kept = max(index, self.count - self.held)
        time_s = float(self.times[kept % len(self.times)]) if self.held else np.nan
        return Moment(
            index, time_s - ((kept - index) * (period_s or np.nan) if kept > index else 0)
        )

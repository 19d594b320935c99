"""Readings that wait for their stream, packed so that each costs only its numbers."""

from __future__ import annotations

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.stream.intake import Block


class Backlog:
    def __init__(self, values: bytes = b"", times: bytes = b"") -> None:
        self.values = bytearray(values)
        self.times = bytearray(times)

    def __len__(self) -> int:
        return len(self.times) // 8

    @property
    def size(self) -> int:
        return len(self.values) + len(self.times)

    def add(self, block: Block) -> None:
        self.values += block.values.astype("<f8", copy=False).tobytes()
        self.times += block.times.astype("<f8", copy=False).tobytes()

    def peek(self, count: int, start: int = 0) -> Block:
        """The oldest readings after the first `start`: `count` of them, or all that there are."""
        width, begin, end = len(self.values) // len(self.times), start * 8, (start + count) * 8
        values = np.frombuffer(self.values[begin * width : end * width], "<f8").reshape(-1, width)
        return Block(values, np.frombuffer(self.times[begin:end], "<f8"))

    def first_times(self, count: int) -> Array:
        return np.frombuffer(self.times[: count * 8], "<f8")

    def take(self, count: int) -> Block:
        block = self.peek(count)
        del self.values[: block.values.nbytes], self.times[: block.times.nbytes]
        return block

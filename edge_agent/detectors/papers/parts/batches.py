"""Cuts a stream into batches of one size, whatever the blocks in which it arrives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.papers.parts.scaling import FARTHEST
from edge_agent.stored import bounded, shaped


@dataclass
class Batches:
    pending: Array = shaped("pending", "batch, channels", low=-FARTHEST, high=FARTHEST)
    filled: int = bounded("filled", 0, 2**20)

    def __post_init__(self) -> None:
        if self.filled >= len(self.pending):
            raise ValueError("more readings are pending than a batch holds")

    @classmethod
    def of(cls, size: int, channels: int) -> Self:
        return cls(np.zeros((size, channels)), 0)

    def take(self, scaled: Array) -> tuple[Array, range]:
        """The (batches, size, channels) now complete, and the row of `scaled` that ends each."""
        size, channels = self.pending.shape
        ends = range(size - self.filled - 1, len(scaled), size)
        if ends:
            scaled, self.filled = np.concatenate([self.pending[: self.filled], scaled]), 0
        whole, rest = scaled[: len(ends) * size], scaled[len(ends) * size :]
        self.pending[self.filled : self.filled + len(rest)] = rest
        self.filled += len(rest)
        return whole.reshape(len(ends), size, channels), ends

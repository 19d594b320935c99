"""One refit as a job: it picks a sample of the kept readings, and has a bundle fitted to it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import median_of
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.chunks import Place
from edge_agent.gateway.storage.shelves import Segment, Shelf
from edge_agent.monitor.health import is_missing
from edge_agent.monitor.labels import Label
from edge_agent.refitting.refit import Readings, RefitOptions, refit_bundle

_MOST_VALUES = 2**18  # A fit needs about 160 bytes for each.
_FEWEST_ROWS_IF_WIDE = 2048
_STRETCHES = 32
_GOLDEN = 0.6180339887


def most_rows(channels: int) -> int:
    return max(_MOST_VALUES // channels, _FEWEST_ROWS_IF_WIDE)


@dataclass(frozen=True)
class RefitJob:
    """All that a refit needs but the readings. It can be sent to another process.

    It takes the readings of `series` with an index in `indices` and a time up to `until_s`. The
    model of `bundle` is the running reference.
    """

    bundle: bytes
    options: RefitOptions
    series: int
    indices: range
    until_s: float
    labels: tuple[Label, ...]

    def fit(self, packed: Sequence[bytes]) -> bytes | InputError:
        """The new bundle's file, or the reason why these chunks will not do."""
        old = Bundle.from_bytes(self.bundle)
        try:
            return refit_bundle(
                old, self._readings(old, packed), self.labels, self.options
            ).to_bytes()
        except InputError as refusal:
            return refusal

    def _readings(self, old: Bundle, packed: Sequence[bytes]) -> Readings:
        channels = old.channels
        if not (parts := list(map(chunks.decode, packed))):
            raise InputError("none of its readings are kept")
        values = np.concatenate([one.values_of(channels) for one in parts])
        times = np.concatenate([one.times for one in parts])
        indices = np.concatenate(
            [one.first_index + np.arange(len(one.times), dtype=np.int64) for one in parts]
        )
        rows = (indices >= self.indices.start) & (indices < self.indices.stop)
        rows &= times <= self.until_s
        values, times, indices = values[rows], times[rows], indices[rows]
        values[is_missing(values, old.missing)] = np.nan
        return Readings(values, times, indices)


class RefitSample(NamedTuple):
    packed: list[bytes]
    values: int
    damaged: set[Segment]


def gather(job: RefitJob, shelf: Shelf, segments: Sequence[Segment], channels: int) -> RefitSample:
    """The chunks of the sample, still packed. Any thread may call it."""
    found: list[tuple[Segment, Place]] = []
    damaged = set()
    for segment in segments:
        with contextlib.suppress(FileNotFoundError), shelf.open(segment) as file:
            for place in chunks.places(file):
                if place is None:
                    damaged.add(segment)
                elif segment.start_s <= job.until_s and _is_wanted(job, place.header):
                    found.append((segment, place))
    found.sort(key=lambda one: one[1].header.first_index)
    packed, rows = [], 0
    for segment, own in itertools.groupby(_spread(found, most_rows(channels)), lambda one: one[0]):
        with contextlib.suppress(FileNotFoundError), shelf.open(segment) as file:
            for _, place in own:
                if place.is_whole(file):
                    packed.append(place.read(file))
                    rows += place.header.rows
                else:
                    damaged.add(segment)
    return RefitSample(packed, rows * channels, damaged)


def _is_wanted(job: RefitJob, header: chunks.ChunkHeader) -> bool:
    first, indices = header.first_index, job.indices
    return header.origin.series == job.series and indices.start - header.rows < first < indices.stop


def _spread(found: list[tuple[Segment, Place]], most: int) -> list[tuple[Segment, Place]]:
    """At most about so many rows, as unbroken stretches from all over the span.

    Taking every nth reading would change their pace, and the model with it. The stretches are
    staggered, so that they do not all fall at one hour of the day.
    """
    rows = np.array([place.header.rows for _, place in found], np.int64)
    if (total := int(rows.sum())) <= most:
        return found
    stretches = int(min(max(most // (2 * median_of(rows * 1.0)), 1), _STRETCHES))
    number, within = np.divmod((np.cumsum(rows) - rows / 2) * stretches / total, 1)
    start = (number * _GOLDEN % 1) * (1 - most / total)
    return list(itertools.compress(found, (start <= within) & (within < start + most / total)))

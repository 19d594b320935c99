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
from edge_agent.gateway.storage.saved_stream import Doubt
from edge_agent.gateway.storage.shelves import Segment, Shelf
from edge_agent.monitor.health import is_missing
from edge_agent.refitting.refit import Terms, refit_bundle
from edge_agent.refitting.sample import Sample, Stretch

_MOST_VALUES = 2**18  # A fit needs about 160 bytes for each.
_FEWEST_ROWS_IF_WIDE = 2048
_STRETCHES = 32
_GOLDEN = 0.6180339887


def most_rows(channels: int) -> int:
    return max(_MOST_VALUES // channels, _FEWEST_ROWS_IF_WIDE)


@dataclass(frozen=True)
class Order:
    """All that a refit needs but the readings. It can be sent to another process.

    It takes the readings of `series` with an index in `indices` and a time up to `until_s`.
    """

    bundle: bytes
    terms: Terms
    series: int
    indices: range
    until_s: float
    doubts: tuple[Doubt, ...]
    accepted: tuple[int, ...]

    def fit(self, packed: Sequence[bytes]) -> bytes | InputError:
        """The new bundle's file, or the reason why these chunks will not do."""
        old = Bundle.from_bytes(self.bundle)
        try:
            sample = self._sample(old, packed)
            return refit_bundle(old, sample, self.terms).to_bytes()
        except InputError as refusal:
            return refusal

    def _sample(self, old: Bundle, packed: Sequence[bytes]) -> Sample:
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
        incidents = []
        for doubt in self.doubts:
            last = self.indices.stop if doubt.last is None else doubt.last
            if len(during := np.flatnonzero((indices >= doubt.first) & (indices <= last))):
                span = slice(int(during[0]), int(during[-1]) + 1)
                named = (at for at, name in enumerate(channels) if name in doubt.channels)
                incidents += [Stretch(at, span, doubt.cause, doubt.age_s) for at in named]
        accepted = np.array([at in self.accepted for at in range(len(channels))])
        return Sample(values, times, incidents, accepted)


class Gathered(NamedTuple):
    packed: list[bytes]
    values: int
    damaged: set[Segment]


def gather(order: Order, shelf: Shelf, segments: Sequence[Segment], channels: int) -> Gathered:
    """The chunks of the sample, still packed. Any thread may call it."""
    found: list[tuple[Segment, Place]] = []
    damaged = set()
    for segment in segments:
        with contextlib.suppress(FileNotFoundError), shelf.open(segment) as file:
            for place in chunks.places(file):
                if place is None:
                    damaged.add(segment)
                elif segment.start_s <= order.until_s and _is_wanted(order, place.header):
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
    return Gathered(packed, rows * channels, damaged)


def _is_wanted(order: Order, header: chunks.Header) -> bool:
    first, indices = header.first_index, order.indices
    return (
        header.origin.series == order.series and indices.start - header.rows < first < indices.stop
    )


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

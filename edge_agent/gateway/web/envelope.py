"""Reduces any number of readings to what a plot can show, in fixed memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.gateway.storage.chunks import Chunk
from edge_agent.monitor.health import is_missing

_BINS = 2000  # Several for each column of a plot, as the readings may fill only a part.


class Envelope(NamedTuple):
    """Each bin of time that has readings stands twice: with its least values, and its greatest."""

    times: Array
    values: Array  # (2 * bins, channels)


def envelope_of(
    readings: Iterable[Chunk],
    channels: tuple[str, ...],
    sentinels: Iterable[float],
    first_s: float,
    last_s: float,
) -> Envelope:
    times, sentinels = np.full(_BINS + 1, np.nan), tuple(sentinels)
    lows, highs = np.full((2, _BINS + 1, len(channels)), np.nan)
    for chunk in readings:
        values = chunk.values_of(channels)
        values = np.where(is_missing(values, sentinels), np.nan, values)
        bins = ((chunk.times - first_s) * (_BINS / (last_s - first_s))).astype(np.intp)
        if (bins[1:] < bins[:-1]).any():
            order = np.argsort(bins)
            bins, values, chunk = (
                bins[order],
                values[order],
                chunk._replace(times=chunk.times[order]),
            )
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        own = bins[starts]
        times[own] = chunk.times[starts]
        lows[own] = np.fmin(lows[own], np.fmin.reduceat(values, starts))
        highs[own] = np.fmax(highs[own], np.fmax.reduceat(values, starts))
    filled = ~np.isnan(times)
    sides = np.stack([lows[filled], highs[filled]], axis=1)
    return Envelope(np.repeat(times[filled], 2), sides.reshape(2 * len(sides), len(channels)))

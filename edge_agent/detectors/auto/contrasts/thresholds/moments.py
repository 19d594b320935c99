"""The running moments of each contrast in quiet times.

Moments are (4, columns, slots): the readings counted, the sums of squares and of fourth powers,
and the greatest square.
"""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c

COUNT, SQUARES, FOURTHS, PEAK = range(4)


def add(into: Array, squares: Array, valid: Array | None, readings_each: int) -> None:
    """Add squared contrasts, which run along the first axis, to (4, ...) moments."""
    if valid is not None:
        squares = squares * valid
    sums = np.empty((PEAK, *squares.shape[1:]))
    sums[COUNT] = len(squares) if valid is None else valid.sum(axis=0)
    if len(squares) == 1:
        sums[SQUARES] = peak = squares[0]
        np.multiply(peak, peak, out=sums[FOURTHS])
    else:
        peak = np.maximum.reduce(squares)
        np.add.reduce(squares, out=sums[SQUARES])
        np.einsum("t...,t...->...", squares, squares, out=sums[FOURTHS])
    sums *= readings_each
    earlier, greatest = into[:PEAK], into[PEAK]
    earlier += sums
    np.maximum(greatest, peak, out=greatest)


def mean_squares(moments: Array) -> Array:
    return moments[SQUARES] / np.maximum(moments[COUNT], 1e-9)


def merge(into: Array, more: Array) -> None:
    into[:PEAK] += more[:PEAK]
    np.maximum(into[PEAK], more[PEAK], out=into[PEAK])


def forget(moments: Array) -> None:
    """Let the oldest readings fade, once there are very many."""
    kept = np.minimum(1, c.LONGEST_MEMORY / np.maximum(moments[COUNT], 1))
    moments[:PEAK] *= kept
    moments[PEAK] *= np.sqrt(kept)

"""The tests' slots, and the running record of how far each contrast has gone in quiet times.

Tallies are (4, columns, slots): the readings counted, the sums of squares and of fourth powers,
and the greatest square.
"""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.scales import KINK_VARIANCE, TESTED, TICK, WHITE_VARIANCE

COUNT, SQUARES, FOURTHS, PEAK = range(4)

# After the spans come two tests of the level alone, for steps in a channel that wanders. The jump
# compares a reading with the last one. The kink compares the last few with the slope before them.
JUMP, KINK = len(TESTED), len(TESTED) + 1
SLOTS = np.r_[TESTED, 1, TICK]  # The span of each.
WHITE = np.r_[WHITE_VARIANCE, 2, KINK_VARIANCE]  # The variance of each, for white noise.
STEP_RESPONSE = np.r_[np.full(len(TESTED), 0.65), 1, 0.3]  # The most of a step that each shows.

RESTLESS = 2.0  # A variance this many times the known one is a change of character.
_LONGEST_MEMORY = 2.0**21


def add(into: Array, squares: Array, valid: Array | None, readings_each: int) -> None:
    """Add squared contrasts, which run along the first axis, to (4, ...) tallies."""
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


def mean_squares(tallies: Array) -> Array:
    return tallies[SQUARES] / np.maximum(tallies[COUNT], 1e-9)


def merge(into: Array, more: Array) -> None:
    into[:PEAK] += more[:PEAK]
    np.maximum(into[PEAK], more[PEAK], out=into[PEAK])


def forget(tallies: Array, readings: Array | float = _LONGEST_MEMORY) -> None:
    """Let the tallies count for at most this many readings."""
    kept = np.minimum(1, readings / np.maximum(tallies[COUNT], 1))
    tallies[:PEAK] *= kept
    tallies[PEAK] *= np.sqrt(kept)


def widen_to(tallies: Array, fresh: Array, columns: Array) -> None:
    """Where a short, fresh stretch is clearly more restless than the tallies, go by its noise."""
    white = mean_squares(fresh)[:, :1] * WHITE / WHITE[0]
    restless = (columns & (white[:, 0] > RESTLESS * mean_squares(tallies)[:, 0]))[:, None]
    squares = np.maximum(tallies[SQUARES], restless * white * tallies[COUNT])
    tallies[FOURTHS] += 3 * (squares**2 - tallies[SQUARES] ** 2) / np.maximum(tallies[COUNT], 1)
    tallies[SQUARES] = squares

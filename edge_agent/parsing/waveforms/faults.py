"""Tells samples whose features would describe the sensor's fault, and not the machine."""

import numpy as np

from edge_agent.arrays import Array

LARGEST_SAMPLE = 1e30
CLIPPED_ONE_IN = 200
PILE_UP = 3  # A coarse or a pure tone's extreme comes at most 2.4 times as often as its neighbour.
BY_CHANCE = 4  # So many more may come among a few coarse samples.
SAME_WITHIN = 1e-5  # Of the span.
HELD_ONE_IN = 8
SHORTEST_HOLD = 32


def fault_of(samples: Array) -> str | None:
    """What is wrong with one window of one axis, to follow its name."""
    low, high = float(samples.min()), float(samples.max())
    if not -LARGEST_SAMPLE <= low <= high <= LARGEST_SAMPLE:
        return "has samples that are not numbers"
    if high - low < 1 / LARGEST_SAMPLE:
        return f"is constant at {low:.8g}: check the sensor and its cable"
    for end in (high, low):
        if _is_clipped_at(end, samples, high - low):
            if ((samples == low) | (samples == high)).all():
                return f"is clipped, or too coarse: it has only the values {low:.8g} and {high:.8g}"
            return f"is clipped at {end:.8g}: set the sensor to a wider range"
    if _is_held(samples):
        return "is constant for a part of the window: samples were lost"
    return None


def _is_clipped_at(end: float, samples: Array, span: float) -> bool:
    count = np.count_nonzero(samples == end)
    if count <= BY_CHANCE or count * CLIPPED_ONE_IN < len(samples):
        return False
    inside = np.abs(samples[samples != end] - end)
    beside = np.count_nonzero(inside <= inside.min() + SAME_WITHIN * span)
    return bool(count > PILE_UP * beside + BY_CHANCE)


def _is_held(samples: Array) -> bool:
    shortest = max(len(samples) / HELD_ONE_IN, SHORTEST_HOLD)
    moves = samples[1:] != samples[:-1]
    if len(samples) - np.count_nonzero(moves) < shortest:
        return False
    edges = np.concatenate([[-1], np.flatnonzero(moves), [len(moves)]])
    return bool(np.diff(edges).max() >= shortest)

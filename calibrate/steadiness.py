"""Finds where a recording itself changes: a sharp, lasting step like nothing else in it.

Wander and cycles fail the test because they move as fast at many other times, and a machine that
switches on and off because it returns to the same levels. The work is done on block averages.
"""

import numpy as np

from edge_agent.arrays import Array

_MOST_BLOCKS = 2000
_SHORTEST_BLOCK = 4
_SPANS = (3, 8, 24, 72)  # In blocks, on each side of a step.
_CLEAR = 7.0  # Times the usual contrast at that span.
_APART = 2.0  # Times the strongest contrast that is not counted as a step.
_MOST_STEPS = 8
_LEAST_SPREAD_STEP = np.log(1.8)


def find_changes(values: Array) -> list[int]:
    """The positions at which the level or the spread of one channel changes. It has no NaN."""
    block = max(len(values) // _MOST_BLOCKS, _SHORTEST_BLOCK)
    count = len(values) // block
    if count < 8 * _SPANS[0]:
        return []
    clipped = np.clip(values, *np.quantile(values, [0.01, 0.99]))[: count * block]
    moves = np.abs(np.diff(clipped, prepend=clipped[0]))
    if not moves.any():
        return []
    quantum = np.quantile(moves[moves > 0], 0.1)
    if steps := _steps(clipped.reshape(count, block).mean(axis=1), least=1.5 * quantum):
        return [_sharpened(clipped, step * block, 2 * block) for step in steps]
    if np.mean(moves > 0) < 0.9:  # A coarse sensor flickers or rests as its level drifts.
        return []
    spread = np.log(moves.reshape(count, block).mean(axis=1) + quantum)
    steps = _steps(spread, _LEAST_SPREAD_STEP)
    return [step * block for step in steps] if len(steps) == 1 else []


def _steps(series: Array, least: float) -> list[int]:
    series = series - np.median(series)
    for span in _SPANS:
        if 8 * span <= len(series):
            steps = _outstanding(series, span, least)
            if steps and _are_lasting(series, steps, span):
                return steps
    return []


def _outstanding(series: Array, span: int, least: float) -> list[int]:
    sums = np.r_[0, np.cumsum(series)]
    contrast = np.abs(sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span
    floor = max(_CLEAR * 1.48 * float(np.median(contrast)), least)
    steps: list[int] = []
    for _ in range(_MOST_STEPS):
        at = int(contrast.argmax())
        height = contrast[at]
        if height <= floor:
            break
        steps.append(at + span)
        contrast[max(at - 2 * span, 0) : at + 2 * span] = 0
        if contrast.max() * _APART < height:
            return sorted(steps)
    return []


def _are_lasting(series: Array, steps: list[int], span: int) -> bool:
    parts = np.split(series, steps)
    if min(map(len, parts)) < max(2 * span, len(series) // 25):
        return False
    levels = np.array([np.median(part) for part in parts])
    jumps = np.array(
        [series[at : at + span].mean() - series[at - span : at].mean() for at in steps]
    )
    if np.any(np.diff(levels) / jumps < 0.5):
        return False
    twins = np.abs(levels[:, None] - levels) < np.abs(jumps).min() / 3
    return len(steps) < 3 or not np.all(twins.sum(axis=1) > 1)


def _sharpened(values: Array, near: int, reach: int) -> int:
    window = values[near - reach : near + reach]
    return near - reach + 1 + int(np.abs(np.cumsum(window - window.mean())).argmax())

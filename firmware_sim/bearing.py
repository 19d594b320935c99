"""An accelerometer on a bearing whose outer race wears out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from firmware_sim.scenarios import Array

NAME = "bearing"
DESCRIPTION = "bursts of vibration from a bearing that wears out, beside its temperature"
AXES = "x", "y"
RATE_HZ = 25_600
SAMPLES = 2560
COUNTS_PER_G = 1000

_SHAFT_HZ = 29.5
_IMPACT_HZ = 3.585 * _SHAFT_HZ  # How often a ball of a 6205 bearing passes a pit in the outer race.
_RESONANCE_HZ = 4000.0
_RINGING_S = 0.0006
_NOISE_G, _UNBALANCE_G, _LAST_IMPACT_G = 0.05, 0.03, 1.5
_SHARES = 1.0, 0.4  # Of an impact, on each axis. The pit lies along x.


def bursts(rng: Generator, length: int, change_at: int | None) -> Iterator[tuple[Array, float]]:
    """Each is (axes, samples) in counts, and the temperature. One goes on where the last ended."""
    start = length if change_at is None else change_at
    for index in range(length):
        wear = max(index - start + 1, 0) / max(length - start, 1)
        seconds = (index * SAMPLES + np.arange(SAMPLES)) / RATE_HZ
        since_impact = seconds % (1 / _IMPACT_HZ)
        ringing = np.exp(-since_impact / _RINGING_S)
        ringing *= np.sin(2 * np.pi * _RESONANCE_HZ * since_impact)
        turn = 2 * np.pi * _SHAFT_HZ * seconds
        in_g = rng.normal(0, _NOISE_G, (len(AXES), SAMPLES))
        in_g += _UNBALANCE_G * np.array([np.sin(turn), np.cos(turn)])
        in_g += _LAST_IMPACT_G * wear * np.outer(_SHARES, ringing)
        # Heat comes last, which is why vibration is worth measuring.
        yield np.rint(COUNTS_PER_G * in_g).astype(int), rng.normal(41 + 9 * wear**8, 0.2)

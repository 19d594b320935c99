"""A hydraulic press: it closes, holds its pressure and opens, and may then idle for a while."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

CHANNELS = ("pressure", "position", "oil")

# Corners of one stroke: readings from its start, bar and millimetres.
_STROKE = np.array(
    [
        (0, 5, 0),
        (2, 30, 10),
        (10, 35, 100),
        (14, 150, 120),
        (26, 150, 120),
        (30, 20, 100),
        (36, 5, 0),
    ]
)
_LENGTH, _LONGEST_IDLE = 40, 30


def draw(rng: Generator, stage: NDArray[Any]) -> NDArray[Any]:
    """At `stage` 1 a seal leaks, and the pressure sags by 12 bar while it is held."""
    places: list[float] = []
    while len(places) < len(stage):
        speed, idle = rng.uniform(0.98, 1.02), rng.integers(_LONGEST_IDLE) * (rng.random() < 0.5)
        places += list(np.arange(rng.random(), _LENGTH + idle, speed))
    moment = np.array(places[: len(stage)])
    pressure, position = (np.interp(moment, _STROKE[:, 0], _STROKE[:, at]) for at in (1, 2))
    pressure -= stage * np.interp(moment, (14, 26, 30), (0, 12, 0))
    clean = np.column_stack([pressure, position, np.full(len(stage), 45.0)])
    return rng.normal(clean, (0.5, 0.2, 0.1))

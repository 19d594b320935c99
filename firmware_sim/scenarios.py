"""Signals with a known change, for simulated firmware, tests and benchmarks.

d1 to d6 are those of Bu, Zhao and Alippi, "An incremental change detection test based on density
difference estimation".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from firmware_sim import press

Array = NDArray[Any]
Timing = Callable[[int, int], Array]


def _abrupt(length: int, change_at: int) -> Array:
    return (np.arange(length) >= change_at).astype(float)


def _ramp(length: int, change_at: int) -> Array:
    return np.maximum(np.arange(length) - change_at + 1, 0) / max(length - change_at, 1)


def _repeated(length: int, change_at: int) -> Array:
    return np.arange(length) // max(change_at, 1)


def _passing(length: int, change_at: int) -> Array:
    return (_repeated(length, change_at) == 1).astype(float)


@dataclass(frozen=True)
class Scenario:
    """`timing` says how far the change has come at each reading; `draw` makes the readings."""

    description: str
    channels: tuple[str, ...]
    draw: Callable[[Generator, Array], Array]
    timing: Timing = _abrupt

    def generate(self, rng: Generator, length: int, change_at: int | None) -> Array:
        """(length, channels) readings. `change_at` is the first changed one, or None for none."""
        stage = np.zeros(length) if change_at is None else self.timing(length, change_at)
        return self.draw(rng, stage).reshape(length, len(self.channels))


def _moving_mean(shift: float) -> Callable[[Generator, Array], Array]:
    return lambda rng, stage: rng.normal(shift * stage, 0.5)


def _covariance(rng: Generator, stage: Array) -> Array:
    shared = 0.4 * stage[:, None]
    own = rng.standard_normal((len(stage), 10))
    return np.sqrt(0.5 - shared) * own + np.sqrt(shared) * rng.standard_normal((len(stage), 1))


def _rotating_mixture(rng: Generator, stage: Array) -> Array:
    side = rng.choice([-1.0, 1.0], len(stage))
    centres = np.column_stack([side, side * (1 - 2 * stage)])
    return np.sqrt(0.5) * (centres + rng.standard_normal(centres.shape))


def _circle(rng: Generator, stage: Array) -> Array:
    radius = (0.2 + 0.1 * stage) * np.sqrt(rng.random(len(stage)))
    angle = rng.uniform(0, 2 * np.pi, len(stage))
    return 0.5 + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _hyperplane(rng: Generator, stage: Array) -> Array:
    points = np.empty((len(stage), 3))
    pending = np.arange(len(stage))
    while len(pending):
        points[pending] = drawn = rng.random((len(pending), 3)) * (1, 1, 5)
        plane = 1 + 2.2 * stage[pending] + 0.1 * (drawn[:, 0] + drawn[:, 1])
        pending = pending[drawn[:, 2] > plane]
    return points


def _stagger(rng: Generator, stage: Array) -> Array:
    objects = np.indices((3, 3, 3), dtype=float).reshape(3, -1).T
    size, colour, shape = objects.T
    before = rng.choice(objects[(size == 0) & (colour == 0)], len(stage))
    after = rng.choice(objects[(colour == 1) | (shape == 1)], len(stage))
    return np.where(stage[:, None] > 0, after, before)


def _pump(rng: Generator, stage: Array) -> Array:
    level, noise = np.array([32.0, 2.4, 61.0]), np.array([0.5, 0.03, 0.2])
    # The channels take turns to step by four deviations, and step back on their next turn.
    steps = (stage[:, None] + (2, 1, 0)) // 3 % 2 * (-4, 4, 4)
    return level + noise * (steps + rng.standard_normal(steps.shape))


SCENARIOS: dict[str, Scenario] = {
    "d1": Scenario("a mean that drifts by one deviation", ("x",), _moving_mean(0.5), _ramp),
    "d2": Scenario(
        "ten independent channels that become correlated",
        tuple(f"x{number}" for number in range(1, 11)),
        _covariance,
    ),
    "d3": Scenario("two clusters that turn by a right angle", ("x1", "x2"), _rotating_mixture),
    "d4": Scenario("a disc whose radius drifts from 0.2 to 0.3", ("x1", "x2"), _circle, _ramp),
    "d5": Scenario("points under a plane that jumps up", ("x1", "x2", "y"), _hyperplane),
    "d6": Scenario("STAGGER: categories whose rule changes", ("size", "colour", "shape"), _stagger),
    "small-step": Scenario(
        "a mean that steps by a fifth of a deviation", ("x",), _moving_mean(0.1)
    ),
    "small-drift": Scenario(
        "a mean that drifts by a fifth of a deviation", ("x",), _moving_mean(0.1), _ramp
    ),
    "shifts": Scenario(
        "a pump whose channels take turns to change level, again and again",
        ("flow", "pressure", "temperature"),
        _pump,
        _repeated,
    ),
    "press": Scenario("a press with a work cycle, whose seal leaks", press.CHANNELS, press.draw),
    "fault": Scenario(
        "a pump whose flow falls, and is mended after as many readings again",
        ("flow", "pressure", "temperature"),
        _pump,
        _passing,
    ),
}

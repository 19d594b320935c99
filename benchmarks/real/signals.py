"""Synthetic signals with the habits of real sensors. Each has a short-term noise of about 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

START_S = 1_767_225_600.0


@dataclass(frozen=True)
class Signal:
    make: Callable[[np.random.Generator, int], np.ndarray]
    step: float = 6.0
    recorded: int = 5000
    period_s: float | None = None

    def generate(self, rng, length):
        """Values as (readings, channels), and their times or None."""
        values = self.make(rng, length).reshape(length, -1)
        return values, START_S + self.period_s * np.arange(length) if self.period_s else None


def autoregressive(memory):
    return lambda rng, length: lfilter([1], [1, -memory], rng.normal(size=length + 1000))[1000:]


def daily(rng, length):
    angle = 2 * np.pi * np.arange(length) / 1440
    return 20 + 10 * np.sin(angle) + 3 * np.sin(2 * angle + 1) + rng.normal(size=length)


def machine(rng, length):
    dwells = rng.integers(100, 600, length // 100 + 1)
    running = np.repeat(np.arange(len(dwells)) % 2, dwells)[:length]
    return running[:, None] * [20.0, 35.0] + rng.normal(size=(length, 2))


def correlated(rng, length, channels=20):
    common = rng.normal(size=(length, 1))
    return np.sqrt(0.7) * common + np.sqrt(0.3) * rng.normal(size=(length, channels))


SIGNALS = {
    "Gaussian": Signal(lambda rng, length: rng.normal(size=length)),
    "Student t (3)": Signal(lambda rng, length: rng.standard_t(3, length)),
    "log-normal": Signal(lambda rng, length: rng.lognormal(size=length)),
    "AR(1) 0.9": Signal(autoregressive(0.9)),
    "AR(1) 0.99": Signal(autoregressive(0.99)),
    "random walk": Signal(autoregressive(1.0)),
    "daily cycle": Signal(daily, recorded=7 * 1440, period_s=60),
    "three levels": Signal(
        lambda rng, length: np.clip(np.round(rng.normal(0, 0.6, length)), -1, 1), step=2
    ),
    "on and off": Signal(machine),
    "20 correlated": Signal(correlated),
}

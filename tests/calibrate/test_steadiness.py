import numpy as np
import pytest

from calibrate.steadiness import find_changes
from tests.support.streams import autoregressive

ORDINARY = {
    "noise": lambda rng, n: rng.normal(size=n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
    "memory": lambda rng, n: autoregressive(rng, n, 0.99),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "cycle": lambda rng, n: 9 * np.sin(np.arange(n) * 20 / n) + rng.normal(size=n),
    "ramp": lambda rng, n: np.arange(n) / 20 + rng.normal(size=n),
    "three levels": lambda rng, n: rng.normal(0, 0.4, n).round(),
    "coarse wander": lambda rng, n: (rng.normal(size=n).cumsum() / n**0.5).round(),
    "on and off": lambda rng, n: 20 * (np.arange(n) * 6 // n % 2) + rng.normal(size=n),
    "often on": lambda rng, n: 20 * ((rng.random(n) < 0.02).cumsum() % 2) + rng.normal(size=n),
}


@pytest.mark.parametrize("length", [600, 10_000])
@pytest.mark.parametrize("signal", ORDINARY)
def test_ordinary_behaviour_is_no_change(signal, length):
    found = [find_changes(ORDINARY[signal](np.random.default_rng(n), length)) for n in range(20)]
    assert not any(found)


@pytest.mark.parametrize("steps", [[3000], [1000, 2000, 3000, 4000]])
def test_steps_are_found_where_they_are(steps):
    values = np.random.default_rng(0).normal(size=5000)
    for step in steps:
        values[step:] += 4
    assert find_changes(values) == pytest.approx(steps, abs=3)


def test_a_tripled_spread_is_found():
    values = np.random.default_rng(0).normal(size=5000) * np.repeat([1, 3], 2500)
    assert find_changes(values) == pytest.approx([2500], abs=40)

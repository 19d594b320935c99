"""A small edition of `python -m benchmarks.papers --only budget`."""

import numpy as np
import pytest
from scipy.signal import lfilter

from edge_agent.errors import InputError
from tests.support.detectors import PAPERS, alarms, fit

BUDGET = 1 / 5000

# All have a deviation of 1.
STREAMS = {
    "Laplace": lambda rng, size: rng.laplace(0, 0.5**0.5, (size, 1)),
    "mixture": lambda rng, size: rng.normal(rng.choice([-2, 2], (size, 1))) / 5**0.5,
    "10-D": lambda rng, size: rng.standard_normal((size, 10)),
    "dependent": lambda rng, size: lfilter([0.8], [1, -0.6], rng.normal(size=(size, 2)), axis=0),
}


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("name", PAPERS)
def test_the_budget_is_kept_and_a_shift_is_caught(name, stream):
    rng, draw = np.random.default_rng(0), STREAMS[stream]
    model, quiet = fit(name, draw(rng, 3000), BUDGET), 25_000 if name == "ede" else 100_000
    assert len(alarms(model, draw(rng, quiet))) <= 2 * BUDGET * quiet
    assert all(alarms(model, draw(rng, 1200) + 2) for _ in range(3))


@pytest.mark.parametrize("name", PAPERS)
def test_a_stricter_budget_waits_for_more_evidence(name):
    values = np.random.default_rng(0).normal(size=(5000, 1))
    loose, strict = (fit(name, values[:2000], budget) for budget in (1e-3, 1e-9))
    drifting = values[2000:] + np.linspace(0, 4, 3000)[:, None]
    assert alarms(loose, drifting)[0] < alarms(strict, drifting)[0]


@pytest.mark.parametrize("name", ["lsdd-inc", "hotelling", "kl"])
def test_a_loose_budget_is_not_wasted(name):
    values = np.random.default_rng(0).normal(size=(220_000, 2))
    assert 20 <= len(alarms(fit(name, values[:20_000], 1e-3), values[20_000:])) <= 200


def test_a_long_window_keeps_the_budget_though_a_short_one_is_simulated():
    rng = np.random.default_rng(0)
    model = fit("hotelling", rng.normal(size=(20_000, 1)), 1 / 20_000, window=2000)
    assert 2 <= len(alarms(model, rng.normal(size=(2_000_000, 1)))) <= 100


def test_a_threshold_beyond_reach_is_lowered_with_a_warning():
    walk, warnings = np.random.default_rng(0).normal(size=(400, 1)).cumsum(axis=0), []
    model = fit("lsdd-inc", walk, 1e-12, warn=warnings.append)
    assert ["depends on" in warnings[0], "blind" in warnings[1]] == [True, True]
    assert alarms(model, walk + 1000)


def test_a_budget_and_a_papers_own_threshold_exclude_each_other():
    with pytest.raises(InputError, match="gamma and a false-alarm budget"):
        fit("ici", np.arange(100.0)[:, None], BUDGET, gamma=3)


def test_a_level_that_a_budget_overrules_is_not_shown():
    values = np.arange(100.0)[:, None]
    assert fit("lsdd-inc", values).describe()["level"] == 0.01
    assert "level" not in fit("lsdd-inc", values, BUDGET).describe()

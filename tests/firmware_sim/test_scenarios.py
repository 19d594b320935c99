import numpy as np
import pytest

from firmware_sim.scenarios import SCENARIOS


def halves(name):
    values = SCENARIOS[name].generate(np.random.default_rng(0), 40_000, 20_000)
    return values[:20_000], values[20_000:]


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(("length", "change_at"), [(0, None), (50, None), (50, 0), (50, 80)])
def test_a_seed_gives_the_same_readings_of_the_asked_shape(name, length, change_at):
    scenario = SCENARIOS[name]
    first, second = (scenario.generate(np.random.default_rng(1), length, change_at) for _ in "ab")
    assert first.shape == (length, len(scenario.channels))
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("name", "measure", "before", "after"),
    [
        ("d1", np.mean, 0, 0.25),
        ("d2", lambda x: np.cov(x.T)[0, :2], (0.5, 0), (0.5, 0.4)),
        ("d3", lambda x: np.cov(x.T)[0], (1, 0.5), (1, -0.5)),
        ("d4", lambda x: np.hypot(*(x - 0.5).T).max(), 0.2, 0.3),
        ("d5", lambda x: x[:, 2].max(), 1.2, 3.4),
        ("d6", lambda x: len(np.unique(x, axis=0)), 3, 15),
        ("small-step", np.mean, 0, 0.1),
        ("small-drift", np.mean, 0, 0.05),
    ],
)
def test_the_papers_streams_change_as_described(name, measure, before, after):
    first, second = halves(name)
    assert measure(first) == pytest.approx(before, abs=0.025)
    assert measure(second) == pytest.approx(after, abs=0.025)


def test_each_shift_moves_one_channel_by_four_deviations():
    stages = SCENARIOS["shifts"].generate(np.random.default_rng(0), 8000, 1000).reshape(8, 1000, 3)
    steps = np.abs(np.diff(stages.mean(axis=1), axis=0)) / stages[0].std(axis=0)
    assert np.sort(steps.round()).tolist() == [[0, 0, 4]] * 7


def test_the_fault_lowers_the_flow_once_and_is_mended():
    stages = SCENARIOS["fault"].generate(np.random.default_rng(0), 5000, 1000).reshape(5, 1000, 3)
    offsets = (stages.mean(axis=1) - stages[0].mean(axis=0)) / stages[0].std(axis=0)
    assert offsets.round().tolist() == [[0, 0, 0], [-4, 0, 0], *[[0, 0, 0]] * 3]

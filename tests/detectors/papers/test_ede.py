import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.spatial.distance import cdist

from edge_agent.detectors.papers.ede import omega, pairwise_reduction
from edge_agent.errors import InputError
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from tests.support.detectors import alarms, feed, fit, no_times


def noise(length, channels=2):
    return np.random.default_rng(0).normal(size=(length, channels))


def nearest_pair_again_and_again(first, second):
    table, distances = cdist(first, second), []
    for _ in first:
        row, column = np.unravel_index(table.argmin(), table.shape)
        distances.append(table[row, column])
        table[row], table[:, column] = np.inf, np.inf
    return distances


@given(st.integers(1, 40), st.integers(1, 4), st.floats(0, 10), st.integers(0, 1000))
def test_the_reduction_equals_the_papers_search(size, channels, shift, seed):
    first, second = np.random.default_rng(seed).normal(size=(2, size, channels))
    distances = pairwise_reduction(first, second + shift)
    expected = nearest_pair_again_and_again(first, second + shift)
    assert np.sort(distances) == pytest.approx(expected)
    assert omega(distances) == pytest.approx(trapezoid([0, *expected]))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=40))
def test_equal_readings_pair_off_first(pairs):
    first, second = np.array(pairs, dtype=float).T[:, :, None]
    assert pairwise_reduction(first, second).sum() == abs(first.sum() - second.sum())


def test_the_alert_names_the_region_that_the_readings_moved_into():
    values = noise(1400) * (1, 100) + (10, 500)
    values[1100::3] = values[1100::3] / 10 + (14, 50)  # A third gather about (15, 100).
    bundle = fit_bundle(
        values[:1000], ["flow", "speed"], detector="ede", settings={"level": "1e-5"}
    )
    region = Monitor(bundle).update(values[1000:])[0]["region"]
    assert 14.6 < region["flow"][0] <= region["flow"][1] < 15.4
    assert 60 < region["speed"][0] <= region["speed"][1] < 140


@pytest.mark.parametrize(("scheme", "sees_drift"), [("fixed", True), ("adjacent", False)])
def test_both_schemes_see_a_step_but_only_the_fixed_one_slow_drift(scheme, sees_drift):
    values = noise(7000)
    model = fit("ede", values[:1000], 1e-6, scheme=scheme)
    step = values[1000:1700] + 2 * (np.arange(700) >= 500)[:, None]
    assert 500 <= alarms(model, step)[0] < 600
    assert bool(alarms(model, values[1000:] + np.linspace(0, 2, 6000)[:, None])) == sees_drift


def test_larger_sizes_catch_a_change_too_small_for_the_first():
    values = noise(3600)
    one, three = (
        fit("ede", values[:2400], 1e-6, window=60, sizes=sizes, permutations=100)
        for sizes in (1, 3)
    )
    assert three.describe()["windows"] == [60, 120, 240]
    assert not alarms(one, values[2400:] + 0.45)
    assert alarms(three, values[2400:] + 0.45)


def test_the_statistic_is_that_of_the_latest_whole_window():
    values = noise(1260)
    model = fit("ede", values[:1000], 1e-9, scheme="adjacent", permutations=50)
    detector, scaled = model.start(), model.basis.scaling.apply(values)
    feed(detector, values[1000:], (1, 33))
    expected = trapezoid([0, *nearest_pair_again_and_again(scaled[1050:1150], scaled[1150:1250])])
    assert detector.score * model.scales[0].threshold == pytest.approx(expected, rel=1e-5)


def test_relearning_from_too_few_readings_shortens_the_window():
    values = noise(200)
    detector = (
        fit("ede", values, permutations=50).start().relearn(values[:120], no_times(values), 0)
    )
    assert detector.model.describe()["windows"] == [60]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"sizes": 3}, "needs at least 800"), ({"window": 10_000, "sizes": 3}, "over 20000")],
)
def test_sizes_that_cannot_be_fitted_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit("ede", noise(400), **settings)

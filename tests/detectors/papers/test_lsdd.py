import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from edge_agent.detectors.papers.lsdd_ks import ks_distance
from edge_agent.errors import InputError
from firmware_sim.scenarios import SCENARIOS
from tests.support.detectors import alarms, feed, fit

QUIET = np.random.default_rng(0).normal(size=(60_000, 2))


def pair_values(model, values, window):
    """D² between successive windows of fresh readings."""
    features = model.features(model.basis.scaling.apply(values))
    first, second = features.reshape(2, -1, window, features.shape[1]).mean(axis=2)
    return np.square(first - second).sum(axis=1)


@pytest.mark.parametrize("method", ["bootstrap", "theorem"])
def test_the_threshold_before_rescaling_is_exceeded_at_its_level(method):
    model = fit("lsdd-inc", QUIET[:5000], window=25, level=0.1, threshold=method)
    unscaled = model.threshold - (1 / 5000 - 1 / 25) * model.variance
    assert np.mean(pair_values(model, QUIET[5000:], 25) > unscaled) == pytest.approx(0.1, abs=0.03)


def test_enlarging_the_window_lowers_the_threshold_by_the_fall_in_the_mean():
    single, double = (fit(name, QUIET[:2000]) for name in ("lsdd-inc", "lsdd-inc2"))
    mean = pair_values(single, QUIET, 100).mean()
    assert double.window == 200
    assert single.threshold - double.threshold == pytest.approx(mean / 4, rel=0.15)


def test_a_change_of_covariance_in_ten_channels_is_caught_within_a_window():
    values = SCENARIOS["d2"].generate(np.random.default_rng(0), 2400, 2200)
    assert 200 <= alarms(fit("lsdd-inc", values[:2000]), values[2000:])[0] < 300


def test_the_reference_grows_by_readings_that_have_left_the_window():
    model = fit("lsdd-inc", QUIET[:500], 1e-9, grow_to=1500)
    detector = model.start()
    feed(detector, QUIET[500:5000], (1, 77))
    expected = model.features(model.basis.scaling.apply(QUIET[:1500])).mean(axis=0)
    assert detector.state.reference == pytest.approx(expected)
    assert detector.threshold == pytest.approx(model.threshold - model.variance / 750)


def test_the_reservoir_becomes_a_uniform_sample_of_the_stream():
    model = fit("lsdd-cdt", QUIET[:1000], 1e-9)
    detector = model.start()
    feed(detector, QUIET[1000:4000], (1000,))
    kept = (detector.state.reservoir == model.start().state.reservoir).all(axis=1)
    assert kept.mean() == pytest.approx(1 / 4, abs=0.12)


def test_the_reservoir_takes_nothing_in_during_a_warning():
    model = fit("lsdd-cdt", QUIET[:1000], 1e-9)
    detector = model.start()
    feed(detector, QUIET[1000:2000] + 1, (1000,))
    assert np.array_equal(detector.state.reservoir, model.start().state.reservoir)
    feed(detector, QUIET[2000:3000], (1000,))
    assert not np.array_equal(detector.state.reservoir, model.start().state.reservoir)


def test_a_window_too_long_for_its_centres_is_refused():
    with pytest.raises(InputError, match="window is too long"):
        fit("lsdd-inc2", QUIET[:2000].reshape(-1, 8), window=20_000, centres=125)


@given(*[st.lists(st.integers(0, 8).map(float), min_size=2, max_size=30)] * 2)
@pytest.mark.filterwarnings("ignore:ks_2samp")
def test_the_ks_distance_equals_scipys_even_with_ties(null, values):
    expected = stats.ks_2samp(null, values).statistic
    assert ks_distance(np.sort(null), np.array(values)) == pytest.approx(expected)


def test_lsdd_ks_tests_the_values_of_the_latest_batches():
    model = fit("lsdd-ks", QUIET[:2000], 1e-9, window=20, tested_values=30)
    detector = model.start()
    feed(detector, QUIET[2000:3010], (1, 333))
    features = model.kernels.features(model.basis.scaling.apply(QUIET[2400:3000]))
    values = np.square(features.reshape(30, 20, -1).mean(axis=1) - model.reference).sum(axis=1)
    expected = stats.ks_2samp(model.null, values).statistic
    assert detector.score * model.threshold == pytest.approx(expected)


def test_lsdd_ks_catches_a_fifth_of_a_deviation():
    values = SCENARIOS["small-step"].generate(np.random.default_rng(0), 30_000, 21_000)
    assert 1000 <= alarms(fit("lsdd-ks", values[:20_000]), values[20_000:])[0] < 7000

"""Each sliding statistic against its paper's formula, worked out afresh from the last window."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from tests.support.detectors import feed, fit

TRAINING = np.random.default_rng(0).normal(size=(600, 6)) @ np.triu(np.ones((6, 6))) + 50


def standard(values):
    return (values - TRAINING.mean(axis=0)) / TRAINING.std(axis=0)


def lsdd(model, window, reference=None):
    """Equations (5), (7) and (11), with H scaled to a diagonal of 1."""
    centres, sigma = model.kernels.centres, model.kernels.sigma
    overlap = np.exp(-cdist(centres, centres, "sqeuclidean") / (4 * sigma**2))
    inverse = np.linalg.inv(overlap + model.kernels.regulariser * np.eye(len(centres)))
    before, after = (
        np.exp(-cdist(points, centres, "sqeuclidean") / (2 * sigma**2)).mean(axis=0)
        for points in (standard(TRAINING) if reference is None else reference, window)
    )
    return (before - after) @ (2 * inverse - inverse @ overlap @ inverse) @ (before - after)


def hotelling(model, window):
    covariance = np.cov(standard(TRAINING).T, bias=True) + 1e-4 * np.eye(6)
    return window.mean(axis=0) @ np.linalg.solve(covariance, window.mean(axis=0))


def spll(model, window):
    whitening = model.mixture.whitening
    centres = model.mixture.centres @ np.linalg.inv(whitening)
    least = cdist(window, centres, "mahalanobis", VI=whitening @ whitening.T).min(axis=1) ** 2
    return (np.minimum(least, model.ceiling).mean() - model.reference[0]) ** 2


def kl(model, window):
    def counts(points):
        distances = cdist(points @ model.cells.whitening, model.cells.centres)
        outside = distances.min(axis=1) > model.cells.radius
        return np.bincount(np.where(outside, 7, distances.argmin(axis=1)), minlength=8)

    return stats.entropy(counts(window), counts(standard(TRAINING)) + 0.5)


FORMULAS = {"lsdd-inc": lsdd, "lsdd-inc2": lsdd, "hotelling": hotelling, "spll": spll, "kl": kl}


@cache
def model_of(name, window):
    return fit(name, TRAINING, 1e-9, window=window)


def readings(seed, length):
    return np.random.default_rng(seed).normal(size=(length, 6)) @ np.triu(np.ones((6, 6))) + 50


def assert_matches_formula(name, detector, values):
    expected = FORMULAS[name](detector.model, standard(values[-detector.model.window :]))
    assert detector.score * detector.threshold == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", FORMULAS)
@settings(max_examples=25)
@given(
    window=st.sampled_from([5, 37, 300]),
    seed=st.integers(0, 1000),
    length=st.integers(600, 900),
    shift=st.floats(-5, 5),
    sizes=st.lists(st.sampled_from([1, 2, 36, 37, 256, 1024]), min_size=1, max_size=4),
)
def test_the_running_statistic_equals_the_batch_formula(name, window, seed, length, shift, sizes):
    values, detector = readings(seed, length), model_of(name, window).start()
    values[-20:] += shift
    feed(detector, values, sizes)
    assert_matches_formula(name, detector, values)


@pytest.mark.parametrize("name", FORMULAS)
def test_it_still_does_after_a_million_readings(name):
    values, detector = readings(1, 100_003), model_of(name, 100).start()
    values[5000] = 1e30
    for _ in range(10):
        feed(detector, values, (1024, 1, 1000))
    assert_matches_formula(name, detector, values)


def test_the_reservoir_test_begins_from_its_own_sample():
    model, values = model_of("lsdd-cdt", 100), readings(2, 100)
    detector = model.start()
    feed(detector, values, (30,))
    expected = lsdd(model, standard(values), model.reservoir)
    assert detector.score * detector.threshold == pytest.approx(expected, rel=1e-4)


def test_dropping_directions_of_no_variance_hardly_changes_the_statistic():
    values = np.random.default_rng(3).normal(size=(2100, 1))
    model = fit("lsdd-inc", values[:2000])
    detector, scaled = model.start(), model.basis.scaling.apply
    feed(detector, values[2000:] + 0.5, (100,))
    expected = lsdd(model, scaled(values[2000:] + 0.5), scaled(values[:2000]))
    assert model.describe()["rank"] < 16
    assert detector.score * detector.threshold == pytest.approx(expected, rel=0.01)

import numpy as np
import pytest
from scipy import stats

from edge_agent.detectors.papers.parts import thresholds


@pytest.mark.parametrize("chance", [0.5, 0.01, 1e-7])
def test_an_exponential_tail_is_recovered_far_beyond_the_samples(chance):
    samples = np.random.default_rng(0).exponential(size=20_000)
    assert thresholds.upper_quantile(samples, chance) == pytest.approx(-np.log(chance), rel=0.06)


def test_a_lighter_tail_errs_towards_fewer_alarms():
    samples = np.random.default_rng(0).chisquare(30, 640)
    assert 1 < thresholds.upper_quantile(samples, 1e-6) / stats.chi2.isf(1e-6, 30) < 1.5


@pytest.mark.parametrize("chance", [0.25, 0.01, 1e-9])
@pytest.mark.parametrize("degrees", [1, 4, 60])
def test_quantiles_equal_scipys(degrees, chance):
    mixture = thresholds.chi_square_mixture_quantile(np.full(degrees, 3.0), chance)
    assert mixture == pytest.approx(3 * stats.chi2.isf(chance, degrees), rel=0.02)
    expected = stats.f.isf(chance, degrees, 90)
    assert thresholds.f_quantile(degrees, 90, chance) == pytest.approx(expected, rel=0.002)


def test_unequal_weights_match_simulation():
    weights = 0.5 ** np.arange(8)
    sums = np.random.default_rng(0).chisquare(1, (200_000, 8)) @ weights
    level = thresholds.chi_square_mixture_quantile(weights, 0.01)
    assert np.mean(sums > level) == pytest.approx(0.01, rel=0.1)

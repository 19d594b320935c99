"""SPLL, Hotelling and K-L: what each sees and what it does not."""

import numpy as np
import pytest
from scipy import stats

from edge_agent.detectors.papers.kl import Cells
from edge_agent.detectors.papers.parts.clusters import k_means
from firmware_sim.scenarios import SCENARIOS
from tests.support.detectors import alarms, fit


@pytest.mark.parametrize(("name", "sees"), [("spll", True), ("kl", True), ("hotelling", False)])
def test_clusters_that_turn_about_an_unchanged_mean(name, sees):
    values = SCENARIOS["d3"].generate(np.random.default_rng(0), 2500, 2200)
    found = alarms(fit(name, values[:2000]), values[2000:])
    assert bool(found) == sees
    assert all(index >= 200 for index in found)


def test_spll_sees_readings_that_fit_too_well():
    values = np.random.default_rng(0).normal(size=(2300, 6))
    assert alarms(fit("spll", values[:2000]), values[2000:] / 3)


@pytest.mark.parametrize("name", ["spll", "hotelling", "kl"])
def test_binary_and_copied_channels_work(name):
    rng = np.random.default_rng(0)
    bits = rng.random((6000, 3)) < np.where(np.arange(6000) < 5000, 0.1, 0.7)[:, None]
    values = np.hstack([bits, bits[:, :1]]).astype(float)
    assert 3000 <= alarms(fit(name, values[:2000]), values[2000:])[0] < 3100


def test_hotellings_level_is_the_share_of_windows_that_fail():
    rng, failed = np.random.default_rng(0), []
    for _ in range(300):
        model = fit("hotelling", rng.normal(size=(60, 10)), window=20, level=0.1)
        windows = model.features(model.basis.scaling.apply(rng.normal(size=(400, 10))))
        excess = (windows - model.reference).reshape(20, 20, 10).sum(axis=1)
        failed.append(model.statistic(excess, 20) > model.threshold)
    assert np.mean(failed) == pytest.approx(0.1, abs=0.02)


def test_k_means_finds_clear_clusters_and_no_more_than_there_are_values():
    rng = np.random.default_rng(0)
    points = np.repeat([[0.0], [5.0], [20.0]], 100, axis=0)
    noisy = points + stats.norm.rvs(0, 0.3, points.shape, random_state=rng)
    assert np.sort(k_means(noisy, 3, rng)[:, 0]) == pytest.approx([0, 5, 20], abs=0.1)
    assert np.sort(k_means(points, 7, rng)[:, 0]).tolist() == [0, 5, 20]


def test_kl_cells_go_by_mahalanobis_distance():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 2)) * [1, 0.01] + np.repeat([[0, 0], [8, 1]], 1000, axis=0)
    cells = Cells.fit(points, 2, rng)
    # The first is nearer to (8, 1) on a ruler, but a hundred deviations from it across.
    of_point, of_origin, far = cells.members(np.array([[4.5, 0], [0, 0], [0, 0.3]])).argmax(axis=1)
    assert of_point == of_origin and far == 2

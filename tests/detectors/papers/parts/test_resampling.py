import numpy as np
import pytest
from scipy.signal import lfilter

from edge_agent.detectors.papers.parts.resampling import Resampler, stretches
from tests.support.detectors import PAPERS, alarms, fit


def resampler_of(correlation):
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -correlation], rng.normal(size=(20_000, 1)), axis=0)
    return values, Resampler.of(values, rng, lambda share: None)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_resampled_windows_vary_as_much_as_real_ones(correlation):
    values, resampler = resampler_of(correlation)
    assert resampler.memory == pytest.approx((1 + correlation) / (1 - correlation), rel=0.25)
    means = values[resampler.stream(400_000)].reshape(-1, 200).mean(axis=1)
    assert means.std() == pytest.approx(1 / (1 - correlation) / np.sqrt(200), rel=0.15)


def test_shuffling_keeps_every_row_and_its_neighbours():
    _, resampler = resampler_of(0.9)
    rows = resampler.shuffled()
    assert np.array_equal(np.sort(rows), np.arange(20_000))
    assert 0.99 < np.mean(np.diff(rows) == 1) < 0.999


def test_a_long_recording_is_sampled_from_end_to_end():
    rows = stretches(np.arange(1_000_000), 20_000)
    assert (len(rows), rows[0], rows[-1]) == (20_000, 0, 999_999)
    assert np.mean(np.diff(rows) == 1) > 0.999


@pytest.mark.parametrize("row", [0, 5000], ids=["in the sample", "outside it"])
@pytest.mark.parametrize("name", PAPERS)
def test_a_channel_with_one_blip_is_quiet_at_its_usual_value_and_watched(name, row):
    values = np.zeros((100_000, 1))
    values[row] = 1
    model = fit(name, values)
    assert not len(model.basis.scaling.constant)
    assert not alarms(model, np.zeros((3000, 1)))
    assert alarms(model, np.ones((3000, 1)))

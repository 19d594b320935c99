import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.parsing.waveforms.faults import fault_of
from edge_agent.parsing.waveforms.features import features
from edge_agent.transforms.waveform import Waveform, feature_of, waveform_for
from tests.support.vibration import RATE_HZ, tone

PLAIN = Waveform(("x",), RATE_HZ)
SEEDS = st.integers(0, 2**32)


def gaussian(seed, count):
    return np.random.default_rng(seed).normal(size=count)


@settings(max_examples=40)
@given(SEEDS, st.integers(128, 5000), st.floats(-20, 20), st.floats(-1000, 1000))
def test_a_gain_adds_its_decibels_to_each_level_and_an_offset_nothing(seed, count, power, offset):
    samples = gaussian(seed, count)
    change = np.subtract(features((samples + offset) * 10**power, PLAIN), features(samples, PLAIN))
    assert change == pytest.approx([20 * power, 0, *[20 * power] * 8], abs=0.001)


def test_white_noise_has_an_eighth_of_its_power_in_each_band_and_a_kurtosis_of_three():
    rms, kurtosis, *bands = features(10 * gaussian(0, 200_000), PLAIN)
    assert (rms, kurtosis) == pytest.approx((20, 10 * np.log10(3)), abs=0.03)
    assert bands == pytest.approx([20 - 10 * np.log10(8)] * 8, abs=0.15)


@settings(max_examples=40)
@given(st.integers(0, 7), st.floats(0.3, 0.75))
def test_a_tone_lies_in_the_band_that_is_named_for_it(band, share):
    hertz = 1600 * (band + share)
    rms, _, *bands = features(tone(hertz, np.sqrt(2), 4096), PLAIN)
    named = feature_of(PLAIN.channels_of("x")[2 + np.argmax(bands)])
    assert named.low_hz < hertz < named.high_hz
    assert (rms, max(bands)) == pytest.approx((0, 0), abs=0.05)


@settings(max_examples=40)
@given(st.floats(15, 990), st.sampled_from([2560, 3200, 25_600]))
def test_velocity_is_that_of_the_tones_from_10_to_1000_hertz(hertz, rate_hz):
    def in_counts(hertz, mm_s):
        return tone(hertz, mm_s * np.sqrt(2) * 2 * np.pi * hertz / 9.80665, rate_hz, rate_hz)

    samples = in_counts(hertz, 4.5) + in_counts(3, 9) + in_counts(1200, 9) + 1000
    waveform = Waveform(("x",), rate_hz, rate_hz, counts_per_g=1000)
    assert features(samples, waveform)[-1] == pytest.approx(4.5, rel=0.01)


@settings(max_examples=150)
@given(SEEDS, st.integers(128, 4096), st.floats(1, 1000), st.floats(0, 30), st.floats(20, 6000))
def test_coarse_noise_and_tones_are_no_fault(seed, count, noise, ratio, hertz):
    assert fault_of((noise * (gaussian(seed, count) + tone(hertz, ratio, count))).round()) is None


@settings(max_examples=40)
@given(SEEDS, st.integers(512, 4096), st.floats(0.5, 1.8), st.sampled_from([-1, 1]))
def test_samples_that_are_cut_off_on_one_side_are_clipped(seed, count, end, side):
    samples = side * np.minimum(1000 * gaussian(seed, count), 1000 * end).round()
    assert f"clipped at {side * round(1000 * end)}" in fault_of(samples)


@given(st.integers(50, 5 * 10**6).map(lambda half: 2 * half))
def test_the_names_of_the_channels_give_the_rate_back(rate_hz):
    found = waveform_for(Waveform(("a.b",), rate_hz).channels_of("a.b"), None)
    assert found.axes == ("a.b",)
    assert found.rate_hz == rate_hz

"""The smallest change that matters, and the channels that are only context."""

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.resolution import (
    check_context,
    check_min_change,
    default_min_change,
    is_interpolated,
)

CHANNELS = ["flow", "temperature", "outdoor"]
NOISE = np.random.default_rng(0).normal(size=2000)
HISTORIAN = np.interp(np.arange(2000), np.arange(0, 2000, 50), 79 + NOISE[:40] / 100)


def default_of(column):
    return default_min_change(column[:, None]).item()


def test_a_historians_straight_lines_are_interpolated():
    assert is_interpolated(HISTORIAN)


@pytest.mark.parametrize(
    "column",
    [NOISE, NOISE.cumsum(), np.arange(2000.0) // 20, np.full(2000, 5.0), np.ones(1)],
    ids=["noise", "walk", "coarse ramp", "constant", "one value"],
)
def test_a_sensors_own_readings_are_not(column):
    assert not is_interpolated(column)


@pytest.mark.parametrize("column", [np.full(2000, 79.0376), HISTORIAN])
def test_a_channel_with_no_noise_must_move_by_a_thousandth_of_its_value(column):
    assert default_of(column) == pytest.approx(0.079, rel=0.01)


def test_a_move_in_the_sixth_digit_is_no_change():
    assert 0.0001 < default_of(79.0376 + 0.0001 * (NOISE > 0)) < 0.001


def test_the_default_lies_far_below_the_noise_whatever_glitches_and_gaps_there_are():
    values = 20 + NOISE
    values[::500], values[1::7] = 1e9, np.nan
    assert default_of(values) == pytest.approx(default_of(20 + NOISE), rel=0.15)
    assert 0 < default_of(values) < 0.01


def test_context_is_given_in_the_channels_order():
    assert check_context(["outdoor", "flow", "flow"], CHANNELS) == ("flow", "outdoor")
    assert check_context("outdoor", CHANNELS) == ("outdoor",)


def test_a_stream_that_is_all_context_is_refused():
    with pytest.raises(InputError, match="every channel is context"):
        check_context(CHANNELS, CHANNELS)


def test_min_change_is_nan_where_none_is_given():
    found = check_min_change({"outdoor": 0, "temperature": 0.5}, CHANNELS)
    np.testing.assert_equal(found, [np.nan, 0.5, 0])


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, True, None, "warm"])
def test_a_min_change_that_is_no_size_is_refused(value):
    with pytest.raises(InputError, match="the min_change of 'flow' must be 0 or more"):
        check_min_change({"flow": value}, CHANNELS)


@pytest.mark.parametrize("check", [check_context, check_min_change])
@pytest.mark.parametrize(
    ("name", "hint"), [("Temprature", "did you mean 'temperature'"), ("x", "channels are 'flow', ")]
)
def test_an_unknown_channel_is_refused_with_the_nearest(check, name, hint):
    with pytest.raises(InputError, match=hint):
        check({name: 1}, CHANNELS)

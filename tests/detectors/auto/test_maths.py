"""The incremental parts of `auto` against their plain formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.detectors.auto.constants import TICK
from edge_agent.detectors.auto.contrasts import ewma
from edge_agent.detectors.auto.contrasts.despiking import Tail, clean
from edge_agent.detectors.auto.contrasts.thresholds import moments, quantiles
from edge_agent.detectors.auto.robust import median_of_five
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from tests.support.streams import START_S, fit, without_ids

seeds = st.integers(0, 2**32 - 1)


@given(st.lists(st.integers(-3, 3), min_size=5, max_size=30))
def test_the_median_of_five_is_the_median(numbers):
    windows = np.lib.stride_tricks.sliding_window_view(np.array(numbers, float), 5)
    assert median_of_five(np.array(numbers, float))[0].tolist() == np.median(windows, 1).tolist()


@given(seeds)
def test_a_channel_is_cleaned_as_if_its_missing_values_were_not_there(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_t(1, (1, 80))
    kept = rng.random(80) < 0.6
    whole, _ = clean(values[:, kept], Tail.empty(1), np.ones(1), 4)
    tail, levels = Tail.empty(1), []
    for part in np.split(np.where(kept, values, np.nan), [13, 14, 50], axis=1):
        cleaned, tail = clean(part, tail, np.ones(1), 4)
        levels += cleaned.level[True if cleaned.usable is None else cleaned.usable].ravel().tolist()
    assert levels == whole.level[whole.usable].tolist()


def test_running_averages_equal_their_weighted_sums_after_a_million_readings():
    ticks = np.random.default_rng(0).normal(5, 1, (250_000, 2))
    averages = np.zeros((len(ewma.SPANS), 2))
    for start in range(0, len(ticks), 50):
        averages = ewma.smooth(averages, ticks[start : start + 50])[-1]
    decay = np.exp(-TICK / ewma.SPANS)[:, None]
    weights = (1 - decay) * decay ** np.arange(len(ticks))[::-1]
    np.testing.assert_allclose(averages, weights @ ticks, rtol=1e-11)


def test_white_noise_has_the_variance_that_the_thresholds_assume():
    sums = fit(np.random.default_rng(0).normal(size=200_000)).model.families[-1].moments
    measured = moments.mean_squares(sums)[0, : ewma.JUMP]
    np.testing.assert_allclose(measured, ewma.WHITE[: ewma.JUMP], rtol=0.15)


# Two-sided 1e-4 and 1e-6, from tables of Student's t.
@pytest.mark.parametrize(
    ("normal", "degrees", "exact"),
    [(3.8906, 5, 11.178), (3.8906, 30, 4.482), (4.8916, 10, 10.516), (4.8916, 120, 5.157)],
)
def test_students_quantile_is_close_to_the_exact_one(normal, degrees, exact):
    found = quantiles.student_quantile(np.array(normal), np.array(degrees))
    assert found == pytest.approx(exact, rel=0.06)


def troubled_stream(seed):
    """Regimes, wander, quantisation, gaps, missing values, spikes, a frozen channel and steps."""
    rng = np.random.default_rng(seed)
    size = 3500
    values = rng.normal(size=(size, 4))
    values[:, 0] += 25 * np.convolve(np.arange(size) // 130 % 2, np.ones(4) / 4)[:size]
    values[:, 1] = values[:, 1].cumsum()
    values[:, 2] = values[:, 2].round()
    for at in rng.integers(1000, size, 8):
        values[at:, rng.integers(4)] += rng.choice([-30, 3, 9])
    values[2000:2100, 3] = values[1999, 3]
    values[rng.integers(1000, size, 10), rng.integers(4, size=10)] = 1e4
    values[2500:][rng.random((size - 2500, 4)) < 0.1] = np.nan
    return values, START_S + np.where(rng.random(size) < 0.002, 500, 1).cumsum()


@settings(max_examples=12)
@given(seeds, st.sampled_from([2, 7, 300]))
def test_events_depend_on_neither_blocks_nor_restarts(seed, longest_block):
    values, times = troubled_stream(seed)
    bundle = Bundle.from_bytes(fit(values[:1000], times[:1000]).to_bytes())
    expected = Monitor(bundle).update(values[1000:], times[1000:])
    rng, monitor, events, start = np.random.default_rng(seed), Monitor(bundle), [], 1000
    while start < len(values):
        end = start + int(rng.integers(1, longest_block))
        events += monitor.update(values[start:end], times[start:end])
        if rng.random() < longest_block / 300:
            monitor = Monitor.resume(bundle, monitor.save())
        start = end
    assert len(expected) > 4
    assert without_ids(events) == without_ids(expected)


@settings(max_examples=40)
@given(seeds, st.integers(50, 400), st.sampled_from([0, 0.3, 0.9]))
@pytest.mark.filterwarnings("error")
def test_any_readings_give_finite_events_and_a_state_that_loads(seed, recorded, missing):
    rng = np.random.default_rng(seed)
    pieces = [
        rng.normal(size=(200, 2)) * rng.choice([0, 1e-20, 1, 1e28], 2)
        + rng.choice([0, 5, -1e29], 2)
        for _ in range(7)
    ]
    values = np.vstack(pieces)
    values[1:][rng.random((len(values) - 1, 2)) < missing] = np.nan
    times = START_S + rng.choice([0, 1, 1, 1, -50, 1e5], len(values)).cumsum()
    bundle = Bundle.from_bytes(fit(values[:recorded], times[:recorded]).to_bytes())
    monitor = Monitor(bundle)
    for start in range(recorded, len(values), 150):
        for event in monitor.update(values[start : start + 150], times[start : start + 150]):
            assert event["message"] and event["onset_index"] <= event["index"]
            assert all(np.isfinite(one.get("after", 0)) for one in event["channels"])
        monitor = Monitor.resume(bundle, monitor.save())

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from edge_agent.detectors.papers.ici import likeliest_lambdas
from edge_agent.detectors.papers.ici_window import variance_powers
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from tests.support.detectors import alarms, feed, fit, update


def noise(length, channels=1, seed=0):
    return np.random.default_rng(seed).normal(size=(length, channels))


def batch_intersections(features, trained, gamma):
    """Algorithm 1 for a whole stream: the intersection after each step, in standard units."""
    standard = (features - features[:trained].mean()) / features[:trained].std(ddof=1)
    counts = np.arange(trained, len(features) + 1)
    means, reach = np.cumsum(standard)[trained - 1 :] / counts, gamma / np.sqrt(counts)
    return np.maximum.accumulate(means - reach)[1:], np.minimum.accumulate(means + reach)[1:]


def transformed(model, values):
    (power,) = model.lambdas * model.basis.scaling.gain
    return np.expm1(power * values[:, 0]) / power if power else values[:, 0]


@settings(max_examples=40)
@given(seed=st.integers(0, 1000), shift=st.floats(0.7, 3), size=st.sampled_from([1, 7, 1024]))
def test_the_alarm_comes_where_the_batch_intersection_empties(seed, shift, size):
    values = noise(2500, seed=seed)
    values[500:] += shift
    model = fit("ici", values[:200])
    lower, upper = batch_intersections(transformed(model, values), 200, 2.5)
    detector, done = model.start(), 200
    while not (alarm := update(detector, values[done : done + size])) and done < len(values):
        done += size
    assert done + alarm.offset == 200 + np.flatnonzero(lower > upper)[0]


@pytest.mark.parametrize("name", ["ici", "ici-window"])
def test_the_running_intersection_equals_the_batch_one_after_a_million_readings(name):
    values = noise(1_002_000)
    model = fit(name, values[:2000], gamma=5, history=10**9)
    detector = model.start()
    feed(detector, values[2000:], (1024, 1, 999))
    if name == "ici":
        state, columns = detector.state.intersection, [transformed(model, values)]
    else:
        state, windows = detector.state.intersection, values.reshape(-1, 20)
        columns = [windows.mean(axis=1), windows.var(axis=1) ** model.powers]
    for at, column in enumerate(columns):
        lower, upper = batch_intersections(column, 2000 // model.step, 5)
        assert [state.lower[at], state.upper[at]] == pytest.approx([lower[-1], upper[-1]], rel=1e-6)


def test_a_bound_on_the_history_keeps_the_delay_from_growing():
    values = noise(403_000)
    values[401_000:] += 2
    bounded, unbounded = (
        alarms(fit("ici", values[:1000], history=history), values[1000:])[0] - 400_000
        for history in (10_000, 10**9)
    )
    assert 0 < bounded < 300
    assert unbounded > 1000


@pytest.mark.parametrize("change_at", [9700, 9850, 9950, 10_050])
def test_a_change_is_not_lost_when_the_history_is_halved(change_at):
    values = noise(11_000)
    values[change_at:] += 2
    assert 0 < alarms(fit("ici", values[:1000]), values[1000:])[0] + 1000 - change_at < 320


@pytest.mark.parametrize("power", [-0.6, 0.0, 0.4])
def test_lambda_is_the_likeliest(power):
    values = np.log(stats.gamma.rvs(4, size=2000, random_state=0)) * power + noise(2000)[:, 0] / 5
    values = stats.zscore(values)
    # Manly's transform of x is Box and Cox's of exp(x).
    expected = stats.boxcox_normmax(np.exp(values), method="mle")
    assert likeliest_lambdas(values[:, None]) == pytest.approx(expected, abs=0.005)


def test_the_variance_power_takes_out_the_skew():
    assert variance_powers(noise(200_000), 20) == pytest.approx(1 / 3, abs=0.02)
    flat = np.random.default_rng(0).uniform(size=(200_000, 1))
    variances = flat.reshape(-1, 20).var(axis=1)
    assert stats.skew(variances ** variance_powers(flat, 20)) == pytest.approx(0, abs=0.06)


def test_the_alarm_names_the_channel_whose_test_failed():
    values = noise(1500, 3)
    values[700:, 1] += 2
    assert update(fit("ici", values[:500]).start(), values[500:]).channels == (1,)


@pytest.mark.parametrize(("variance", "channels"), [(True, (2,)), (False, None)])
def test_the_window_wise_test_sees_a_fall_in_spread_through_the_variance(variance, channels):
    values = noise(2000, 3)
    values[1200:, 2] *= 0.3
    alarm = update(fit("ici-window", values[:1000], variance=variance).start(), values[1000:])
    assert (alarm and alarm.channels) == channels


def test_the_refinement_lies_between_the_change_and_the_alarm():
    values = noise(10_000)
    values[8000:] += 1
    model = fit("ici", values[:100])
    alarm = alarms(model, values[100:])[0] + 100
    refined = alarm - model.refine(values[alarm - 1000 : alarm + 1])
    assert 8000 <= refined < 8080 < alarm - 100


@pytest.mark.parametrize("name", ["ici", "ici-window"])
def test_a_change_older_than_the_kept_readings_is_dated(name):
    firsts = []
    for seed in range(5):
        values = noise(12_000, seed=seed)
        values[6000:] += 0.25
        bundle = fit_bundle(values[:2000], ["a"], detector=name)
        firsts.append(Monitor(bundle, first_index=2000).update(values[2000:])[0])
    assert np.median([event["index"] for event in firsts]) > 6000 + 1400
    assert np.median([abs(event["onset_index"] - 6000) for event in firsts]) < 130

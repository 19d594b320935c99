"""The papers' detectors on readings that depend on each other, as those of real sensors do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.detectors import DEFAULT, DETECTORS, model_class
from edge_agent.detectors.base import Training
from edge_agent.detectors.prewhitening.filter import Filter
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from tests.support.schemas import check_event
from tests.support.streams import START_S, autoregressive, fit, only, watch, without_ids

pytestmark = pytest.mark.filterwarnings("error")

DAY, RECORDED = 1440, 4000
PAPERS = [name for name in DETECTORS if name != DEFAULT]
QUICK = pytest.mark.parametrize("name", ["lsdd-inc", "ici", "spll", "hotelling"])


def sluggish(length, seed=0):
    """Two channels about 50 and 5. The first has a deviation of 2.3, and innovations of 1."""
    rng = np.random.default_rng(seed)
    return np.column_stack([autoregressive(rng, length, 0.9) for _ in "ab"]) * [1, 0.1] + [50, 5]


def cyclic(days):
    times = START_S + 60.0 * np.arange(days * DAY)
    noise = np.random.default_rng(1).normal(0, 0.2, len(times))
    return 20 + 4 * np.sin(2 * np.pi * times / 86400) + noise, times


def test_independent_readings_get_no_filter():
    bundle = fit(np.random.default_rng(0).normal(size=(2000, 3)), detector="ici")
    assert type(bundle.model) is model_class("ici")


@pytest.mark.parametrize("name", ["lsdd-inc", "ici"])
def test_without_prewhitening_it_is_the_method_of_the_paper(name):
    values, settings = sluggish(1000), {"prewhiten": "none"}
    own = model_class(name).fit(Training(values, np.full(1000, np.nan), 0, 1e-6, settings))
    bundle = fit(values, detector=name, settings=settings)
    assert replace(bundle, model=own).to_bytes() == bundle.to_bytes()
    assert bundle.model.gross_limits() is None


def test_a_short_recording_gets_the_plain_test_and_a_warning():
    warnings = []
    bundle = fit(sluggish(150), detector="hotelling", warn=warnings.append)
    assert type(bundle.model) is model_class("hotelling")
    assert any("prewhitening needs 200 and there are 150" in one for one in warnings)


@pytest.mark.parametrize(
    ("length", "settings", "window"), [(400, {}, 25), (4000, {}, 100), (400, {"window": "60"}, 60)]
)
def test_the_window_suits_the_recording_unless_it_is_given(length, settings, window):
    facts = fit(sluggish(length), detector="hotelling", settings=settings).model.describe()
    assert (facts["prewhitened"], facts["window"]) == (True, window)


@pytest.mark.parametrize("name", PAPERS)
def test_a_step_is_told_in_the_sensors_units_and_its_incident_closes(name):
    values = sluggish(11_000)
    values[5000:7500, 0] += 30
    events = watch(values, RECORDED, detector=name)
    change, recovered = only("change", events)[0], only("recovered", events)[0]
    check_event(change)
    channel = change["channels"][0]
    assert change["index"] >= 5000 and (channel["name"], channel["kind"]) == ("c0", "level")
    assert [channel["before"], channel["after"]] == pytest.approx([50, 80], abs=5)
    assert recovered["incident_id"] == change["incident_id"] and recovered["index"] >= 7500


@QUICK
def test_the_budget_holds_on_autocorrelated_readings(name):
    events = watch(sluggish(RECORDED + 40_000, 2), RECORDED, detector=name, every=20_000)
    assert len(only("change", events)) <= 2


@QUICK
def test_a_daily_cycle_is_no_change_and_a_step_within_its_swing_is_one(name):
    values, times = cyclic(12)
    values[(onset := 11 * DAY + 1080) :] += 2  # At the day's lowest point.
    change = only("change", watch(values, 7 * DAY, times, detector=name))[0]
    channel = change["channels"][0]
    assert onset <= change["index"] < onset + 120
    assert [channel["before"], channel["after"]] == pytest.approx([16, 18], abs=0.6)


@QUICK
def test_a_slow_ramp_of_a_wandering_channel_is_not_whitened_away(name):
    values = autoregressive(np.random.default_rng(3), 14_000, 0.995)
    span = np.ptp(values[:RECORDED])
    values[RECORDED:] += np.linspace(0, 3 * span, 10_000)
    channel = only("change", watch(values, RECORDED, detector=name))[0]["channels"][0]
    assert channel["kind"] == "level" and channel["before"] < channel["after"] < 2 * span


@QUICK
def test_a_spike_is_no_change(name):
    values = sluggish(6000)
    values[5000, 0] += 1000
    assert watch(values, RECORDED, detector=name) == []


@pytest.mark.parametrize("is_autocorrelated", [True, False])
def test_a_gross_fault_is_told_while_the_test_relearns(is_autocorrelated):
    values = (
        sluggish(7000) if is_autocorrelated else np.random.default_rng(4).normal(size=(7000, 2))
    )
    values[5000:, 0] += 30
    values[5200:, 1] -= 30
    events = watch(values, RECORDED, detector="lsdd-inc")
    _, second = only("change", events)
    assert (second["index"], second["onset_index"]) == (5204, 5200)
    assert second["channels"][0]["name"] == "c1"
    assert second["channels"][0]["after"] == pytest.approx(values[5200:, 1].mean(), abs=2)
    assert only("relearned", events)[0]["index"] > second["index"]


@QUICK
def test_batches_restarts_and_gaps_change_no_event(name):
    values, times = cyclic(9)
    values[7 * DAY + 300 : 8 * DAY] += 3
    times[7 * DAY + 100 :] += 7200
    values[7 * DAY + 100 :] += 4 * np.sin(2 * np.pi * times[7 * DAY + 100 :] / 86400)
    values[7 * DAY + 100 :] -= 4 * np.sin(2 * np.pi * (times[7 * DAY + 100 :] - 7200) / 86400)
    values[7 * DAY + 3 :: 50] = np.nan
    bundle = fit(values[: 7 * DAY], times[: 7 * DAY], detector=name)
    whole = Monitor(bundle).update(values[7 * DAY :, None], times[7 * DAY :])
    bundle, events = Bundle.from_bytes(bundle.to_bytes()), []
    monitor = Monitor(bundle)
    for start in range(7 * DAY, len(times), 37):
        events += monitor.update(values[start : start + 37, None], times[start : start + 37])
        monitor = Monitor.resume(bundle, monitor.save())
    assert only("change", whole) and without_ids(events) == without_ids(whole)


@given(st.integers(0, 2**32 - 1), st.integers(1, 60), st.sampled_from([0.5, 1.0]))
def test_the_innovations_are_those_of_a_plain_loop_however_they_are_cut(seed, size, coefficient):
    rng = np.random.default_rng(seed)
    residuals = (rng.normal(size=150) * rng.choice([1, 1, 1, 1, 12], 150)).cumsum()
    times = rng.choice([1.0] * 20 + [100.0], 150).cumsum()
    one = np.ones(1)
    ends, no_cycle = np.array([[-8.0], [8.0]]), np.zeros((1, 0))
    whitening = Filter(0 * one, no_cycle, coefficient * one, ends, 2 * one, 3 * one, 4, 50.0)
    found, state = [], None
    for start in range(0, 150, size):
        rows = slice(start, start + size)
        innovations, state = whitening.innovations(residuals[rows, None], times[rows], state)
        found += innovations[:, 0].tolist()
    wanted, followed, rejected = [], 0.0, 0
    for residual, gap in zip(residuals, np.diff(times, prepend=-np.inf), strict=True):
        predicted = coefficient * np.clip(residual if gap > 50 else followed, -10, 10)
        wanted.append(np.clip(residual - predicted, -3 * (rejected + 1), 3 * (rejected + 1)))
        is_rejected = abs(residual - predicted) > 3 and rejected < 4
        followed, rejected = (predicted, rejected + 1) if is_rejected else (residual, 0)
    assert found == pytest.approx(wanted)


def warnings_of(events):
    """The channel that each notifying change names, and its onset."""
    told = [one for one in only("change", events) if one["severity"] != "info"]
    return [(one["channels"][0]["name"], one["onset_index"]) for one in told]


@pytest.mark.parametrize("name", ["lsdd-inc", "hotelling"])
def test_a_channel_that_recovers_during_another_fault_is_no_gross_fault(name):
    values = sluggish(9000)
    values[5000:, 0] += 30
    values[6000:7000, 1] += 3
    events = watch(values, RECORDED, detector=name)
    assert warnings_of(events) == [("c0", 5000), ("c1", 6000)]
    assert only("recovered", events)


def test_a_fault_that_recurs_while_the_test_relearns_is_told_against_the_healthy_level():
    values = sluggish(8000)
    values[5000:, 0] += 30
    values[6000:7000, 1] += 3
    values[7200:, 1] += 3
    last = only("change", watch(values, RECORDED, detector="hotelling"))[-1]
    assert (last["index"], last["onset_index"]) == (7204, 7200)
    channel = last["channels"][0]
    assert [channel["before"], channel["after"]] == pytest.approx([5, 8], abs=0.5)


@pytest.mark.parametrize("size", [1, 3, 1000])
def test_missing_values_do_not_hide_a_gross_fault(size):
    values = sluggish(5400)
    values[5000:, 0] += 30
    values[5200:, 1] -= 30
    values[RECORDED + 1 :: 2, 1] = np.nan
    monitor = Monitor(fit(values[:RECORDED], detector="hotelling"), first_index=RECORDED)
    blocks = (values[start : start + size] for start in range(RECORDED, 5400, size))
    events = [event for block in blocks for event in monitor.update(block)]
    assert warnings_of(events) == [("c0", 5000), ("c1", 5200)]
    assert events[-1]["index"] == 5208


@pytest.mark.parametrize("name", ["ici", "hotelling"])
def test_with_a_daily_cycle_a_reading_with_no_time_is_as_good_as_missing(name):
    values, times = cyclic(11)
    values[8 * DAY : 9 * DAY] += 3
    untimed, missing = times.copy(), values.copy()
    untimed[7 * DAY + 3 :: 7] = missing[7 * DAY + 3 :: 7] = np.nan
    found, wanted = (
        [(one["event"], one["index"]) for one in watch(series, 7 * DAY, stamps, detector=name)]
        for series, stamps in ((values, untimed), (missing, times))
    )
    assert found == wanted


def test_the_incident_of_a_sensor_that_stuck_closes_though_it_never_returns_to_that_value():
    values = sluggish(12_000)[:, :1]
    values[5000:7000] = values[4999]
    times = START_S + 60.0 * np.arange(len(values))
    monitor = Monitor(fit(values[:RECORDED], times[:RECORDED], detector="lsdd-inc"))
    assert only("change", monitor.update(values[RECORDED:], times[RECORDED:]))
    assert monitor.status()["incidents"] == []


def test_a_channel_that_is_relearned_as_constant_is_not_told_for_rounding():
    values = sluggish(6500)[:, :1]
    values[5000:] = values[4999]
    events = watch(values, RECORDED, detector="lsdd-inc")
    assert only("relearned", events) and len(only("change", events)) == 1

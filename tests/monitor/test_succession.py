"""A Monitor goes on under another bundle, and a `change` carries its trace."""

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from edge_agent.monitor.saved import save
from tests.support import pump
from tests.support.schemas import check_event
from tests.support.site import told


def live(monitor, *stretches, seed=1):
    return monitor.update(pump.readings(*stretches, seed=seed))


def succeeded(monitor, bundle=None, **options):
    bundle, watches = bundle or pump.bundle(seed=1), monitor._watches.copy()
    watches.swap_bundle(bundle)
    return Monitor.resume(bundle, save(watches), **options)


@pytest.mark.parametrize("lasted", [20, 1500], ids=["relearning", "relearned"])
@pytest.mark.parametrize("detector", ["auto", "hotelling"])
def test_an_open_incident_stays_open_untold_and_closes_with_the_repair(detector, lasted):
    monitor = Monitor(pump.bundle())
    (change,) = told(live(monitor, (300, 0), (lasted, 1)))
    before, bundle = monitor.save(), pump.bundle(seed=1, detector=detector)
    heir = succeeded(monitor, bundle)
    assert monitor.save() == before
    assert not told(live(heir, (1500, 1), seed=2))
    status = heir.status()
    assert [one["id"] for one in status["incidents"]] == [change["id"]]
    assert (status["readings"], status["bundle"]) == (1800 + lasted, bundle.checksum)
    events = live(heir, (2500, 0), seed=3)
    assert not told(events)
    assert [one["related_id"] for one in events if one["event"] == "recovered"] == [change["id"]]


@pytest.mark.parametrize("answer", [Monitor.accept, Monitor.false_alarm])
def test_an_answer_outlives_the_bundle(answer):
    monitor = Monitor(pump.bundle())
    live(monitor, (300, 0), (300, 1))
    answer(monitor)
    live(monitor, (600, 0), seed=2)
    heir = succeeded(monitor)
    assert not told(live(heir, (100, 0), (300, 1), (600, 0), seed=3))
    assert told(live(heir, (50, -3), seed=4))


def test_a_limit_and_a_stuck_sensor_stay_open_and_close_later():
    monitor = Monitor(pump.bundle(), limits=["temperature>70"])
    values = pump.readings((600, 0))
    values[100:500, 1], values[100:500, 2] = 2.4, values[100:500, 2] + 20
    ids = {one["id"] for one in told(monitor.update(values[:300]))}
    heir = succeeded(monitor, limits=["temperature>70"])
    assert {"stuck", "limit"} <= {one["channels"][0]["kind"] for one in heir.status()["incidents"]}
    events = heir.update(values[300:])
    assert not told(events) and heir.status()["incidents"] == []
    assert ids <= {one["related_id"] for one in events if one["event"] == "recovered"}


def test_an_incident_closes_under_a_bundle_that_has_learned_the_daily_cycle():
    times = pump.START_S + 300.0 * np.arange(288 * 12)
    noise = np.random.default_rng(0).normal(0, 0.05, len(times))
    values = 20 + 3 * np.sin(2 * np.pi * times / 86400) + noise
    week, onset = 288 * 8, 288 * 8 + 100
    old, new = (fit_bundle(values[:end], ["t"], times[:end]) for end in (400, week))
    assert [one.model.describe()["daily_cycle"] for one in (old, new)] == [[False], [True]]
    values[onset : onset + 400] += 8
    monitor = Monitor(old)
    (change,) = told(monitor.update(values[week : onset + 200], times[week : onset + 200]))
    events = succeeded(monitor, new).update(values[onset + 200 :], times[onset + 200 :])
    (end,) = (one for one in events if one["event"] == "recovered")
    assert not told(events) and end["related_id"] == change["id"]
    assert 0 <= week + end["index"] - (onset + 400) < 50


def test_a_swap_says_if_the_new_bundle_would_alarm():
    monitor = Monitor(pump.bundle())
    live(monitor, (500, 0))
    other = fit_bundle(pump.readings((500, 2)), pump.CHANNELS)
    assert monitor._watches.copy().swap_bundle(pump.bundle(seed=1))
    assert not monitor._watches.copy().swap_bundle(other)


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_a_change_that_notifies_carries_the_readings_that_led_to_it(size):
    values = pump.readings((1500, 0), (400, 1), (400, 0))
    times = pump.START_S + 2.0 * np.arange(len(values))
    values[1490, 0] = np.nan
    monitor, events = Monitor(pump.bundle(), limits=["flow>35 for 5m"]), []
    for at in range(0, len(values), size):
        events += monitor.update(values[at : at + size], times[at : at + size])
    assert [one for one in events if "trace" in one] == told(events) and len(told(events)) == 2
    for event in told(events):
        check_event(event)
        trace = event["trace"]
        rows = event["index"] - np.array(trace["readings_before"])
        assert rows[0] <= 1440 and rows[-1] == event["index"] and 60 < len(rows) <= 120
        np.testing.assert_array_equal(np.array(trace["values"]["flow"], float), values[rows, 0])
        assert trace["seconds_before"] == (times[rows[-1]] - times[rows]).tolist()
        assert event["bundle"] == pump.bundle().checksum

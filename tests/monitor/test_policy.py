"""One policy for every kind of incident: flapping, recurrence and escalation."""

import numpy as np
import pytest

from edge_agent.monitor import Monitor
from tests.support.site import Site, names, told
from tests.support.streams import START_S, fit, only, without_ids

DAY = 1440


def flapping(kind, site):
    """Two weeks in which it is wrong for half of every 40 minutes, or for 40 of every 120."""
    values, times = site.readings(14 * DAY)
    minutes = np.arange(len(times))
    if kind == "limit":
        values[minutes % 40 < 20, 2] += 6
    elif kind == "change":
        values[minutes % 120 < 40, 0] -= 6
    else:
        values[minutes % 120 < 40, 1] = np.nan if kind == "silent" else 2.4
    return values, times


@pytest.mark.parametrize("kind", ["limit", "silent", "stuck", "change"])
def test_what_flaps_is_one_incident_told_daily_with_its_count(kind):
    site = Site(limits=["c2>64"], context=["c2"])
    site.run(300)
    events = told(site.feed(*flapping(kind, site)))
    assert 14 <= len(events) <= 16 and len({event["incident_id"] for event in events[1:]}) == 1
    assert np.diff([event["index"] for event in events[1:]]).min() >= DAY
    assert events[-1]["occurrence"] >= 140 and " time in 1" in events[-1]["message"]
    events = site.run(300)
    assert len(only("recovered", events)) == 1 and site.incidents == []


@pytest.mark.parametrize("kind", ["limit", "silent"])
def test_flapping_does_not_depend_on_blocks_or_restarts(kind):
    sites = [Site(restarts=one, limits=["c2>64"], context=["c2"]) for one in (False, True)]
    whole, cut = (without_ids(site.feed(*flapping(kind, site))) for site in sites)
    assert whole == cut


def test_what_flapped_and_then_stays_wrong_is_told_before_the_day_is_out():
    site = Site(limits=["c2>64"], context=["c2"])
    for _ in range(5):
        site.run(20, c2=67), site.run(20)
    (event,) = told(site.run(400, c2=67))
    assert event["severity"] == "critical" and event["index"] == 200 + 240


def test_a_fault_that_comes_back_says_how_often():
    site, events = Site(restarts=True), []
    for _ in range(3):
        events += told(site.run(4 * DAY) + site.run(360, c0=26))
    assert [event["occurrence"] for event in events] == [1, 2, 3]
    assert events[2]["message"].endswith("(the third time in 8.5 days)")


def test_a_slow_fault_is_told_a_few_times_and_last_when_it_is_far_gone():
    site = Site()
    site.run(300)
    levels = 32 + np.geomspace(1, 1000, 6000)
    events = told(site.run(6000, c0=levels))
    assert 3 <= len(events) <= 6 and len({event["incident_id"] for event in events}) == 1
    assert events[-1]["severity"] == "critical" and events[-1]["channels"][0]["after"] > 150


def test_an_open_incident_does_not_swallow_the_failure():
    site = Site()
    site.run(300), site.run(1000, c0=36)
    assert told(site.run(10, c0=120))[0]["severity"] == "critical"


def test_a_step_on_80_channels_is_one_incident_that_closes_in_silence():
    values = np.random.default_rng(0).normal(size=(4000, 100))
    values[2300:3000, :80] += 8
    times = START_S + 60.0 * np.arange(4000)
    monitor = Monitor(fit(values[:2000], times[:2000]))
    events = monitor.update(values[2000:], times[2000:])
    (fault,) = told(events)
    assert len(names(fault)) >= 80 and monitor.status()["incidents"] == []


def test_a_large_change_that_flaps_is_not_told_each_time_for_its_size():
    site = Site()
    events = [event for _ in range(24) for event in site.run(150) + site.run(30, c0=2)]
    assert len(told(events)) <= 5


def test_a_small_early_alert_does_not_hide_the_way_out_of_the_range():
    rng, day = np.random.default_rng(0), np.arange(20 * DAY) / DAY
    values = 5 * np.sin(2 * np.pi * day) + rng.normal(0, 0.1, len(day))
    values += (day > 10) + 6 * np.clip(day - 12, 0, 3)
    times = START_S + 86400 * day
    monitor = Monitor(fit(values[: 8 * DAY], times[: 8 * DAY]), first_index=8 * DAY)
    first, second, *_ = told(monitor.update(values[8 * DAY :], times[8 * DAY :]))
    assert first["index"] < 11 * DAY and 12 * DAY < second["index"] < 15 * DAY


def test_a_channel_that_joined_in_silence_is_told_when_it_is_critical():
    site = Site()
    site.run(300), site.run(1000, c0=6)
    events = told(site.run(5000, c0=6, c1=np.linspace(2.4, 3.6, 5000)))
    assert any("c1" in names(event) and event["severity"] == "critical" for event in events)


@pytest.mark.parametrize(("value", "kind"), [(29, "stuck"), (np.nan, "silent")])
def test_an_old_change_does_not_hide_the_death_of_its_sensor(value, kind):
    site = Site()
    site.run(300), site.run(3 * DAY, c0=29)
    (event,) = told(site.run(100, c0=value, noise=(0, 1, 1)))
    assert event["event"] == kind

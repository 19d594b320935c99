"""Channels that follow a load."""

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from tests.support.schemas import check_event
from tests.support.site import names, told
from tests.support.streams import START_S, autoregressive, only, without_ids

CHANNELS, RECORDED, FAULT = ["flow", "speed", "head", "power"], 12_000, 14_000


@pytest.fixture(params=range(2))
def fan(request):
    """Its speed is set anew every few hours. Flow, head and power go as its first three powers."""
    rng = np.random.default_rng(request.param)
    speed = np.repeat(rng.uniform(0.6, 1, 200), rng.integers(100, 400, 200))[:24_000]
    exact = np.column_stack([90 * speed, 1500 * speed, 8 * speed**2, 30 * speed**3])
    return exact + rng.normal(size=exact.shape) * [0.5, 1, 0.05, 0.2]


def monitor_of(values):
    times = START_S + 60.0 * np.arange(RECORDED)
    bundle = Bundle.from_bytes(fit_bundle(values[:RECORDED], CHANNELS, times).to_bytes())
    return Monitor(bundle, first_index=RECORDED)


def watch(values):
    return monitor_of(values).update(
        values[RECORDED:], START_S + 60.0 * np.arange(RECORDED, len(values))
    )


def test_changes_of_load_raise_nothing(fan):
    assert monitor_of(fan).bundle.model.describe()["follows"] == [[1], [], [1], [1]]
    assert watch(fan) == []


def test_a_channel_that_leaves_its_load_is_named_with_the_value_expected(fan):
    healthy = fan[:, 0].copy()
    fan[FAULT:20_000, 0] -= 4
    events = watch(fan)
    (event,), (recovered,) = told(events), only("recovered", events)
    (channel,) = event["channels"]
    check_event(event)
    assert (channel["name"], channel["kind"], channel["with"]) == ("flow", "load", "speed")
    assert channel["before"] == pytest.approx(healthy[event["index"]], abs=2)
    assert channel["before"] - channel["after"] == pytest.approx(4, abs=1)
    assert event["index"] < FAULT + 12 and "; at this speed, it used to be" in event["message"]
    assert 20_000 < recovered["index"] < 20_050


def test_a_wrong_speed_is_blamed_and_not_all_that_follow_it(fan):
    fan[FAULT:20_000, 1] += 60
    events = watch(fan)
    (event,) = told(events)
    assert names(event) == ["speed"] and event["channels"][0]["predictors"] == [
        "flow",
        "head",
        "power",
    ]
    assert 20_000 < only("recovered", events)[0]["index"] < 20_050


@pytest.mark.parametrize("channel", ["flow", "speed", "power"])
def test_a_fault_in_proportion_is_told_once_at_all_loads_and_ends_with_its_repair(fan, channel):
    fan[FAULT:17_000, CHANNELS.index(channel)] *= 0.92
    events = watch(fan[:19_000])
    (event,), (recovered,) = told(events), only("recovered", events)
    assert names(event) == [channel] and 17_000 < recovered["index"] < 17_050
    assert len(only("change", events)) <= 5  # The load changes a dozen times meanwhile.


def test_a_slow_drift_from_the_load_is_told(fan):
    fan[FAULT:, 3] += np.linspace(0, 1, len(fan) - FAULT)
    first = told(watch(fan))[0]["channels"][0]
    assert (first["name"], first["kind"]) == ("power", "load") and first["after"] > first["before"]


def test_a_driver_with_no_value_raises_no_change(fan):
    fan[FAULT:15_000, 1] = np.nan
    assert [event["event"] for event in watch(fan)] == ["silent", "recovered"]


def test_events_depend_on_neither_blocks_nor_restarts(fan):
    fan[RECORDED + 300 : RECORDED + 700, 2] += 0.5
    fan, monitor, events = fan[: RECORDED + 1000], monitor_of(fan), []
    for start in range(RECORDED, len(fan), 5):
        events += monitor.update(
            fan[start : start + 5], START_S + 60.0 * np.arange(start, start + 5)
        )
        monitor = Monitor.resume(monitor.bundle, monitor.save())
    assert len(events) == 5 and without_ids(events) == without_ids(watch(fan))


def test_two_rooms_that_only_share_the_weather_are_no_load():
    rng = np.random.default_rng(0)
    weather, own = (autoregressive(rng, 5000, 0.999) for _ in range(2))
    values = np.column_stack([weather, weather + 0.15 * own]) + rng.normal(size=(5000, 2)) * 0.3
    assert fit_bundle(values, ["a", "b"]).model.describe()["follows"] == [[], []]

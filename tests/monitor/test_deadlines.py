"""What falls due between two readings is told then, by a tick or from the next reading's time."""

import numpy as np
import pytest

from edge_agent.clock import timestamp
from edge_agent.limits import parse_limits
from edge_agent.monitor import Monitor
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.saved import Watched
from edge_agent.monitor.watches import Watches, WatchOptions
from tests.support.streams import START_S, fit, without_ids

OPEN, SHUT, HOUR = 0.0, 1.0, 3600
DOOR = "c0<0.5 for 5m"
BUNDLE = fit(np.random.default_rng(0).normal(size=500))


def watches(limit=DOOR):
    new = Watches(EventBuilder("", "", "auto"), WatchOptions(1e9, limits=parse_limits(limit)))
    new.set_channels(["c0"])
    return new


def feed(watched, *readings):
    times, values = np.array(readings, float).T
    return watched.update(values[:, None], START_S + times)


def brief(events):
    start = np.datetime64(timestamp(START_S)[:-1])
    return [
        (e["event"], e["index"], (np.datetime64(e["time"][:-1]) - start) / np.timedelta64(1, "s"))
        for e in events
    ]


@pytest.mark.parametrize("offset_s", [0, 7 * HOUR, -7 * HOUR])
def test_an_open_door_is_told_once_by_a_tick_on_the_devices_clock(offset_s):
    door, now_s = watches(), START_S + 100 + offset_s
    assert feed(door, (0, SHUT), (100, OPEN)) == door.tick(now_s + 299, 299) == []
    (event,) = door.tick(now_s + 303, 303)
    assert brief([event]) == [("change", 1, 400)] and event["trace"]["seconds_before"] == [400, 300]
    assert event["message"] == "c0 is 0, below its limit of 0.5, and has been for 5 minutes"
    for idle_s in (304, 0, 400):  # The broker was away, or the agent was restarted.
        assert door.tick(now_s + 900, idle_s) == []
    assert feed(door, (2000, OPEN), (2100, SHUT)) == []
    assert brief(door.tick(now_s + 2061, 61)) == [("recovered", 3, 2160)]


@pytest.mark.parametrize("is_live", [False, True])
def test_a_stream_with_no_bundle_keeps_its_deadline_across_a_restart(is_live):
    old, new = watches(), watches()
    feed(old, (0, SHUT), (100, OPEN))
    new.history.count = 2
    Watched.of(old).put_into(new)
    (event,) = new.tick(START_S + 999, 300) if is_live else feed(new, (900, OPEN), (990, OPEN))
    assert brief([event]) == [("change", 1, 400)] and event["channels"][0]["after"] == OPEN


@pytest.mark.parametrize("reopens_s", [290, 400, HOUR])
def test_a_door_that_shuts_in_time_raises_nothing(reopens_s):
    door = watches()
    assert feed(door, (0, OPEN), (240, SHUT)) == []
    assert door.tick(START_S + reopens_s, reopens_s - 241) == []
    assert feed(door, (reopens_s, OPEN), (reopens_s + 240, SHUT), (2 * HOUR, SHUT)) == []


def test_a_bounce_does_not_start_the_time_afresh():
    events = feed(watches(), (0, OPEN), (200, SHUT), (202, OPEN), (HOUR, OPEN))
    assert brief(events) == [("change", 2, 300)]


@pytest.mark.parametrize(
    "before",
    [
        [(3300 * at, OPEN) for at in range(-40, 0)],
        [
            (900 * at + late, value)
            for at in range(-20, 0)
            for late, value in [(0, OPEN), (9, SHUT)]
        ],
    ],
)
def test_one_message_brings_a_door_back_with_or_without_a_heartbeat(before):
    events = feed(watches(), *before, (0, OPEN), (3300, SHUT), (6600, SHUT))
    assert brief(events)[1:] == [("recovered", 41, 3360)]


@pytest.mark.parametrize("step_s", [10, 60, 900])
def test_regular_readings_decide_by_their_number(step_s):
    values = np.random.default_rng(0).normal(0, 0.1, 100)
    values[20:60] += 9
    values[[25, 45]] = -127
    readings = zip(step_s * np.arange(100), values, strict=True)
    events = feed(watches(f"c0>5 for {10 * step_s}s"), *readings)
    assert brief(events) == [("change", 30, 30 * step_s), ("recovered", 62, 62 * step_s)]


def test_irregular_noise_at_its_limit_is_one_incident():
    rng = np.random.default_rng(0)
    readings = zip(rng.uniform(60, 600, 500).cumsum(), rng.normal(size=500), strict=True)
    assert [event["event"] for event in feed(watches("c0>0"), *readings)] == ["change"]


def test_a_flapping_incident_closes_on_a_tick():
    door = watches()
    feed(door, (0, OPEN), (400, SHUT), (1000, OPEN), (1700, SHUT))
    assert door.tick(START_S, 4 * HOUR - 1) == []
    assert brief(door.tick(START_S, 4 * HOUR)) == [("recovered", 3, 1700 + 4 * HOUR)]


def test_a_clock_that_is_set_back_neither_crosses_a_limit_nor_holds_it_off():
    door = watches()
    assert feed(door, (0, OPEN), (200, OPEN), (-HOUR, OPEN)) == door.tick(START_S, 99) == []
    assert brief(door.tick(START_S, 100)) == [("change", 2, 100 - HOUR)]


@pytest.mark.parametrize("seed", range(12))
def test_ticks_batches_and_restarts_give_the_same_events(seed):
    rng, count = np.random.default_rng(seed), 150
    values = rng.choice([OPEN, SHUT, np.nan], count, p=[0.45, 0.45, 0.1])
    values += rng.normal(0, 0.1 * (seed % 2), count)
    steps = rng.choice([0, 3, 60, 60, 60, 300, 3300, 20_000, -900], count)
    times = START_S + steps.cumsum()
    options = {"limits": [DOOR, "c0>0.5 for 1h", "c0>0.9"], "silent_after_s": 1e9}
    whole = without_ids(Monitor(BUNDLE, **options).update(values, times))
    assert sum(event["time"] != timestamp(times[event["index"]]) for event in whole) >= 5

    for has_ticks in (False, True):
        monitor, events, start = Monitor(BUNDLE, **options), [], 0
        while start < count:
            gap_s = steps[start] if has_ticks and start else 0
            for idle_s in np.sort(rng.uniform(0, max(gap_s, 0), 3)).tolist():
                events += monitor.tick(times[start - 1] + 9000 + idle_s, idle_s)
            if rng.random() < 0.2:
                monitor = Monitor.resume(BUNDLE, monitor.save(), **options)
            end = start + (1 if has_ticks else rng.integers(1, 9))
            events += monitor.update(values[start:end], times[start:end])
            start = end
        assert without_ids(events) == whole

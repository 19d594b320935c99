import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.monitor import Monitor
from tests.support.site import told
from tests.support.streams import START_S, fit, only, watch, without_ids


def noise(rows, channels=2):
    return np.random.default_rng(0).normal(size=(rows, channels))


_BUNDLE = fit(noise(100, 1))


@pytest.mark.parametrize("detector", ["auto", "lsdd-inc2"])
def test_a_channel_that_only_sends_its_sentinel_is_silent_until_it_recovers(detector):
    values = noise(1500)
    values[1100, 1] = values[1200:1300, 1] = -127
    silent, recovered = watch(values, 1000, detector=detector, missing=[-127])
    assert (silent["event"], silent["onset_index"]) == ("silent", 1200)
    assert silent["channels"] == [{"name": "c1", "kind": "silent"}]
    assert (recovered["index"], recovered["related_id"]) == (1300, silent["id"])


def test_a_stream_is_silent_once_and_recovers_with_its_next_reading():
    bundle = fit(noise(200), START_S + 10 * np.arange(200))
    monitor = Monitor(bundle)
    assert monitor.tick(START_S + 99, idle_s=99) == []
    (silent,) = monitor.tick(START_S + 101, idle_s=101)
    assert (silent["event"], silent["onset_time"]) == ("silent", "2026-01-01T00:00:00Z")
    monitor = Monitor.resume(bundle, monitor.save())
    assert monitor.tick(START_S + 500, idle_s=500) == [] and monitor.status()["silent"]
    (recovered,) = monitor.update([0.1, 0.2], START_S + 600)
    assert (recovered["event"], recovered["related_id"]) == ("recovered", silent["id"])


def test_without_recorded_times_silence_goes_by_the_streams_own_pace():
    monitor = Monitor(fit(noise(200)))
    assert monitor.tick(START_S, idle_s=3000) == []
    monitor.update(noise(50), START_S + 20 * np.arange(50))
    assert monitor.tick(START_S + 1170, idle_s=190) == []
    assert [event["event"] for event in monitor.tick(START_S + 1190, idle_s=210)] == ["silent"]


def test_only_in_a_recording_is_a_jump_of_the_times_a_silence():
    times = START_S + np.arange(1200) + 600 * (np.arange(1200) >= 1100)
    events = watch(noise(1200), 1000, times)
    assert [(one["event"], one["index"]) for one in events] == [
        ("silent", 1099),
        ("recovered", 1100),
    ]
    live = Monitor(fit(noise(1000), times[:1000]))
    assert live.update(noise(1200)[1000:], times[1000:]) == []


def test_a_channel_that_keeps_sticking_is_told_each_time_with_its_count():
    values = noise(5000)
    values[1000:][np.arange(4000) % 500 >= 300, 0] = 0.0
    values[4600:4700, 0] = 0.5
    stuck = only("stuck", watch(values, 1000, detector="hotelling"))
    assert [event["channels"][0]["after"] for event in stuck] == [0] * 7 + [0.5, 0]
    assert [event["occurrence"] for event in told(stuck)[:7]] == [1, 2, 3, 4, 5, 6, 7]


def test_a_coarse_sensor_may_repeat_for_longer_than_a_fine_one():
    values = noise(3000)
    values[:, 1] = np.round(values[:, 1] / 3)
    values[2000:2100] = values[1999]
    (stuck,) = only("stuck", watch(values, 1500))
    assert stuck["channels"][0]["name"] == "c0"


@given(st.integers(0, 2**32 - 1))
def test_runs_are_counted_as_a_plain_loop_counts_them(seed):
    rng = np.random.default_rng(seed)
    stretches = np.where(rng.random(30) < 0.25, np.nan, (rng.random(30) < 0.7).cumsum())
    values = np.repeat(stretches, rng.choice([1, 2, 45], 30))[:, None]
    expected, last, repeats, absences = [], np.nan, 0, 0
    for row, (value,) in enumerate(values):
        before = {"stuck": repeats >= 30, "silent": absences >= 30}
        absences = absences + 1 if np.isnan(value) else 0
        if not absences:
            repeats, last = repeats + 1 if value == last else 0, value
        now = {"stuck": repeats >= 30, "silent": absences >= 30}
        expected += [(row, name) for name in now if now[name] != before[name]]
    health, found, done = Monitor(_BUNDLE)._watches.health, [], 0
    for part in np.array_split(values, 7):
        _, signals = health.scan(done, part, np.full(len(part), np.nan))
        found += [(one.at.reading, one.topic) for one in signals]
        done += len(part)
    assert found == expected


def test_one_reading_at_a_time_gives_the_same_troubles_as_one_block():
    values = noise(1500)
    values[1100:1200, 0], values[1150:1300, 1] = 0.25, np.nan
    bundle = fit(values[:1000])
    monitor, times = Monitor(bundle), START_S + np.arange(500)
    singly = [one for at in range(500) for one in monitor.update(values[1000 + at], times[at])]
    assert len(singly) == 4
    assert without_ids(singly) == without_ids(Monitor(bundle).update(values[1000:], times))

"""Pauses that keep a schedule are learned, and an outage at another hour is told."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest

from edge_agent import clock
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from edge_agent.monitor.silence import recorded_pauses, recorded_schedule
from tests.support.site import told
from tests.support.streams import START_S, fit, only, without_ids

HOUR, DAY = 3600, 86400
NOISE = np.random.default_rng(0).normal(size=500)
BUNDLE = fit(NOISE)


def daylight(first, days, step_s=300, hours=lambda day: (6, 18), outages=()):
    """The times of a device that sleeps. Each outage is (day, from hour, to hour)."""
    seconds = np.arange(first * DAY, (first + days) * DAY, step_s)
    rises, sets = hours(seconds // DAY)
    is_sent = (seconds % DAY > rises * HOUR) & (seconds % DAY < sets * HOUR)
    for day, start, end in outages:
        is_sent &= (seconds < day * DAY + start * HOUR) | (seconds > day * DAY + end * HOUR)
    return START_S + seconds[is_sent]


def fitted(times):
    """As a fit to these times gives it, but far quicker."""
    _, limit_s = clock.rhythm(times)
    pauses, schedule = recorded_pauses(times, limit_s), recorded_schedule(times, limit_s)
    bundle = replace(BUNDLE, silent_after_s=limit_s, pauses_s=pauses, schedule=schedule)
    return Bundle.from_bytes(bundle.to_bytes())


def feed(monitor, times):
    events = monitor.update(np.resize(NOISE, len(times)), times)
    return [event for event in events if not event["channels"]]


def silences(bundle, times):
    """The day and the hour of each."""
    events = only("silent", feed(Monitor(bundle, recorded=True), times))
    assert told(events) == events
    seconds = [np.datetime64(one["time"][:-1], "s").astype(int) - START_S for one in events]
    return [(one // DAY, round(one % DAY / HOUR)) for one in seconds]


def test_a_fit_keeps_the_nights_apart_from_other_pauses():
    times = daylight(0, 5, 900, outages=[(2, 9, 13)])
    bundle = fit(np.resize(NOISE, len(times)), times)
    assert (bundle.silent_after_s, bundle.pauses_s) == (9000, (4.5 * HOUR,))
    assert len(bundle.schedule.pauses) == 5


@pytest.mark.parametrize(("step_s", "hour"), [(10, 9), (60, 9), (300, 10), (900, 11)])
@pytest.mark.parametrize("hours", [(6, 18), (3, 21)])
def test_a_recording_teaches_the_nights_and_not_the_days(step_s, hour, hours):
    bundle = fitted(daylight(0, 7, step_s, lambda day: hours))
    times = daylight(100, 3, step_s, lambda day: hours, [(101, 9, 14)])
    assert silences(bundle, times) == [(101, hour)]


def test_a_stream_learns_two_nights_and_follows_the_seasons_and_summer_time():
    def hours(day):
        shift = (day >= 40).astype(int) - (day >= 70)
        return 4 + day / 25 + shift, 20 - day / 25 + shift

    times = daylight(0, 100, 600, hours, [(90, 10, 14)])
    assert [day for day, _ in silences(fitted(times[:50]), times)] == [0, 1, 90]


def test_a_recordings_schedule_gives_way_to_the_streams_own():
    bundle = fitted(daylight(0, 7, hours=lambda day: (9, 15)))
    times = daylight(100, 20, hours=lambda day: (4, 20), outages=[(118, 15, 19)])
    assert silences(bundle, times) == [(118, 16)]


def test_a_night_that_does_not_end_is_told_and_teaches_nothing():
    times = daylight(7, 12, outages=[(9, 0, 60), (13, 0, 12), (16, 0, 12)])
    assert silences(fitted(daylight(0, 7)), times) == [(9, 8), (13, 8), (16, 8)]


def test_outages_that_keep_no_schedule_are_each_told():
    outages = [(1, 9, 13), (3, 9, 13), (4, 15, 19), (6, 1, 5), (9, 9, 13)]
    times = daylight(0, 11, 900, lambda day: (-1, 24), outages)
    assert [day for day, _ in silences(fitted(times[:50]), times)] == [1, 3, 4, 6, 9]


def test_weekends_are_learned():
    def hours(day):
        return 8, np.where(day % 7 < 5, 17, 0)

    times = daylight(21, 28, hours=hours, outages=[(43, 0, 24)])
    assert silences(fitted(daylight(0, 21, hours=hours)), times) == [(43, 10)]


def test_a_night_called_a_false_alarm_does_not_hide_the_days():
    times = daylight(0, 6, outages=[(5, 9, 14)])
    monitor = Monitor(fitted(times[:50]), recorded=True)
    assert len(told(feed(monitor, times[:200]))) == 1
    monitor.false_alarm()
    (event,) = told(feed(monitor, times[200:]))
    assert event["time"].startswith("2026-01-06T09:4")


@pytest.mark.parametrize("night_noise", [0.001, 0.01])
def test_a_device_that_reports_only_changes_may_be_still_at_night(night_noise):
    seconds = np.arange(0, 40 * DAY, 60)
    noise = np.where(abs(seconds % DAY / HOUR - 14.5) < 7.5, 0.05, night_noise)
    steps = np.random.default_rng(0).normal(0, noise)
    values = np.round(list(accumulate(steps, lambda value, step: 0.98 * value + step)), 1)
    is_dead = abs(seconds - 35.55 * DAY) < 2.5 * HOUR
    seconds = seconds[(np.diff(values, prepend=9) != 0) & ~is_dead]
    recording, rest = np.split(START_S + seconds, [np.searchsorted(seconds, 14 * DAY)])
    events = only("silent", feed(Monitor(fitted(recording), recorded=True), rest))
    assert {event["time"][:10] for event in events} == {"2026-02-05"} and len(told(events)) == 1


def test_the_heartbeat_of_a_device_at_rest_is_no_schedule():
    bursts = daylight(0, 14, 20, lambda day: (9, 11))
    times = np.union1d(bursts, daylight(0, 14, 2 * HOUR, lambda day: (-1, 24)))
    assert clock.rhythm(times)[1] == 6 * HOUR


@pytest.mark.parametrize("seed", range(3))
def test_ticks_give_what_the_recorded_times_give(seed):
    rng = np.random.default_rng(seed)
    outages = [(day, start, start + 4) for day, start in rng.integers([3, 0], [9, 16], (3, 2))]
    times = daylight(0, 9, 600, outages=outages)
    bundle, values = fitted(times[:50]), np.resize(NOISE, len(times))
    monitor, events = Monitor(bundle), []
    for row, gap_s in enumerate(np.diff(times, prepend=times[0])):
        for idle_s in range(600, int(gap_s), 600):
            events += monitor.tick(times[row - 1] + idle_s, idle_s)
        events += monitor.update(values[row], times[row])
    replayed = Monitor(bundle, recorded=True).update(values, times)
    assert len(only("silent", events)) >= 3 and without_ids(events) == without_ids(replayed)


def test_the_schedule_outlasts_a_restart():
    times = daylight(0, 5)
    bundle = fitted(times[:50])
    monitor = Monitor(bundle, recorded=True)
    assert len(told(feed(monitor, times[:400]))) == 2
    assert feed(Monitor.resume(bundle, monitor.save(), recorded=True), times[400:]) == []

"""A laptop's bundle times excursions too, and tells an overdue one with no reading."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.learned import behaviour, channels_of
from edge_agent.detectors.auto.timing import Pace, quantiles, starts_by_itself
from edge_agent.monitor import Monitor
from tests.support.household import DAY, HOUR, on_change, sump
from tests.support.streams import START_S, fit, only, without_ids

TIMES, VALUES = on_change(sump(14), 14)
BUNDLE = fit(VALUES, START_S + TIMES, every=4000)
LATER_S = START_S + TIMES[-1] + 300


def feed(monitor, *readings):
    times, values = np.array(readings, float).T
    return monitor.update(values[:, None], LATER_S + times)


def test_fit_says_how_long_each_phase_may_last():
    assert behaviour(channels_of(BUNDLE)[0]).startswith(
        "switches on and off (runs overdue after 15 minutes; pauses overdue after 1"
    )


def test_a_tick_tells_an_overdue_run_as_the_next_reading_would():
    live, replayed = Monitor(BUNDLE), Monitor(BUNDLE, recorded=True)
    start = (0, 0), (60, 500), (62, 400), (660, 400)
    assert feed(live, *start) == live.tick(LATER_S + 950, 290) == []
    ticked = live.tick(LATER_S + 961, 301)
    assert without_ids(ticked) == without_ids(feed(replayed, *start, (1260, 400)))
    assert ticked[0]["message"].startswith("c0 has been on for 15 minutes")


def test_an_outage_is_no_long_run():
    events = feed(Monitor(BUNDLE, recorded=True), (0, 0), (60, 400), (90, 0), (3 * DAY, 400))
    assert not only("change", events)


@pytest.mark.parametrize("verb", [None, "accept", "false_alarm"])
def test_only_an_answer_makes_a_long_run_normal(verb):
    monitor = Monitor(BUNDLE, recorded=True)
    times, values = on_change([(0, 0), (700, 400), (700 + HOUR, 0)], 0.25)
    assert len(only("change", feed(monitor, *zip(times[:6], values[:6], strict=True)))) == 1
    if verb:
        getattr(monitor, verb)()
    feed(monitor, *zip(times[6:], values[6:], strict=True))
    again = only("change", feed(monitor, *zip(times + DAY / 4, values, strict=True)))
    assert [event["severity"] != "info" for event in again] == ([] if verb else [True])


@given(st.integers(0, 2**32 - 1))
@settings(max_examples=15)
def test_batches_and_saves_do_not_change_the_events(seed):
    rng = np.random.default_rng(seed)
    switches = np.exp(rng.uniform(np.log(10), np.log(30 * HOUR), 14)).round().cumsum()
    changes = [(0, 0), *zip(switches, [400, 0] * 7, strict=True)]
    times, values = on_change(changes, switches[-1] / DAY + 1)
    readings = np.column_stack([times, values])[rng.random(len(times)) > 0.05]
    whole, events = feed(Monitor(BUNDLE, recorded=True), *readings), []
    monitor = Monitor(BUNDLE, recorded=True)
    for part in np.split(readings, np.unique(rng.integers(1, len(readings), 12))):
        events += feed(monitor, *part)
        monitor = Monitor.resume(BUNDLE, monitor.save(), recorded=True)
    assert only("change", whole) and without_ids(events) == without_ids(whole)


def test_a_value_weighs_as_long_as_it_held():
    times = np.r_[np.arange(100.0), 100 + 600 * np.arange(50)]
    values = np.r_[np.full(100, 9.0), np.zeros(50)]
    assert quantiles(values, Pace.of(times).weights(times), [0.5, 0.99, 0.999]) == [0, 0, 9]


@pytest.mark.parametrize(
    ("hours", "is_by_itself"),
    [(5 * np.arange(40), True), (24 * np.arange(9), True), ([9, 35, 85, 107, 177, 204], False)],
    ids=["all hours", "a timer", "by day"],
)
def test_only_what_starts_by_itself_has_its_rests_timed(hours, is_by_itself):
    assert starts_by_itself(HOUR * np.array(hours, float)) == is_by_itself


def test_a_door_that_reports_only_changes_is_told_when_it_is_left_open():
    times = START_S + (HOUR * np.arange(4, 400, 4)[:, None] + (0, 20)).ravel()
    times[-1] += 6 * HOUR
    contact = np.arange(len(times))[:, None] % 2.0
    bundle = fit(contact[:-2], times[:-2], every=1000)
    assert bundle.model.describe()["normal_range"] == [[0, 1]]
    (change,) = only("change", Monitor(bundle, recorded=True).update(contact[-3:], times[-3:]))
    assert change["message"].startswith("c0 fell from 1 to 0")

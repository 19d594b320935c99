"""Machines that switch on and off."""

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from tests.support.schemas import check_event
from tests.support.site import told
from tests.support.streams import START_S, only, without_ids


class Fridge:
    """A reading a minute. It runs for about 20 minutes and pauses for 40."""

    def __init__(self, bare=False):
        self.rng, self.bare, self.minutes = np.random.default_rng(0), bare, 0
        values, times = self.cycles(100)
        self.bundle = Bundle.from_bytes(fit_bundle(values, ["power"], times).to_bytes())
        self.monitor = Monitor(self.bundle)

    def phases(self, lengths):
        on = np.repeat(np.arange(len(lengths)) % 2, lengths)
        self.minutes += len(on)
        times = START_S + 60.0 * np.arange(self.minutes - len(on), self.minutes)
        return on * (1.0 if self.bare else self.rng.normal(80, 1.5, len(on))), times

    def cycles(self, count, pause=40, run=20):
        lengths = self.rng.lognormal(np.log([pause, run]), 0.08, (count, 2))
        return self.phases(lengths.round().astype(int).ravel())

    def run(self, readings):
        self.monitor = Monitor.resume(self.bundle, self.monitor.save())
        return self.monitor.update(*readings)


@pytest.fixture(params=[False, True], ids=["power", "bare"])
def fridge(request):
    fridge = Fridge(request.param)
    assert fridge.run(fridge.cycles(200)) == []
    return fridge


def test_a_dead_compressor_is_told_once_and_closes_when_it_cycles_again(fridge):
    start = fridge.monitor.status()["readings"]
    (event,) = told(fridge.run(fridge.phases([3000])))
    (channel,) = event["channels"]
    check_event(event)
    assert (channel["kind"], event["onset_index"]) == ("pause", start)
    assert channel["before"] == pytest.approx(50 * 60, rel=0.1) and channel["after"] < 90 * 60
    assert event["message"].startswith("power has been off for 8")
    assert fridge.monitor.status()["incidents"][0]["channels"][0]["present"] == 2999 * 60
    events = fridge.run(fridge.cycles(10))
    assert told(events) == [] and only("recovered", events)[0]["related_id"] == event["id"]
    assert len(told(fridge.run(fridge.phases([100])))) == 1


def test_a_compressor_that_never_stops_is_told(fridge):
    (event,) = told(fridge.run(fridge.phases([40, 120])))
    assert event["channels"][0]["kind"] == "run" and "has been on for" in event["message"]


def test_a_compressor_that_hangs_is_not_told_again_when_its_noise_changes():
    fridge = Fridge()
    fridge.run(fridge.cycles(20))
    values, times = fridge.phases([40, 3000])
    values[1500:] += fridge.rng.normal(0, 5, 1540)
    assert len(told(fridge.run((values, times)))) == 1
    (incident,) = fridge.monitor.status()["incidents"]
    assert incident["channels"][0]["kind"] == "run"


@pytest.mark.parametrize(("pause", "run"), [(40, 40), (13, 7)])
def test_a_new_pace_is_told_once_and_stays_open_until_the_old_one_is_back(fridge, pause, run):
    events = fridge.run(fridge.cycles(60, pause, run))
    (event,) = told(events)
    assert (event["channels"][0]["after"] > event["channels"][0]["before"]) == (run > 20)
    assert len(only("change", events)) <= 2 and not only("recovered", events)
    events = fridge.run(fridge.cycles(20))
    assert told(events) == [] and len(only("recovered", events)) == 1


@pytest.mark.parametrize("answer", [Monitor.accept, Monitor.false_alarm])
def test_a_pace_that_the_operator_has_answered_is_normal(fridge, answer):
    assert told(fridge.run(fridge.cycles(20, 40, 40)))
    answer(fridge.monitor)
    assert told(fridge.run(fridge.cycles(60, 40, 40))) == []


def test_a_gap_that_could_hide_a_run_makes_no_pause_overdue(fridge):
    values, times = fridge.cycles(20)
    kept = (np.arange(len(times)) < 330) | (np.arange(len(times)) > 500)
    assert fridge.run((values[kept], times[kept])) == []


def test_single_readings_give_the_events_of_a_block(fridge):
    values, times = map(
        np.concatenate, zip(fridge.phases([150]), fridge.cycles(12, 13, 7), strict=True)
    )
    single = Monitor.resume(fridge.bundle, fridge.monitor.save())
    events = [event for row in zip(values, times, strict=True) for event in single.update(*row)]
    assert events and without_ids(events) == without_ids(fridge.run((values, times)))


def test_noise_that_tips_between_two_values_is_no_machine():
    values = np.random.default_rng(0).normal(20.5, 0.2, 5000).round()
    model = fit_bundle(values, ["t"], START_S + 60.0 * np.arange(5000)).model
    assert model.describe()["switches"] == [None]

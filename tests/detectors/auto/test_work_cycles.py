"""Machines that repeat the same motions."""

from functools import cache

import numpy as np
import pytest

from edge_agent.detectors.explain import Moved
from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from edge_agent.monitor.incident import Moment
from edge_agent.monitor.labels import Label, Labels
from edge_agent.monitor.saved import save
from firmware_sim import press
from tests.support.schemas import check_event
from tests.support.site import names, told
from tests.support.streams import START_S, autoregressive, only, without_ids


def strokes(count, leak=0.0, seed=1):
    return press.draw(np.random.default_rng(seed), np.full(count, float(leak)))


def fitted(values, times=None, **options):
    times = START_S + np.arange(len(values)) if times is None else times
    channels = press.CHANNELS[: values.shape[1]]
    return Bundle.from_bytes(fit_bundle(values, channels, times, **options).to_bytes())


def cycle_in(values, times=None):
    return fitted(values, times).model.describe().get("work_cycle")


@cache
def bundle():
    return fitted(strokes(4000, seed=0))


class Press:
    """A reading a second. Its Monitor is saved and resumed before each run."""

    def __init__(self):
        self.bundle = bundle()
        self.monitor, self.now_s, self.runs = Monitor(bundle()), START_S + 4000, 0
        assert self.run(600) == []

    def feed(self, values):
        self.monitor = Monitor.resume(self.bundle, self.monitor.save())
        self.now_s += len(values)
        return self.monitor.update(values, self.now_s - np.arange(len(values), 0, -1))

    def run(self, count, leak=0.0):
        """Whole strokes."""
        self.runs += 1
        values = strokes(count, leak, self.runs)
        return self.feed(values[: np.flatnonzero(values[:, 1] < 1)[-1]])

    def stand(self, count):
        return self.feed(np.random.default_rng(0).normal((5, 0, 45), (0.5, 0.2, 0.1), (count, 3)))


def test_the_cycle_is_found_with_the_channels_that_follow_it():
    facts = bundle().model.describe()
    assert facts["work_cycle"]["length_s"] == pytest.approx(40, abs=1)
    assert facts["work_cycle_part"] == ["wholly", "wholly", None]


def test_a_leak_inside_the_swing_is_told_once_with_its_moment_and_closes():
    machine = Press()
    assert machine.run(4000) == []
    start = machine.monitor.status()["readings"]
    (event,) = told(machine.run(3000, leak=1))
    check_event(event)
    (channel,) = event["channels"]
    assert (channel["name"], channel["kind"]) == ("pressure", "cycle")
    assert channel["before"] == pytest.approx(150, abs=3)
    assert channel["before"] - channel["after"] == pytest.approx(11, abs=2)
    assert f"at second {channel['second']:g} of the cycle; it is usually 1" in event["message"]
    assert start <= event["onset_index"] < start + 15 and event["index"] < start + 3 * 70
    curves = event["trace"]["cycles"]["pressure"]
    point = curves["seconds"].index(channel["second"])
    assert curves["usual"][point] - curves["latest"][point] == pytest.approx(11, abs=2)
    events = machine.run(600)
    assert told(events) == [] and only("recovered", events)[0]["related_id"] == event["id"]


def test_a_leak_is_told_again_when_it_has_grown_and_is_never_learned():
    machine = Press()
    first, second = (told(machine.run(1500, leak))[0] for leak in (0.6, 4))
    assert first["incident_id"] == second["incident_id"]
    for _ in range(3):
        machine.run(600)
        machine.now_s += 2 * 86400
        machine.run(600)
        assert ["pressure"] in [names(one) for one in told(machine.run(600, leak=0.6))]


def test_an_accepted_cycle_is_the_new_normal():
    machine = Press()
    machine.run(300, leak=1)
    machine.monitor.accept()
    assert told(machine.run(4000, leak=1)) == [] == machine.monitor.status()["incidents"]
    (event,) = told(machine.run(600, leak=2))
    assert event["channels"][0]["before"] == pytest.approx(139, abs=4)


def test_an_answer_holds_for_a_whole_plateau_and_no_other():
    def at(second, before, after):
        return Moved(0, "cycle", before, after, moment_s=second)

    answer = Label("1", "change", "", ("a",), Moment(0, 0), None, True, "accept", (at(16, 80, 70),))
    labels = Labels((answer,))
    assert labels.is_accepted_state(at(17, 69, 79), 40, [])
    assert not labels.is_accepted_state(at(4, 120, 80), 40, [])


def test_a_cycle_that_stops_coming_is_told_and_an_accepted_wait_is_learned():
    machine = Press()
    (event,) = told(machine.stand(1000))
    check_event(event)
    (channel,) = event["channels"]
    assert channel["kind"] == "pause" and channel["after"] == 3 * channel["before"] < 220
    assert "has shown no work cycle for 3." in event["message"]
    (over,) = only("recovered", machine.run(300))
    assert over["message"].startswith("the work cycle is back to normal")
    machine.stand(1000)
    machine.monitor.accept()
    assert told(machine.run(300) + machine.stand(2000) + machine.run(300)) == []
    assert len(told(machine.stand(4000))) == 1


def test_one_broken_off_stroke_is_no_change():
    machine = Press()
    assert machine.feed(strokes(20)) + machine.stand(30) + machine.run(600) == []


@pytest.mark.parametrize("leak", [0, 2])
def test_relearn_takes_the_new_shape_and_not_a_broken_off_stroke(leak):
    machine = Press()
    machine.monitor.relearn()
    assert told(machine.feed(strokes(20)) + machine.stand(30) + machine.run(2000, leak)) == []
    assert len(told(machine.run(600, leak + 1))) == 1


def test_a_step_beside_the_cycle_is_still_told():
    (event,) = told(Press().feed(strokes(300) + np.array([0, 0, 1])))
    assert (names(event), event["channels"][0]["kind"]) == (["oil"], "level")


@pytest.mark.parametrize("link", ["lossy", "jittery", "bursts", "missing"])
def test_a_poor_link_raises_nothing_and_hides_no_leak(link):
    rng, values = np.random.default_rng(0), np.vstack([strokes(4000), strokes(600, leak=1)])
    times = START_S + np.arange(len(values))
    if link == "lossy":
        kept = rng.random(len(times)) > 0.03
        values, times = values[kept], times[kept]
    elif link == "missing":
        values[rng.random(values.shape) < 0.03] = np.nan
    else:
        times = times // 4 * 4 if link == "bursts" else times + rng.uniform(0, 0.9, len(times))
    (event,) = told(Monitor(bundle()).update(values, times))
    assert names(event) == ["pressure"] and times[event["index"]] > START_S + 4000


@pytest.mark.parametrize("seed", range(2))
def test_the_events_do_not_depend_on_the_blocks(seed):
    idle = np.random.default_rng(seed).normal((5, 0, 45), (0.5, 0.2, 0.1), (400, 3))
    values = np.vstack([strokes(300), strokes(500, leak=1), idle, strokes(500, seed=seed)])
    times, monitor = START_S + np.arange(len(values)), Monitor(bundle())
    cuts = np.random.default_rng(seed).choice(len(times), (10, 1000)[seed], replace=False)
    blocks = np.split(np.arange(len(times)), np.sort(cuts))
    events = [event for rows in blocks for event in monitor.update(values[rows], times[rows])]
    assert len(told(events)) >= 2
    assert without_ids(events) == without_ids(Monitor(bundle()).update(values, times))


def test_a_cycle_of_many_readings_is_averaged_down():
    def at_20_hz(values, seed):
        places = np.arange(0, len(values) - 1, 0.05)
        clean = [np.interp(places, np.arange(len(values)), column) for column in values.T[:2]]
        return np.random.default_rng(seed).normal(np.transpose(clean), 0.5), START_S + places

    fine = fitted(*at_20_hz(strokes(2000, seed=0), 0))
    values, times = at_20_hz(np.vstack([strokes(1000), strokes(300, leak=1)]), 1)
    (event,) = told(Monitor(fine).update(values, times))
    assert event["index"] > 20_000 and len(event["trace"]["cycles"]["pressure"]["usual"]) <= 128


def test_no_cycle_is_found_where_there_is_none():
    rng = np.random.default_rng(0)
    for memory in 0, 0.9, 1:
        assert cycle_in(autoregressive(rng, 6000, memory)[:, None]) is None
    assert cycle_in(strokes(700)) is None  # Too few.


def test_a_compressor_and_a_hunting_loop_have_no_work_cycle():
    rng, phase = np.random.default_rng(0), np.arange(3000) / 60.3 % 1
    compressor = np.c_[np.interp(phase, (0, 0.3, 1), (6.5, 8, 6.5)), 22 * (phase < 0.3)]
    assert cycle_in(rng.normal(compressor, 0.01)) is None
    assert cycle_in(rng.normal(np.sin(2 * np.pi * phase), 0.02)[:, None]) is None


def test_one_peak_with_several_levels_is_a_work_cycle():
    phase = np.arange(1500) / 25.3 % 1
    moments, bar = (0.08, 0.16, 0.22, 0.45, 0.52, 0.8, 0.85), (4, 120, 80, 80, 25, 25, 4)
    assert cycle_in(np.random.default_rng(0).normal(np.interp(phase, moments, bar), 0.5)[:, None])


def test_a_short_wait_between_cycles_falls_at_the_end_of_the_window():
    rng = np.random.default_rng(0)
    starts = np.cumsum(45 + rng.uniform(0, 2, 60))
    seconds = np.arange(starts[0], starts[-1])
    phase = (seconds - starts[np.searchsorted(starts, seconds, "right") - 1]) / 45
    clamp = np.interp(phase, (0, 0.07, 0.85, 0.93), (0, 800, 800, 0))
    screw = np.interp(phase, (0.08, 0.18, 0.5, 0.8), (90, 15, 10, 90))
    cycle = cycle_in(rng.normal(np.c_[clamp, screw], (3, 0.2)))
    assert (cycle["trigger"], cycle["slope"]) == (0, "rising")


def test_a_slow_cycle_is_taken_only_if_it_cannot_be_a_thermostat():
    rng, times = np.random.default_rng(0), START_S + 120.0 * np.arange(1200)
    power = rng.normal(np.tile(np.repeat([0, 80.0], (17, 3)), 60), 0.5)[:, None]
    oven = rng.normal(np.interp(np.arange(1200) % 20, (0, 6, 13, 19), (0, 20, 20, 0)), 0.1)[:, None]
    assert cycle_in(np.hstack([oven, power]), times) is None
    assert "work_cycle" not in fitted(oven, times, is_unattended=True).model.describe()
    chosen = fitted(oven, times).model
    refitted = fitted(oven, times, is_unattended=True, previous=chosen).model
    assert refitted.describe()["work_cycle"]["length_s"] == 2400


@pytest.mark.parametrize("fault", ["leak", "stop"])
def test_an_open_incident_outlives_a_refit_and_closes_with_the_repair(fault):
    machine = Press()
    keeps_on = machine.stand if fault == "stop" else lambda count: machine.run(count, leak=1)
    (event,) = told(keeps_on(600))
    watches, machine.bundle = machine.monitor._watches.copy(), fitted(strokes(2000, seed=9))
    watches.swap_bundle(machine.bundle)
    machine.monitor = Monitor.resume(machine.bundle, save(watches))
    events = keeps_on(1000)
    assert told(events) == [] == only("recovered", events)
    events = machine.run(600)
    assert told(events) == [] and only("recovered", events)[0]["related_id"] == event["id"]

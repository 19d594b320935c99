"""A stream refits its bundle from its kept readings."""

import numpy as np
import pytest

from edge_agent.detectors.auto.detector import AutoDetector
from edge_agent.gateway.config import Keep
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.refits import job
from edge_agent.gateway.storage.archive import Archive
from edge_agent.parsing.stream.intake import Block
from tests.support import pump
from tests.support.gateway_streams import (
    live,
    new_stream,
    notifications,
    open_ids,
    restarted,
    self_taught,
    state_of,
    work_off,
)
from tests.support.processes import complete, module

PERIOD_S = 600
DAY = 86400 // PERIOD_S

pytestmark = pytest.mark.usefixtures("fits_in_this_process")


def noise(days, seed=2):
    return np.random.default_rng(seed).normal(20, 1, int(days * DAY)).round(3)


def told(stream, values, size=10**9, period_s=PERIOD_S):
    """The notifications for these next readings."""
    seconds = period_s * (stream.received + np.arange(len(values)))
    return notifications(stream, seconds, values, size)


def facts(stream):
    return {
        key: np.ravel(value).tolist()
        for key, value in stream.watches.bundle.model.describe().items()
    }


def test_it_learns_the_day_with_no_alert_and_then_sees_a_step_within_the_range():
    stream, values = self_taught(), noise(9)
    values = values / 10 + 3 * np.sin(2 * np.pi * np.arange(len(values)) / DAY)
    values[-12:] += 1
    (change,) = told(stream, values)
    assert abs(change["onset_index"] - (len(values) - 12)) <= 2
    state = state_of(stream)
    assert facts(stream)["daily_cycle"] == [True] and state["refits"] >= 4
    assert (state["readings"], state["bundle"]) == (len(values), change["bundle"])


def test_batches_and_restarts_do_not_change_what_it_learns():
    values, whole, cut = noise(5), self_taught(), self_taught()
    told(whole, values)
    for part in np.array_split(values, 7):
        told(cut, part, size=9)
        cut.recorder.flush()
        cut = restarted(cut, bundle=False, refit=True)
    assert state_of(cut)["bundle"] == state_of(whole)["bundle"] and state_of(cut)["refits"] >= 3


def test_a_slow_sensor_is_watched_from_50_readings_and_a_fast_one_waits_for_500():
    values, slow, fast = noise(0.6), self_taught(), self_taught()
    values[60:] += 10
    assert told(fast, values, period_s=1) == []
    assert told(slow, values)[0]["onset_index"] in (59, 60, 61)
    assert [state_of(one)["state"] for one in (fast, self_taught())] == ["learning"] * 2
    assert (state_of(fast)["progress"], state_of(self_taught())["progress"]) == (0.17, 0)
    assert 0 < state_of(slow)["progress"] <= 0.17
    grown = self_taught()
    told(grown, noise(4))
    assert state_of(grown)["progress"] == 1


@pytest.mark.parametrize("answer", [None, b"accept", b"false-alarm"])
def test_an_incident_is_learned_only_if_it_was_accepted(answer):
    stream, values = self_taught(), noise(6)
    values[5 * DAY : 5 * DAY + 60] += 12
    assert len(told(stream, values)) == 1
    if answer:
        assert stream.execute(Command.parse(answer))
    refits = state_of(stream)["refits"]
    assert not told(stream, noise(4, seed=3)) and state_of(stream)["refits"] > refits
    assert (facts(stream)["normal_range"][1] > 28) == bool(answer)
    again = noise(1, seed=5)
    again[20:80] += 12
    assert len(told(stream, again)) == (0 if answer else 1)


def test_an_open_incident_and_a_limit_outlive_refits_and_close_with_the_repair():
    stream, values = self_taught(limits=("level>28",)), noise(16)
    values[6 * DAY :] += 15
    ids = {event["id"] for event in told(stream, values)}
    assert set(open_ids(stream)) == ids and len(ids) == 2
    assert state_of(stream)["refits"] == 7 and facts(stream)["normal_range"][1] < 24
    assert not told(stream, noise(1, seed=3)) and open_ids(stream) == []


def test_refits_do_not_make_a_slow_drift_normal():
    stream, values = self_taught(), noise(60)
    values += np.maximum(np.arange(len(values)) / DAY - 3, 0) / 15
    events = told(stream, values)
    assert events and events[0]["channels"][0]["after"] < 22.5


@pytest.mark.parametrize("start", [0.5, 0.7])
def test_a_daily_pump_is_normal_from_the_first_refit_after_two_of_its_runs(start):
    stream, values = self_taught(), noise(8)
    values[(np.arange(len(values)) / DAY - start) % 1 < 0.3] += 30
    assert [event["index"] // DAY for event in told(stream, values)] == [0, 1]
    assert facts(stream)["normal_range"][1] > 45


def test_after_relearn_only_later_readings_count():
    stream = self_taught()
    told(stream, noise(5))
    stream.execute(Command.parse(b"relearn"))
    assert not told(stream, noise(9, seed=3) + 10)
    assert facts(stream)["normal_range"][0] > 25


@pytest.mark.parametrize("refit", [False, True])
def test_a_laptops_bundle_is_refitted_only_on_request_and_that_is_saved(refit):
    stream, values = new_stream(refit=refit), pump.readings((3000, 0))
    stream.backlog.add(Block(values, pump.START_S + 30.0 * np.arange(len(values))))
    assert work_off(stream) == []
    assert (state_of(restarted(stream, refit=refit))["bundle"] != pump.bundle().checksum) == refit


def test_with_nothing_kept_it_fits_once():
    stream = self_taught(archive=Archive.in_memory(Keep(0)))
    told(stream, noise(6))
    assert (stream.watches.bundle.origin.rows, state_of(stream)["refits"]) == (500, 0)


def test_a_long_history_is_sampled_in_stretches_at_its_own_pace(monkeypatch):
    monkeypatch.setattr(job, "_MOST_VALUES", 6000)
    stream = self_taught()
    told(stream, noise(125), period_s=5)
    bundle = stream.watches.bundle
    assert 3000 < bundle.origin.rows < 9000 and bundle.period_s == 5


@pytest.mark.parametrize("broken", [(job, "refit_bundle"), (AutoDetector, "reference")])
def test_a_refit_that_fails_leaves_the_bundle_and_is_tried_again(broken, monkeypatch, caplog):
    stream = self_taught()
    with monkeypatch.context() as patch:
        patch.setattr(*broken, lambda *_: 1 / 0)
        told(stream, noise(1.1))
    assert state_of(stream)["refits"] == 0 and "its refit failed: ZeroDivision" in caplog.text
    told(stream, noise(1, seed=3))
    assert state_of(stream)["refits"]


@pytest.mark.parametrize("has_bundle", [True, False])
def test_a_bundle_can_be_swapped_in_under_a_running_stream(has_bundle):
    stream, outcomes = new_stream(has_bundle, limits=("flow>35",)), []
    stream.reader.restart(pump.CHANNELS, None)
    live(stream, (100, 0), (200, 1))
    ids, bundle = open_ids(stream), pump.bundle(seed=1)
    for one in (young_bundle(), bundle):
        stream.swap_bundle(one, outcomes.append)
        assert work_off(stream) == []
    assert "has the channels" in outcomes[0] and outcomes[1] is None
    stream = restarted(stream, has_bundle, limits=("flow>35",))
    assert (state_of(stream)["bundle"], open_ids(stream)) == (bundle.checksum, ids) and ids
    assert {
        one["related_id"] for one in live(stream, (600, 0)) if one["event"] == "recovered"
    } == set(ids)


def young_bundle():
    stream = self_taught()
    told(stream, noise(0.4))
    return stream.watches.bundle


def test_a_piped_recording_is_refitted_in_another_process_with_no_state_folder():
    values = np.random.default_rng(0).normal(20, 1, (9000, 2)).round(2)
    lines = (f"{pump.START_S + 10 * at},{a},{b}" for at, (a, b) in enumerate(values.tolist()))
    ended = complete(module("edge_agent", "run", "--stdin"), input="\n".join(["time,a,b", *lines]))
    assert (ended.returncode, ended.stdout) == (0, "")
    assert (
        "refitted its bundle to 8640 kept" in ended.stderr and "after 9000 readings" in ended.stderr
    )

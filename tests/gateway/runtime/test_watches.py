"""Limits and silence hold before a stream has a bundle, and outlive each one."""

import json
from dataclasses import replace

import pytest

from edge_agent.gateway.config import FirstFitSettings
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.monitor import Monitor
from tests.support import pump
from tests.support.gateway_streams import (
    give,
    live,
    new_stream,
    open_ids,
    restarted,
    state_of,
    work_off,
)


def of_limits(events):
    return [e for e in events if e["channels"] and e["channels"][0]["kind"] == "limit"]


@pytest.mark.parametrize("size", [37, 499, 1200])
@pytest.mark.parametrize("restarts", [False, True])
def test_across_the_first_fit_each_reading_is_held_to_the_limits_once(size, restarts):
    values = pump.readings(*[(24, 1), (24, 0)] * 25)
    settings = {"bundle": False, "limits": ("ch1>35 for 22s", "ch1<34")}
    stream, events = new_stream(**settings), []
    for start in range(0, len(values), size):
        lines = enumerate(pump.lines(values[start : start + size]), start)
        stream.receive([(line, pump.START_S + at, None) for at, line in lines], has_room=True)
        events += work_off(stream)
        stream = restarted(stream, **settings) if restarts else stream
    monitor = Monitor(pump.bundle(), limits=["flow>35 for 22s", "flow<34"])
    expected = of_limits(monitor.update(values, [pump.START_S + at for at in range(1200)]))
    assert stream.bundle and len(expected) > 50
    assert sorted(one[:3] for one in pump.gist(of_limits(events))) == sorted(
        one[:3] for one in pump.gist(expected)
    )
    assert state_of(stream)["changes"] == sum(event["event"] == "change" for event in events)


def test_a_first_fit_that_was_put_off_tests_nothing_again_after_a_restart():
    first_fit = FirstFitSettings(readings=50, missing=(-127.0,))
    settings = {"bundle": False, "first_fit": first_fit, "limits": ("value<0",)}
    stream = new_stream(**settings)
    give(stream, [b"-127"] * 60 + [b"-5"] + [b"3"] * 30)
    crossed, over = work_off(stream)
    assert (crossed["index"], over["related_id"]) == (60, crossed["id"])
    stream = restarted(stream, **settings)
    assert work_off(stream) == [] and stream.bundle and state_of(stream)["readings"] == 91


@pytest.mark.parametrize("bundle", [True, False])
def test_changing_the_limits_keeps_what_was_learned_and_closes_those_removed(bundle, caplog):
    name = "flow" if bundle else "ch1"
    stream = new_stream(bundle, limits=(f"{name}>35", f"{name}>34"))
    removed, kept, change, _ = live(stream, (600, 0), (600, 1))
    stream = restarted(stream, bundle, limits=(f"{name}>34", f"{name}>50"))
    state = state_of(stream)
    gravest = change if change["severity"] == "critical" else kept
    assert open_ids(stream) == [kept["id"], change["id"]] and state["last_alert"] == gravest
    assert (state["readings"], state["relearnings"]) == (1200, 1)
    assert f"{removed['channels'][0]['limit']!r} is no longer set" in caplog.text


def test_a_limit_that_is_removed_while_gathering_leaves_the_state():
    stream = new_stream(bundle=False, limits=("ch1>35",))
    (crossed,) = live(stream, (20, 1))
    assert open_ids(stream) == [crossed["id"]]
    state = state_of(restarted(stream, bundle=False))
    assert (state["incidents"], state["last_alert"], state["readings"]) == ([], None, 20)


@pytest.mark.parametrize("had_bundle", [True, False])
def test_a_new_bundle_keeps_the_incidents_of_limits_and_silence(had_bundle):
    old = new_stream(had_bundle, limits=("flow>35",), silent_after_s=1e-9)
    give(old, [b"flow,pressure,temperature"])
    crossed = live(old, (300, 0), (100, 1))[0]
    (silent,) = old.tick(can_hear=True)
    stream = Stream("gw", old.section, "", pump.bundle(seed=1), Throttle())
    with pytest.raises(snapshot.OtherModelSource):
        snapshot.resume(stream, SavedStream.from_bytes(snapshot.save(old)))
    assert open_ids(stream) == [crossed["id"], silent["id"]] and stream.tick(can_hear=True) == []
    assert state_of(stream)["last_alert"] == crossed
    assert [event["related_id"] for event in live(stream, (50, 0))] == [silent["id"], crossed["id"]]


def test_a_limit_on_an_unknown_channel_is_refused_once_and_the_others_hold(caplog):
    stream = new_stream(bundle=False, limits=("flwo>35", "flow>35"))
    give(stream, [b"flow,pressure,temperature"])
    events = live(stream, (20, 1)) + live(stream, (600, 1))
    assert [event["channels"][0]["limit"] for event in events] == ["flow>35"]
    state = state_of(stream)
    assert state["state"] == "watching" and "did you mean 'flow'?" in state["refused_limits"][0]
    assert [one.levelname for one in caplog.records if "flwo" in one.message] == ["ERROR"]


@pytest.mark.parametrize("first", [{"leak": None}, {"leak": 0}], ids=["null", "seldom"])
def test_a_channel_that_a_limit_names_is_taken_though_it_hardly_shows(first):
    stream = new_stream(bundle=False, limits=("leak>0",))
    messages = [{"flow": 1, **first}, *[{"flow": 1}] * 40, {"flow": 1, "leak": 1}, {"flow": 1}]
    give(stream, [json.dumps(message).encode() for message in messages])
    assert [event["message"] for event in work_off(stream)] == ["leak is 1, above its limit of 0"]


def test_a_pause_called_a_false_alarm_while_gathering_is_still_usual_after_the_fit():
    stream = new_stream(bundle=False, silent_after_s=60)
    live(stream, (20, 0))
    stream.reader.heard_at -= 600
    assert [event["severity"] for event in stream.tick(can_hear=True)] == ["warning"]
    assert stream.execute(Command.parse(b"false-alarm")) and open_ids(stream) == []
    live(stream, (600, 0))
    stream.reader.heard_at -= 600
    assert stream.bundle and [event["severity"] for event in stream.tick(can_hear=True)] == ["info"]


def test_no_answer_closes_a_limit_while_gathering():
    stream = new_stream(bundle=False, limits=("ch1>35",))
    (crossed,) = live(stream, (20, 1))
    for answer in (b"false-alarm", b"accept", b"relearn", b"restore"):
        assert not stream.execute(Command.parse(answer))
    assert state_of(stream)["last_alert"] == crossed


def test_an_unknown_context_or_min_change_is_refused_once_and_the_others_hold(caplog):
    settings = {"context": ("flow", "presure"), "min_change": (("temprature", 1.0),)}
    stream = new_stream(bundle=False, **settings)
    give(stream, [b"flow,pressure,temperature"])
    assert live(stream, (700, 0), (200, 1), (200, 0)) == []
    state = state_of(stream)
    assert [one.split("did you mean ")[1] for one in state["refused_settings"]] == [
        "'temperature'?",
        "'pressure'?",
    ]
    assert state["refused_limits"] == [] and caplog.text.count("refused a setting") == 2
    stream = restarted(stream, bundle=False)
    assert live(stream, (200, 0), (40, 1))[0]["channels"][0]["name"] == "flow"


def test_a_stream_that_turns_out_to_be_all_context_is_watched_all_the_same():
    stream = new_stream(bundle=False, context=("ch1", "ch2", "ch3"))
    assert live(stream, (700, 0), (40, 1))[0]["event"] == "change"
    assert "every channel is context" in state_of(stream)["refused_settings"][0]


def test_a_config_that_leaves_a_deployed_bundle_no_channel_does_not_stop_the_stream():
    stream, outcomes = new_stream(), []
    stream.swap_bundle(replace(pump.bundle(), context=("pressure", "temperature")), outcomes.append)
    live(stream, (300, 0))
    stream = restarted(stream, context=("flow",))
    assert outcomes == [None] and state_of(stream)["refused_settings"]
    assert live(stream, (40, 1))[0]["event"] == "change"


@pytest.mark.parametrize(("own", "config"), [(20.0, 0.1), (0.1, 20.0)])
def test_the_larger_min_change_of_bundle_and_config_holds(own, config):
    bundle = replace(pump.bundle(), min_change=(own, 0.0, 0.0), own_min_change=("flow",))
    section = new_stream(min_change=(("flow", config),)).section
    stream = Stream("gw", section, "", bundle, Throttle())
    assert live(stream, (300, 0), (200, 1)) == []
    assert live(stream, (40, 10))[0]["event"] == "change"

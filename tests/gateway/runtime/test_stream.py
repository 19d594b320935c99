import time

import pytest

from edge_agent.gateway.config import FirstFitSettings, Section
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime import slow_steps, snapshot
from edge_agent.gateway.runtime import stream as stream_module
from edge_agent.gateway.runtime.states import StreamState
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.saved_stream import SavedStream
from tests.support import pump
from tests.support.gateway_streams import give, new_stream, restarted, work_off
from tests.support.schemas import check_event

STEP = pump.readings((300, 0), (2500, 1))


def test_a_refit_is_left_to_the_worker_and_readings_wait_for_it():
    stream = new_stream()
    give(stream, pump.lines(STEP[:2000]))
    events = stream.advance()
    assert [event["event"] for event in events] == ["change"] and stream.needs_worker
    job, adopt = slow_steps.begin(stream)
    give(stream, pump.lines(STEP[2000:]))
    assert stream.advance() == []
    before = stream.status()
    result = job()
    assert stream.status() == before
    adopt(result, None)
    assert pump.gist(events + work_off(stream)) == pump.expected(STEP)
    assert stream.status()["readings"] == len(STEP)


def test_in_a_burst_the_rest_of_a_block_waits_and_is_not_lost():
    stream = new_stream()
    give(stream, pump.lines(STEP[:150]))
    stream.advance(whole_blocks=True)
    assert (stream.status()["readings"], stream.can_advance) == (128, True)
    stream.advance()
    assert stream.status()["readings"] == 150


def test_readings_beyond_the_waiting_limit_are_shed_and_counted(monkeypatch, caplog):
    monkeypatch.setattr(stream_module, "MAX_WAITING_BYTES", 1000)
    stream = new_stream()
    for _ in range(3):
        give(stream, pump.lines(STEP[:100]))
    assert (len(stream.backlog), stream.status()["shed"]) == (100, 200)
    assert caplog.text.count("too many readings") == 1


def test_a_restart_keeps_waiting_readings_and_the_header():
    stream = new_stream()
    give(stream, [b"temperature,pressure,flow", *pump.lines(STEP[:1000, ::-1])])
    stream = restarted(stream)
    give(stream, pump.lines(STEP[1000:, ::-1]))
    assert pump.gist(work_off(stream)) == pump.expected(STEP)


def test_the_first_readings_of_a_stream_with_no_bundle_survive_restarts():
    stream = new_stream(bundle=False)
    lines = pump.lines(pump.readings((960, 0), (40, 1)))
    for start in range(0, 1000, 200):
        stream = restarted(stream, bundle=False)
        give(stream, lines[start : start + 200])
        events = work_off(stream)
    assert [(event["event"], event["channels"][0]["name"]) for event in events] == [
        ("change", "ch1")
    ]
    assert abs(events[0]["onset_index"] - 960) <= 2


def test_a_first_fit_that_fails_is_tried_again_within_bounded_memory(caplog):
    stream = new_stream(bundle=False, first_fit=FirstFitSettings(readings=50, missing=(-127.0,)))
    give(stream, [b"-127"] * 5000)
    work_off(stream)
    assert len(stream.backlog) < 400 and "has no value" in caplog.text
    give(stream, pump.lines(STEP[300:1000, :1]))
    work_off(stream)
    assert (stream.status()["state"], stream.status()["readings"]) == ("watching", 5700)


@pytest.mark.parametrize("jump_s", [-1e9, 1e9])
def test_a_jump_of_the_gateways_clock_neither_silences_nor_unmutes(monkeypatch, jump_s):
    stream = new_stream(silent_after_s=1000)
    stream.execute(Command.parse(b"mute 1h"))
    monkeypatch.setattr(time, "time", lambda now=time.time(): now + jump_s)  # noqa: B008
    assert stream.tick(can_hear=True) == [] and stream.status()["muted_for_s"]


def test_a_mute_does_not_grow_when_the_gateway_boots_with_an_old_time(monkeypatch):
    stream = new_stream()
    stream.execute(Command.parse(b"mute 1h"))
    saved = SavedStream.from_bytes(snapshot.save(stream))
    monkeypatch.setattr(time, "time", lambda: 0.0)
    stream = new_stream()
    snapshot.resume(stream, saved)
    assert 3000 < stream.status()["muted_for_s"] <= 3600


def test_a_topic_that_never_held_a_reading_is_not_reported_as_silent():
    stream = Stream("gw", Section("all", silent_after_s=1e-9), "chatter", pump.bundle(), Throttle())
    give(stream, [b"hello"])
    assert stream.tick(can_hear=True) == []
    give(stream, pump.lines(STEP[:1]))
    work_off(stream)
    assert [event["event"] for event in stream.tick(can_hear=True)] == ["silent"]


def test_the_header_outlives_restarts_with_no_row_between_and_a_new_bundle():
    stream = new_stream()
    give(stream, [b"temperature,pressure,flow", *pump.lines(STEP[:5, ::-1])])
    saved = SavedStream.from_bytes(snapshot.save(restarted(stream)))
    stream = Stream("gw", stream.section, "", pump.bundle(seed=1), Throttle())
    with pytest.raises(snapshot.OtherModelSource):
        snapshot.resume(stream, saved)
    give(stream, pump.lines(STEP[:5, ::-1]))
    assert stream.backlog.peek(5).values.tolist() == STEP[:5].tolist()


def test_a_stop_does_not_fix_the_channels_from_too_few_messages():
    stream = new_stream(bundle=False)
    give(stream, [b'{"temperature": 21}'])
    stream.flush(interrupted=True)
    stream = restarted(stream, bundle=False)
    give(stream, [b'{"humidity": 40}', b'{"temperature": 21}'] * 5)
    assert stream.intake.channels == ("temperature", "humidity")


def test_a_sensor_that_dies_before_the_first_fit_is_reported_once_even_across_a_restart():
    stream = new_stream(bundle=False, silent_after_s=1e-9)
    give(stream, pump.lines(STEP[:20]))
    (silent,) = stream.tick(can_hear=True)
    stream = restarted(stream, bundle=False, silent_after_s=1e-9)
    assert stream.tick(can_hear=True) == [] and stream.status()["silent"]
    give(stream, pump.lines(STEP[20:30]))
    (recovered,) = stream.advance()
    assert pump.gist([silent, recovered]) == [("silent", 19, 19, []), ("recovered", 20, 20, [])]
    assert recovered["related_id"] == silent["id"] and stream.status()["last_alert"] is None
    check_event(silent)
    check_event(recovered)


@pytest.mark.parametrize(("readings", "limit_s"), [(0, 86400), (20, 3600)])
def test_before_the_first_fit_only_a_long_pause_is_silence(readings, limit_s):
    stream = new_stream(bundle=False)
    give(stream, pump.lines(STEP[:readings]))
    stream.reader.heard_at -= limit_s - 600
    assert stream.tick(can_hear=True) == []
    stream.reader.heard_at -= 600
    assert [event["event"] for event in stream.tick(can_hear=True)] == ["silent"]


def test_a_first_fit_changes_nothing_until_the_main_loop_adopts_it():
    stream = new_stream(bundle=False)
    give(stream, pump.lines(STEP[300:900]))
    job, adopt = slow_steps.begin(stream)
    bundle = job()
    assert (stream.state, stream.bundle, len(stream.backlog)) == (StreamState.FITTING, None, 600)
    adopt(bundle, None)
    assert (stream.state, len(stream.backlog)) == (StreamState.MONITORING, 100)
    assert stream.bundle.model is bundle.model

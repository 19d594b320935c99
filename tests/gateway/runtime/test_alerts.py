"""What `last_alert` shows, and what a person hears after a mute."""

import json
import shutil

import numpy as np
import pytest

from edge_agent.errors import FormatError
from edge_agent.formats.bundle import load_bundle
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import STREAM_STATE, Format
from edge_agent.gateway.config import Section, load_config
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.gateway.storage.store import DiskStore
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
from tests.support.released import FIXTURES


def answer(stream, text):
    assert stream.execute(Command.parse(text.encode())), stream.controls.last_reply


def last_alert(stream):
    return state_of(stream)["last_alert"]


def test_a_later_lesser_alert_does_not_replace_the_real_one():
    stream = new_stream(silent_after_s=1e-9)
    real = live(stream, (300, 0), (600, -5))[0]
    (silent,) = stream.tick(can_hear=True)
    assert (real["severity"], silent["severity"]) == ("critical", "warning")
    assert last_alert(restarted(stream)) == real
    answer(stream, f"false-alarm {real['id']}")
    assert last_alert(stream) == silent


def test_an_alert_shows_again_when_a_later_one_is_over_and_goes_with_its_own_incident():
    stream = new_stream(silent_after_s=1e-9)
    change = live(stream, (300, 0), (600, 1))[0]
    assert stream.tick(can_hear=True) == [last_alert(stream)]
    assert {event["severity"] for event in live(stream, (600, 0.5))} == {"info"}
    assert last_alert(stream) == change
    live(stream, (600, 0))
    assert (last_alert(stream), open_ids(stream)) == (None, [])


@pytest.mark.parametrize("text", ["accept", "relearn", "restore", "false-alarm"])
def test_an_answer_clears_the_alert_of_a_change_but_not_of_a_limit(text):
    stream = new_stream(limits=("flow>35",))
    crossed, _, _ = live(stream, (300, 0), (600, 1))
    answer(stream, text)
    assert (last_alert(stream), open_ids(stream)) == (crossed, [crossed["id"]])
    live(stream, (4, 0))
    assert last_alert(stream) != crossed


def test_an_incident_that_outlasts_a_mute_is_told_at_its_end_even_after_a_restart():
    stream = new_stream()
    answer(stream, "mute 1h")
    assert live(stream, (300, 0), (600, 1), (600, 0), (600, 2)) == []
    stream = restarted(stream)
    assert not stream.mute.has_events_due
    answer(stream, "mute 0")
    assert stream.mute.has_events_due
    (told,) = stream.let_out([])
    assert (told, told["onset_index"]) == (last_alert(stream), 1500)
    assert restarted(stream).let_out([]) == []


def test_the_end_of_an_incident_from_before_a_mute_is_told_after_it():
    stream = new_stream()
    change = live(stream, (300, 0), (600, 1))[0]
    answer(stream, "mute 1h")
    assert live(stream, (600, 0)) == []
    answer(stream, "mute 0")
    assert [(e["event"], e["related_id"]) for e in stream.let_out([])] == [
        ("recovered", change["id"])
    ]


def test_an_incident_that_is_answered_in_a_mute_is_not_told_after_it():
    stream = new_stream()
    answer(stream, "mute 1h")
    live(stream, (300, 0), (600, 1))
    answer(stream, "accept")
    answer(stream, "mute 0")
    assert stream.let_out([]) == []


def test_the_state_lists_only_so_many_incidents():
    stream = new_stream(limits=tuple(f"flow>{value}" for value in range(-100, 0)))
    live(stream, (1, 0))
    state = state_of(stream)
    assert (len(state["incidents"]), state["open_incidents"]) == (32, 100)


def released_record(case, tmp_path):
    shutil.copytree(FIXTURES / "v1" / "agents" / case, tmp_path, dirs_exist_ok=True)
    store = DiskStore(tmp_path / "state")
    try:
        return store.get_state("pump")
    finally:
        store.close()


@pytest.mark.parametrize("text", ["accept", "relearn", "restore", "false-alarm"])
def test_an_alert_from_a_release_without_incidents_stays_until_it_is_answered(text, tmp_path):
    record = released_record("unanswered", tmp_path)
    (past,) = json.loads((tmp_path / "record.json").read_text())["past"]
    bundle = load_bundle(tmp_path / "pump.bundle")
    for _ in range(2):
        stream = Stream("gw", Section("pump"), "", bundle, Throttle())
        snapshot.resume(stream, SavedStream.from_bytes(record))
        assert (last_alert(stream), open_ids(stream)) == (past | {"severity": "warning"}, [])
        record = snapshot.save(stream)
    answer(stream, text)
    assert last_alert(stream) is None


def test_an_answer_that_names_an_alert_from_before_the_upgrade_leaves_newer_incidents(tmp_path):
    record = released_record("unanswered", tmp_path)
    stream = Stream("gw", Section("pump"), "", load_bundle(tmp_path / "pump.bundle"), Throttle())
    snapshot.resume(stream, SavedStream.from_bytes(record))
    old = last_alert(stream)
    stream.reader.heard_at -= 86400
    (silent,) = stream.tick(can_hear=True)
    assert not stream.execute(Command.parse(f"relearn {old['id']}".encode()))
    answer(stream, json.dumps({"command": "accept", "incident_id": old["id"]}))
    assert (open_ids(stream), stream.alerts.standing) == ([silent["id"]], [silent])


def with_alerts(record, *alerts):
    body = unseal(STREAM_STATE, record).body
    return seal(Format(STREAM_STATE.name), body | {"alerts": list(alerts)})


def test_a_released_stream_that_was_gathering_keeps_its_silence_and_takes_limits(tmp_path):
    (silent,) = new_stream(bundle=False, silent_after_s=1e-9).tick(can_hear=True)
    released = {key: silent[key] for key in silent.keys() - {"severity", "incident_id"}}
    record = with_alerts(released_record("gathering", tmp_path), json.dumps(released))
    with (tmp_path / "agent.toml").open("a") as config:
        config.write('limits = ["c0>99"]\n')
    (section,) = load_config({"config": tmp_path / "agent.toml"}).sections
    stream = Stream("gw", section, "", None, Throttle())
    snapshot.resume(stream, SavedStream.from_bytes(record))
    assert (last_alert(stream), open_ids(stream)) == (silent, [silent["id"]])
    give(stream, pump.lines(np.array([[100.0, 1.0]])))
    recovered, crossed = work_off(stream)
    assert (recovered["related_id"], crossed["index"]) == (silent["id"], 400)


@pytest.mark.parametrize("alert", ["", "[1]", "{}", '{"event": "change"}', "[" * 2000], ids=len)
def test_a_released_record_with_a_garbled_alert_is_damaged(alert, tmp_path):
    with pytest.raises(FormatError, match="damaged"):
        SavedStream.from_bytes(with_alerts(released_record("gathering", tmp_path), alert))

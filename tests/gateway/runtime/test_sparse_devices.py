"""A device that reports only changes does not wait for 8 messages, and loses nothing by that."""

import json
import time
from datetime import datetime

import numpy as np
import pytest

from edge_agent.gateway.config import FirstFitSettings
from edge_agent.gateway.runtime import slow_steps
from edge_agent.gateway.runtime.provisional import PATIENCE_S
from edge_agent.gateway.runtime.worker import run_job
from tests.support.gateway_streams import new_stream, restarted, state_of, work_off
from tests.support.pump import START_S


def say(stream, fields, at=0.0, channel=None):
    payload = fields if isinstance(fields, bytes) else json.dumps(fields).encode()
    stream.receive([(payload, START_S + at, channel)], has_room=True)
    return work_off(stream)


def tick_after(stream, seconds):
    stream.reader.heard_at -= seconds
    stream.reader.provisional.first_message_at -= seconds
    return stream.tick(can_hear=True)


def test_a_limit_holds_from_the_first_message():
    stream = new_stream(bundle=False, limits=("water_leak>0.5",))
    (event,) = say(stream, {"water_leak": True, "battery": 90})
    assert (event["severity"], event["index"]) == ("critical", 0)
    assert [one for at in range(1, 40) for one in say(stream, {"water_leak": True}, at)] == []


def test_a_banner_is_not_held_to_a_limit():
    stream = new_stream(bundle=False, limits=("ch2>100",))
    assert say(stream, b"baud 115200") + say(stream, b"1,2,3") + say(stream, b"1,2,3") == []
    assert [event["index"] for event in say(stream, b"1,200,3")] == [2]


def test_a_value_that_joins_a_tested_reading_is_held_to_its_limit(caplog):
    stream = new_stream(bundle=False, limits=("heat>30", "leak>0.5"))
    events = say(stream, b"35", 0, "heat") + say(stream, b"ON", 1, "leak")
    assert [event["channels"][0]["name"] for event in events] == ["heat", "leak"]
    assert stream.received == 1 and "refused" not in caplog.text


def test_a_limit_on_a_channel_that_a_sparse_device_lacks_is_refused_in_time(caplog):
    stream = new_stream(bundle=False, limits=("leak>0.5", "laek>0.5"))
    say(stream, {"leak": False})
    tick_after(stream, PATIENCE_S)
    assert caplog.text.count("refused a setting") == 1


def test_one_message_becomes_a_reading_on_a_tick():
    stream = new_stream(bundle=False)
    say(stream, {"water_leak": False})
    assert stream.tick(can_hear=True) == [] and stream.received == 0
    tick_after(stream, PATIENCE_S)
    assert (stream.intake.channels, state_of(stream)["readings"]) == (("water_leak",), 1)


def test_piped_messages_go_by_their_own_times():
    stream = new_stream(bundle=False)
    for week in range(2):
        say(stream, {"time": START_S + week * 7 * 86400, "water_leak": False})
    stream.flush(interrupted=True)  # After a leap it waits a second for the next stamps.
    assert stream.backlog.peek(9).times.tolist() == [START_S, START_S + 7 * 86400]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_early_choice_ends_in_the_same_channels_and_readings(restarts):
    rng = np.random.default_rng(0)
    messages = [{"rst": 1}] + [
        {"room": ("shed", "hall", "loft")[at % 3], "seq": at, "heat": round(rng.normal(20), 2)}
        for at in range(45)
    ]
    at_once, early = new_stream(bundle=False), new_stream(bundle=False)
    lines = [
        (json.dumps(one).encode(), START_S + 20.0 * at, None) for at, one in enumerate(messages)
    ]
    at_once.receive(lines, has_room=True)
    for at, message in enumerate(messages):
        say(early, message, 20.0 * at)
        assert early.intake.channels or not at
        if restarts and 0 < at < 6:
            early = restarted(early, bundle=False)
    assert (
        early.intake.channels == at_once.intake.channels == ("shed.heat", "hall.heat", "loft.heat")
    )
    assert early.backlog.values == at_once.backlog.values and not state_of(early)["new_fields"]


@pytest.mark.parametrize("state", ["provisional", "gathering", "fitting", "monitoring"])
def test_an_overdue_limit_is_told_with_no_reading(state):
    stream = new_stream(
        False, limits=("contact<0.5 for 5m",), first_fit=FirstFitSettings(readings=50)
    )
    count = {"provisional": 1, "gathering": 20, "fitting": 49, "monitoring": 60}[state]
    for at in range(count):
        say(stream, {"contact": True, "heat": 20 + at * 7 % 5}, at)
    stream.receive([(b'{"contact": false, "heat": 21}', START_S + count, None)], has_room=True)
    step = slow_steps.begin(stream) if state == "fitting" else None
    stream.advance()
    assert (stream.busy, bool(stream.bundle)) == (state == "fitting", state == "monitoring")
    assert limits_in(tick_after(stream, 290)) == []
    assert len(limits_in(tick_after(stream, 11))) == 1
    if step:
        step.adopt(*run_job(step.job))
    assert limits_in(tick_after(stream, 11)) == [] and state_of(stream)["last_alert"]


def limits_in(events):
    return [one for one in events if one["severity"] == "critical"]


def test_a_door_left_open_reaches_a_subscriber_on_time(broker, write_config, start_agent, tmp_path):
    table = ["[streams.home]", 'subscribe = "zigbee2mqtt/+"', 'limits = ["contact<0.5 for 3s"]']
    subscriber = broker.client()
    agent = start_agent("--config", write_config('state = "state"', *table, url=broker.url))
    subscriber.wait_for_status("online")
    door = {"battery": 100, "device_temperature": 24, "linkquality": 120}
    subscriber.publish("zigbee2mqtt/door", json.dumps({"contact": True, **door}))
    subscriber.wait_for_state("home.door", readings=1)
    opened_s = time.time()
    subscriber.publish("zigbee2mqtt/door", json.dumps({"contact": False, **door}))
    (event,) = subscriber.wait_for_events(1)
    assert 3 <= time.time() - opened_s < 6
    assert (event["stream"], event["severity"], event["index"]) == ("home.door", "critical", 1)
    assert datetime.fromisoformat(event["time"]).timestamp() == pytest.approx(opened_s + 3, abs=1)
    assert agent.stop() == 0 and len(agent.events) == 1

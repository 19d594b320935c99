"""Brokers that allow less than the agent would like, on real Mosquitto."""

import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.gateway.mqtt.shortening import shortened
from edge_agent.gateway.mqtt.topics import without_overlap
from edge_agent.monitor import Monitor
from tests.support import pump
from tests.support.mosquitto import new_client
from tests.support.processes import complete, module, wait_until
from tests.support.schemas import check_event, check_state

READINGS = pump.readings((300, 0), (300, 1))
SUBSCRIBED = ["[streams.pump]", 'subscribe = "in"', 'bundle = "pump.bundle"']


def check(config):
    return complete(module("edge_agent", "check", "--config", config, "--wait", "0.1s"))


def send(client, lines):
    for line in lines:
        client.send("in", line)


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        (["retain_available false"], "retains no message"),
        (["max_qos 0", "retain_available false", "max_keepalive 10"], "no QoS 1"),
        (["max_packet_size 1200"], "shorten"),
        (["message_size_limit 1200"], "shorten"),
    ],
)
def test_an_alert_arrives_and_check_says_what_is_lacking(
    stopped_broker, write_config, start_agent, settings, note
):
    broker = stopped_broker.start(*settings)
    client, config = broker.client(), write_config(*SUBSCRIBED, url=broker.url)
    checked = check(config)
    assert checked.returncode == 0 and note in checked.stdout
    agent = start_agent("--config", config)
    agent.wait_for_log("connected to the broker")
    send(client, pump.lines(READINGS))
    events = client.wait_for_events(2)
    state = client.wait_for_state("pump", readings=600, open_incidents=1)
    printed = agent.wait_for_events(2)  # Printing has its own thread, which may be the slower.
    assert [event["id"] for event in events] == [event["id"] for event in printed]
    assert events[0].get("shortened", False) == (note == "shorten") == ("trace" not in events[0])
    check_event(events[0])
    check_state(state)
    assert agent.logged(note) and not agent.logged("lost the broker")
    assert agent.stop() == 0


@pytest.mark.parametrize(
    ("setting", "protocol", "cause"),
    [
        ("max_packet_size 400", "auto", "alerts may not fit"),
        ("message_size_limit 1200", "3.1.1", "without a word"),
        ("retain_available false", "3.1.1", "retained messages"),
    ],
)
def test_check_fails_where_alerts_would_not_arrive(
    stopped_broker, write_config, setting, protocol, cause
):
    broker = stopped_broker.start(setting)
    checked = check(write_config(*SUBSCRIBED, url=broker.url, broker=[f'protocol = "{protocol}"']))
    assert checked.returncode == 1 and cause in checked.stdout


def test_the_brokers_keep_alive_and_receive_maximum_are_kept(
    stopped_broker, write_config, start_agent
):
    broker = stopped_broker.start("max_keepalive 10", "max_inflight_messages 2")
    agent = start_agent("--config", write_config(*SUBSCRIBED, url=broker.url))
    agent.wait_for_log("connected to the broker")
    time.sleep(18)  # Mosquitto allows no shorter keep-alive, and hangs up after one and a half.
    assert not broker.logged("exceeded timeout") and not agent.logged("lost the broker")


def test_commands_beside_the_agent_use_its_client_ids_prefix(
    stopped_broker, write_config, start_agent, tmp_path
):
    broker = stopped_broker.start("clientid_prefixes plant-")
    config = write_config(
        "allow_commands = true", *SUBSCRIBED, url=broker.url, broker=['client_id = "plant-1"']
    )
    agent = start_agent("--config", config)
    agent.wait_for_log("connected to the broker")
    assert check(config).returncode == 0
    assert (
        complete(module("edge_agent", "ctl", "--config", config, "pump", "mute", "1h")).returncode
        == 0
    )
    recorded = complete(
        module(
            "edge_agent",
            "record",
            "--config",
            config,
            "-o",
            tmp_path / "r.csv",
            "--duration",
            "0.5s",
        )
    )
    assert "connected to the broker" in recorded.stderr
    assert not agent.logged("lost the broker")


def test_a_shared_subscription_gives_readings(broker, write_config, start_agent):
    config = write_config(*SUBSCRIBED, url=broker.url)
    config.write_text(config.read_text().replace('"in"', '"$share/agents/in"'))
    client = broker.client()
    start_agent("--config", config).wait_for_log("connected to the broker")
    client.publish("in", *pump.lines(READINGS[:10]))
    client.wait_for_state("pump", readings=10)


def test_a_shared_subscription_is_merged_only_where_a_copy_would_come():
    assert without_overlap(["$share/g/a/+", "$share/g/+/b", "c"]) == ["c", "$share/g/+/+"]
    assert without_overlap(["$share/g/a", "a"]) == ["a"]


EVENT = json.dumps(Monitor(pump.bundle()).update(READINGS)[0])


@given(st.integers(0, 2 * len(EVENT)))
def test_a_shortened_event_fits_and_is_still_an_event(room):
    payload = shortened(EVENT, room)
    if payload is None:
        assert room < 800
    else:
        assert len(payload.encode()) <= room and (payload == EVENT) == (room >= len(EVENT))
        check_event(json.loads(payload))


def test_a_link_that_keeps_dropping_does_not_put_off_a_silence(broker, write_config, start_agent):
    lines = [*SUBSCRIBED, 'silent_after = "1.5s"']
    agent = start_agent(
        "--config", write_config(*lines, url=broker.url, broker=['client_id = "a"'])
    )
    for count in range(1, 8):
        agent.wait_for_log("connected to the broker", count)
        time.sleep(0.6)
        if agent.events:
            break
        rival = new_client("a")  # The broker pushes the agent off for it.
        rival.connect("127.0.0.1", broker.port)
        rival.disconnect()
    assert count > 1 and [event["event"] for event in agent.events] == ["silent"]


def retained(broker):
    client = broker.client("#")
    client.publish("end", "of what is retained")
    wait_until(lambda: client.payloads("end"))
    return {one.topic for one in client.messages if one.retain}


def test_what_left_the_config_while_the_agent_was_down_leaves_the_broker(
    broker, write_config, start_agent
):
    other = ["[streams.other]", 'subscribe = "x"', 'bundle = "pump.bundle"']
    seen = []
    for lines in (
        ["home_assistant = true", *SUBSCRIBED, *other],
        ["home_assistant = true", *SUBSCRIBED],
        SUBSCRIBED,
    ):
        agent = start_agent("--config", write_config('state = "state"', *lines, url=broker.url))
        agent.wait_for_log("connected to the broker")
        assert agent.stop() == 0
        seen.append(retained(broker))
    assert sum("other" in topic for topic in seen[0]) == 4
    assert seen[1] == {topic for topic in seen[0] if "other" not in topic}
    assert seen[2] == {"edge-agent/gw/status", "edge-agent/gw/pump/state"} < seen[1]

"""The agent's sources, and what it publishes."""

import json
import re
import signal

import pytest

from tests.support import pump
from tests.support.processes import complete, events_in, module, wait_until
from tests.support.schemas import check_event, check_state

VALUES = pump.readings((300, 0), (1500, 1))
LINES = pump.lines(VALUES)
FAMILY = ["[streams.pumps]", 'subscribe = "site/+"', 'bundle = "pump.bundle"']


def test_standard_input_is_worked_off_to_its_end(bundle_file):
    values = pump.readings((300, 0), *[(15_000, step) for step in (1, 2, 3)], (40, 4))
    command = module("edge_agent", "run", "--bundle", bundle_file, "--stdin")
    result = complete(command, input=b"\n".join(pump.lines(values)).decode())
    assert (result.returncode, pump.gist(events_in(result.stdout))) == (0, pump.expected(values))


def test_events_state_and_status_reach_the_broker_before_the_agent_ends(
    broker, bundle_file, start_agent
):
    subscriber = broker.client()
    agent = start_agent("--bundle", bundle_file, "--stdin", "--broker", broker.url, "--name", "gw")
    agent.write([b"boot", *LINES])
    assert agent.end_input() == 0
    subscriber.wait_for_status("offline")
    assert subscriber.events == agent.events and len(agent.events) == 2
    alerts = [one for one in subscriber.messages if one.topic == "edge-agent/gw/pump/alert"]
    assert [(one.qos, one.retain) for one in alerts] == [(1, False)] * 2
    state = broker.client().wait_for_state("pump", readings=len(LINES), skipped=1)
    assert (state["state"], state["last_alert"]) == ("watching", agent.events[0])
    check_state(state)


def test_the_last_will_says_offline_and_a_stale_one_is_corrected(broker, start_agent):
    subscriber = broker.client()
    agent = start_agent("--stdin", "--broker", broker.url, "--name", "gw")
    subscriber.wait_for_status("online")
    subscriber.publish("edge-agent/gw/status", "offline", retain=True)
    wait_until(lambda: subscriber.payloads("/status") == [b"online", b"offline", b"online"])
    agent.kill()
    subscriber.wait_for_status("offline")


def test_each_device_of_a_wildcard_has_a_stream_of_its_own(broker, write_config, start_agent):
    client = broker.client()
    start_agent("--config", write_config(*FAMILY, url=broker.url))
    client.wait_for_status("online")
    steady = pump.lines(pump.readings((1800, 0)))
    for start in range(0, 1800, 300):
        client.publish("site/a", *LINES[start : start + 300])
        client.publish("site/b", b"\n".join(steady[start : start + 300]))
    client.wait_for_state("pumps.b", readings=1800, changes=0)
    events = client.wait_for_events(2)
    assert pump.gist(events) == pump.expected(VALUES)
    assert {event["stream"] for event in events} == {"pumps.a"}


def test_retained_messages_and_our_own_are_no_readings(broker, bundle_file, start_agent):
    client = broker.client()
    client.publish("a", LINES[0], retain=True)
    flags = ["--subscribe", "#", "--subscribe", "+", "--broker", broker.url]
    agent = start_agent("--bundle", bundle_file, *flags)
    client.wait_for_status("online")
    client.publish("a", *LINES, retain=True)
    client.wait_for_events(2)
    agent.stop()
    client.wait_for_state("a", readings=len(LINES))
    assert len({one.topic for one in client.messages}) == 4 and not agent.logged("warning")


def test_topics_are_joined_and_a_stream_with_no_bundle_learns(broker, write_config, start_agent):
    client = broker.client()
    stream = ["[streams.home]", 'subscribe = "esp/+/{channel}"', "learn_readings = 200"]
    start_agent("--config", write_config(*stream, url=broker.url))
    client.wait_for_status("online")
    for flow, pressure, _ in VALUES[:340].tolist():
        client.send("esp/attic/flow", flow)
        client.send("esp/attic/pressure", pressure)
    client.wait_for_state("home.attic", readings=340)
    (event,) = client.wait_for_events(1)
    assert abs(event["onset_index"] - 300) <= 2 and event["channels"][0]["name"] == "flow"


def test_limits_on_payloads_and_streams_are_counted_and_told(broker, write_config, start_agent):
    client = broker.client()
    agent = start_agent("--config", write_config("max_streams = 2", *FAMILY, url=broker.url))
    client.wait_for_status("online")
    client.publish("site/a", b"1" * 5_000_000, LINES[0])
    client.publish("site/chatter", b"hello")  # Must not keep a real device out.
    for device in "bcd":
        client.publish(f"site/{device}", LINES[0])
    client.wait_for_state("pumps.b", readings=1)
    client.publish("site/a", LINES[1])
    state = client.wait_for_state("pumps.a", readings=2, skipped=1)
    assert state["gateway_counters"]["refused_messages"] == 2
    assert len(agent.logged("max_streams")) == len(agent.logged("longer than 65536")) == 1


@pytest.mark.parametrize("bundle", ['bundle = "pump.bundle"', ""])
def test_silence_and_its_end_are_reported(bundle, write_config, start_agent):
    stream = ["[streams.p]", "stdin = true", bundle, 'silent_after = "0.3s"']
    agent = start_agent("--config", write_config(*stream))
    agent.wait_for_events(1)
    agent.write(LINES[:1])
    silent, recovered = agent.wait_for_events(2)[:2]
    assert (silent["event"], recovered["related_id"]) == ("silent", silent["id"])
    check_event(silent)
    check_event(recovered)


def test_an_unplugged_port_is_told_once_and_read_again(port, bundle_file, start_agent):
    agent = start_agent("--bundle", bundle_file, "--serial", port.path)
    port.write(b"\n".join([b"", *LINES[:200], b"32.0,2.4,6"]))
    port.drain()
    port.unplug()
    agent.wait_for_log("was unplugged")
    port.plug()
    agent.wait_for_log("info: reading", 2)
    port.write(b"\n".join([b"1.2,2.4,61.1", *LINES[200:], b""]))
    assert pump.gist(agent.wait_for_events(2)) == pump.expected(VALUES)
    assert len(agent.logged("error")) == 1


def test_a_port_that_is_absent_or_taken_is_waited_for(port, bundle_file, start_agent):
    port.unplug()
    first = start_agent("--bundle", bundle_file, "--serial", port.path)
    first.wait_for_log("it is not plugged in")
    port.plug()
    first.wait_for_log("info: reading")
    second = start_agent("--bundle", bundle_file, "--serial", port.path)
    second.wait_for_log("another program has it open")
    assert first.stop() == 0
    second.wait_for_log("info: reading")


def test_bytes_without_readings_point_to_the_baud_rate(port, bundle_file, start_agent):
    agent = start_agent("--bundle", bundle_file, "--serial", port.path, "--baud", 9600)
    port.write(b"\xf0\x00\xfe\x98" * 500)
    agent.wait_for_log("is its baud rate really 9600")


def test_home_assistant_is_told_when_asked_and_again_at_its_restart(
    broker, write_config, start_agent
):
    client = broker.client("#")
    stream = ['[streams."Küche 1"]', "stdin = true"]
    agent = start_agent("--config", write_config(*stream, url=broker.url))
    client.wait_for_state("Küche 1")
    assert not client.payloads("/config")
    write_config("home_assistant = true", "allow_commands = true", *stream, url=broker.url)
    agent.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: len(client.payloads("/config")) == 8)
    client.publish("homeassistant/status", "online")
    wait_until(lambda: len(client.payloads("/config")) == 16)
    for message in (one for one in client.messages if one.topic.endswith("/config")):
        assert re.fullmatch(r"homeassistant/\w+/[\w-]+/\w+/config", message.topic, re.ASCII)
        entity = json.loads(message.payload)
        assert entity.get("state_topic", entity.get("command_topic")).startswith(
            "edge-agent/gw/Küche 1/"
        )


@pytest.mark.parametrize(
    "flags", [["--stdin", "--bundle", "absent"], ["--subscribe", "a"], ["--config", "absent"], []]
)
def test_bad_usage_gets_one_line_and_status_2(flags):
    result = complete(module("edge_agent", "run", *flags), input="")
    assert (result.returncode, len(result.stderr.splitlines()), result.stdout) == (2, 1, "")

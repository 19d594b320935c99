"""A real agent notifies: once for one cause, and whatever its receivers do."""

import json
import signal

import pytest

from edge_agent.gateway import live
from edge_agent.gateway.storage.reader import StateReader
from tests.support import pump
from tests.support.processes import complete, module, wait_until
from tests.support.receivers import Webhook

FAULT = pump.lines(pump.readings((300, 0), (100, 1)))
REPAIR = pump.lines(pump.readings((600, 0), seed=2))
PUMP = ["[streams.pump]", "stdin = true", 'bundle = "pump.bundle"']


def table(webhook, wait="0.2s", *more):
    return ["[[notify]]", f'webhook = "{webhook.url}"', f'group_wait = "{wait}"', *more]


def test_200_devices_that_fail_together_outlive_a_dead_receiver_and_a_kill(
    broker, webhook, write_config, start_agent, tmp_path
):
    devices = ["[streams.zigbee2mqtt]", 'subscribe = "z/+"', 'detector = "none"']
    devices += ['channels = ["t"]', 'silent_after = "4s"']
    config = write_config('state = "state"', *devices, *table(webhook, "2s"), url=broker.url)
    client, agent, webhook.reply = broker.client(), start_agent("--config", config), 503

    def all_report():
        for at in range(200):
            client.send(f"z/room{at}", '{"t": 20}')

    client.wait_for_status("online")
    all_report()
    agent.wait_for_events(200)
    wait_until(lambda: len(webhook.requests) >= 2)
    assert len(agent.logged("cannot notify webhook")) == 1 and not agent.logged("s3cret")
    status = complete(module("edge_agent", "status", "--config", config)).stdout
    assert "Cannot notify webhook" in status and "503 Service Unavailable" in status
    agent.kill()
    webhook.reply, agent = 200, start_agent("--config", config)
    wait_until(lambda: len(webhook.events("silent")) == 200)
    assert len(webhook.taken) <= 2 and webhook.taken[0] == webhook.requests[0][-1]
    assert " sensors under zigbee2mqtt fell silent" in webhook.taken[0]["title"]
    agent.wait_for_log("connected to the broker")
    all_report()
    wait_until(lambda: len(webhook.events("recovered")) == 200)
    assert sum(one["severity"] == "info" for one in webhook.taken) <= 2


def test_the_topic_gets_the_same_json_and_the_all_clear_follows(
    broker, webhook, write_config, start_agent
):
    words = ['title = "Well pump"', 'units = { flow = "l/min" }']
    client = broker.client()
    agent = start_agent("--config", write_config(*PUMP, *words, *table(webhook), url=broker.url))
    client.wait_for_status("online")
    agent.write(FAULT)
    (alert,) = webhook.wait_for(1)
    assert alert["title"].startswith("Well pump: flow is 3") and "l/min" in alert["message"]
    assert alert["events"] == [{k: v for k, v in agent.events[0].items() if k != "trace"}]
    agent.write(REPAIR)
    assert webhook.wait_for(2)[1]["title"] == "Well pump is back to normal"
    wait_until(lambda: list(map(json.loads, client.payloads("gw/notification"))) == webhook.taken)


def test_a_receiver_that_hangs_holds_up_no_other_and_a_reload_mends_it(
    webhook, write_config, start_agent
):
    with Webhook() as hanging:
        hanging.reply = "drip"
        agent = start_agent("--config", write_config(*PUMP, *table(hanging), *table(webhook)))
        agent.write(FAULT + REPAIR)
        webhook.wait_for(2)
    agent.wait_for_log("cannot notify webhook,")
    write_config(*PUMP, *table(webhook), *table(webhook))
    agent.popen.send_signal(signal.SIGHUP)
    first, second, *again = webhook.wait_for(4)
    assert again == [first, second]
    agent.wait_for_log("webhook takes notifications again")


@pytest.mark.parametrize(("limit", "sent"), [("flow>99", []), ("flow>35", ["critical", "info"])])
def test_a_receiver_of_criticals_gets_only_those_and_their_all_clears(
    limit, sent, webhook, write_config, start_agent
):
    lines = [*PUMP, f'limits = ["{limit}"]', *table(webhook, "1h", 'severity = "critical"')]
    agent = start_agent("--config", write_config(*lines))
    agent.write(FAULT)
    webhook.wait_for(len(sent[:1]))  # It does not wait for its group.
    agent.write(REPAIR)
    assert agent.end_input() == 0 and any(one["severity"] == "warning" for one in agent.events)
    assert [(one["severity"], len(one["events"])) for one in webhook.taken] == [
        (s, 1) for s in sent
    ]


def test_with_no_state_folder_an_unsent_notification_fails_the_run(
    webhook, write_config, start_agent
):
    webhook.reply, agent = 500, start_agent("--config", write_config(*PUMP, *table(webhook)))
    agent.write(FAULT)
    assert agent.end_input() == 1 and agent.logged("never reached webhook")


def test_a_stop_that_waits_for_a_receiver_calls_no_sensor_silent(
    webhook, write_config, start_agent
):
    webhook.reply, lines = "drip", [*PUMP, 'silent_after = "1.5s"', *table(webhook, "0s")]
    agent = start_agent("--config", write_config(*lines))
    agent.write(FAULT)
    wait_until(lambda: agent.write(FAULT[-1:]) or webhook.requests)
    agent.popen.terminate()
    agent.wait_for_log("stopping after")
    before = len(agent.events)
    agent.wait()
    assert "silent" not in [one["event"] for one in agent.events[before:]]


def test_an_answered_incident_gets_no_all_clear(webhook, write_config, start_agent, tmp_path):
    agent = start_agent("--config", write_config('state = "state"', *PUMP, *table(webhook)))
    agent.write(FAULT)
    answer, folder = webhook.wait_for(1)[0]["answers"][0], tmp_path / "state"
    assert "cannot be given from here" in live.order(folder, "pump", "forget")
    assert "buttons are off" in live.press(folder, "a.b")
    assert live.order(folder, "pump", f"{answer['command']} {answer['incident_id']}") is None
    assert StateReader(folder).overview().streams[0]["incidents"] == []
    agent.write(REPAIR)
    assert agent.end_input() == 0 and not webhook.events("recovered")


def test_the_heartbeat_waits_until_the_agent_is_watching(
    stopped_broker, webhook, write_config, start_agent
):
    lines = [f'heartbeat = "{webhook.url}"', "[streams.a]", 'subscribe = "a"']
    agent = start_agent("--config", write_config(*lines, url=stopped_broker.url))
    agent.wait_for_log("broker")
    assert not webhook.requests
    stopped_broker.start()
    assert wait_until(lambda: webhook.requests)[0][:2] == ("GET", "/hook/s3cret")

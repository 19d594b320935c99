"""Renders the discovery's templates and the manual's with Jinja. It needs no Home Assistant."""

import ast
import json
import re
from pathlib import Path

import pytest
import yaml
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.mqtt.home_assistant import discovery
from tests.support.gateway_streams import give, live, new_stream, state_of, work_off

MANUAL = (Path(__file__).resolve().parents[3] / "docs" / "home-assistant.md").read_text()
ENTITIES = {
    topic.split("/")[-2]: json.loads(payload)
    for topic, payload in discovery("homeassistant", "gw", "pump", buttons=True).items()
}


@pytest.fixture
def automations():
    return [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)]


def render(template, **variables):
    jinja = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
    return jinja.from_string(template).render(variables).strip()


def sensor(stream):
    state, entity = state_of(stream), ENTITIES["alert"]
    attributes = json.loads(render(entity["json_attributes_template"], value_json=state))
    return {"state": render(entity["value_template"], value_json=state), "attributes": attributes}


def notification(action, **variables):
    data = action["data"]
    parts = (data["title"], data["message"], data["data"]["tag"])
    return [render(part, **variables) for part in parts]


def sent_live(automation, events):
    triggers = [{"payload_json": event} for event in events]
    return [
        notification(automation["actions"][0], trigger=trigger)
        for trigger in triggers
        if render(automation["conditions"][0], trigger=trigger) == "True"
    ]


def sent_after_restart(automation, *sensors):
    repeat = automation["actions"][1]["repeat"]
    states = {"binary_sensor": [{"attributes": {"device_class": "door"}}, *sensors]}
    items = ast.literal_eval(render(repeat["for_each"], states=states))
    return [notification(repeat["sequence"][0], repeat={"item": item}) for item in items]


def test_the_problem_sensor_is_on_from_the_fault_to_its_end():
    stream = new_stream()
    assert sensor(stream)["state"] == "OFF"
    change = live(stream, (300, 0), (600, 1))[0]
    during = sensor(stream)
    assert during["state"] == "ON" and change.items() <= during["attributes"].items()
    live(stream, (100, 1))
    assert sensor(stream) == during
    live(stream, (600, 0))
    assert sensor(stream)["state"] == "OFF"


def test_an_incident_that_is_info_is_no_problem(automations):
    stream = new_stream()
    live(stream, (300, 0), (30, 1), (600, 0))
    assert stream.execute(Command.parse(ENTITIES["false_alarm"]["payload_press"].encode()))
    events = live(stream, (30, 1))
    assert [one["severity"] for one in state_of(stream)["incidents"]] == ["info"]
    assert sensor(stream)["state"] == "OFF"
    assert sent_live(automations[0], events) == []
    assert sent_after_restart(automations[1], sensor(stream)) == []


def test_a_restart_sends_each_open_incident_as_it_was_first_sent(automations):
    stream = new_stream(limits=("flow>35",))
    sent = sent_live(automations[0], live(stream, (300, 0), (600, 1)))
    assert [title for title, _, _ in sent] == ["critical: gw pump", "warning: gw pump"]
    assert sent_after_restart(automations[1], sensor(stream), sensor(new_stream())) == sent
    stream.execute(Command.parse(b"mute 1h"))
    assert sent_after_restart(automations[1], sensor(stream)) == []


def test_a_channels_name_stays_text(automations):
    name = "{{ 7 * 7 }}'\"]"
    stream = new_stream(bundle=False, limits=(f"{name}>1",))
    give(stream, [json.dumps({name: 2}).encode()] * 10)
    sent = sent_live(automations[0], work_off(stream))
    assert sent[0][1] == f"{name} is 2, above its limit of 1"
    assert sent_after_restart(automations[1], sensor(stream)) == sent

"""The blueprint, discovery and the manual's automations, in a real Home Assistant."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest
import yaml

from tests.support import pump
from tests.support.processes import Process

ROOT = Path(__file__).resolve().parents[2]
BLUEPRINT = {
    "alias": "blueprint",
    "use_blueprint": {
        "path": "notify.yaml",
        "input": {"notify_action": "notify.blueprint", "offline_for": {"seconds": 4}},
    },
}
PUMP = ["[streams.pump]", "stdin = true", 'bundle = "pump.bundle"', 'title = "<b>{{ 7 * 7 }}"']


class HomeAssistant(Process):
    def __init__(self, folder, broker):
        manual = (ROOT / "docs" / "home-assistant.md").read_text()
        automations = list(map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)))
        automations[1]["actions"][0]["delay"] = 3
        shutil.copytree(
            ROOT / "home-assistant", folder / "blueprints/automation", dirs_exist_ok=True
        )
        (folder / "automations.yaml").write_text(yaml.safe_dump([*automations, BLUEPRINT]))
        core, listener = (
            ROOT / "tests/support/home_assistant_core.py",
            broker.client("homeassistant/#"),
        )
        # Isolated, or the modules beside that script would hide those of the same name.
        python = [os.environ["EDGE_TESTS_HOME_ASSISTANT_PYTHON"], "-I"]
        super().__init__([*python, core, folder, str(broker.port)])
        self.wait_for(lambda: self.log or listener.payloads("/status"), "its birth message")

    def notified(self, phone, count):
        def calls():
            return [one for one in self.events if one.get("to") == phone]

        self.wait_for(lambda: len(calls()) >= count, f"{count} notifications to {phone}")
        return calls()

    def wait_for_state(self, entity, state):
        def states():
            return [one["state"] for one in self.events if one.get("entity") == entity]

        self.wait_for(lambda: states()[-1:] == [state], f"{entity} to be {state}")

    def do(self, *command):
        self.write([json.dumps(command).encode()])


@pytest.fixture
def config(broker, write_config):
    switches = ['state = "state"', "home_assistant = true", "allow_commands = true"]
    return write_config(*switches, *PUMP, 'limits = ["pressure>9"]', url=broker.url)


def test_the_blueprint_tells_is_answered_clears_and_misses_a_dead_agent(
    broker, config, start_agent, tmp_path
):
    client, agent = broker.client(), start_agent("--config", config)
    values = pump.readings((300, 0), (600, 0))
    values[300:320, 1] = 10  # Over the limit, which does not wait for its group.
    with HomeAssistant(tmp_path / "home", broker) as home:
        agent.write(pump.lines(values[:320]))
        (alert,) = home.notified("blueprint", 1)
        assert alert["title"] == "‹b>{{ 7 * 7 }}: pressure is 10"
        assert alert["data"]["push"] == {"interruption-level": "time-sensitive"}
        buttons = {one["title"]: one["action"] for one in alert["data"]["actions"]}
        home.do("fire", "mobile_app_notification_action", {"action": "OPEN_GARAGE"})
        home.do("fire", "mobile_app_notification_action", {"action": buttons["This is normal"]})
        client.wait_for_state("pump", open_incidents=1)
        assert client.wait_for_state(
            "pump", last_command={"id": None, "command": "accept", "error": None}
        )
        agent.write(pump.lines(values[320:]))
        client.wait_for_state("pump", open_incidents=0, readings=len(values))
        home.do("fire", "mobile_app_notification_action", {"action": buttons["Mute for a day"]})
        client.wait_for_state("pump", last_command={"id": None, "command": "mute", "error": None})
        agent.stop()  # What waits for its group goes out now.
        *_, all_clear, offline = home.notified("blueprint", 3)
        assert (
            all_clear["title"].endswith(" is back to normal") and not all_clear["data"]["actions"]
        )
        assert all_clear["data"]["tag"] == alert["data"]["tag"]
        assert offline["title"] == "The gateway gw is offline"
        start_agent("--config", config)
        back = home.notified("blueprint", 4)[-1]
        assert (back["title"], back["data"]["tag"]) == (
            "The gateway gw is back",
            offline["data"]["tag"],
        )
    assert home.log == []


def test_discovery_and_the_manuals_automations_work(broker, config, start_agent, tmp_path):
    agent = start_agent("--config", config)
    with HomeAssistant(tmp_path / "home", broker) as home:
        agent.write(pump.lines(pump.readings((300, 0), (100, 1))))
        live = home.notified("mobile_app_my_phone", 1)[0]
        assert (live["title"], live["message"]) == ("warning: gw pump", agent.events[0]["message"])
        home.wait_for_state("binary_sensor.gw_pump_alert", "on")
        assert home.end_input() == 0
    with HomeAssistant(tmp_path / "home", broker) as restarted:
        assert restarted.notified("mobile_app_my_phone", 1)[0] == live
        restarted.do("call", "button", "press", {"entity_id": "button.gw_pump_false_alarm"})
        restarted.wait_for_state("binary_sensor.gw_pump_alert", "off")
    assert home.log + restarted.log == []

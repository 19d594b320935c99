"""`edge-calibrate deploy` to real agents, through Mosquitto."""

import json
import re
import signal
import sys
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.gateway.mqtt.update import MAX_BUNDLE_BYTES, Update
from edge_agent.limits import parse_limits
from tests.support import pump
from tests.support.processes import Process, complete, events_in, module, wait_until
from tests.support.schemas import check_state

OLD, NEW = pump.bundle(), pump.bundle(seed=1)
DOCS = Path(__file__).resolve().parents[2] / "docs"


class Fleet:
    def __init__(self, broker, folder, start_agent):
        self.broker, self.folder, self._start_agent = broker, folder, start_agent
        self.client = broker.client()
        self.sent = 0

    def start(self, name, *lines, updates=True, stream=('bundle = "pump.bundle"',)):
        top = [f'name = "{name}"', f'state = "{name}"', 'state_every = "0.05s"', *lines]
        own = ["[streams.pump]", f'subscribe = "in/{name}"', *stream]
        config = self.folder / f"{name}.toml"
        config.write_text("\n".join([*top, *own, "[broker]", f'url = "{self.broker.url}"']))
        before = len(self.client.payloads(f"{name}/pump/state"))
        agent = self._start_agent("--config", config, *["--allow-updates"] * updates)
        wait_until(lambda: len(self.client.payloads(f"{name}/pump/state")) > before)
        return agent

    def command(self, *arguments):
        return module("calibrate", "deploy", *arguments, "--broker", self.broker.url, "--json")

    def deploy(self, *arguments):
        done = complete(self.command(*arguments))
        assert "Traceback" not in done.stderr
        return done.returncode, {one["gateway"]: one for one in events_in(done.stdout)}

    def file(self, bundle, name="new.bundle"):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_bytes(bundle.to_bytes())
        return self.folder / name

    def state(self, name, **fields):
        def matching():
            state = json.loads(self.client.payloads(f"{name}/pump/state")[-1])
            return state if all(state[key] == value for key, value in fields.items()) else None

        return wait_until(matching, lambda: f"{fields} of {name}")

    def feed(self, name, values, named=False):
        rows = (json.dumps(dict(zip(pump.CHANNELS, row, strict=True))) for row in values.tolist())
        self.client.publish(f"in/{name}", *(rows if named else pump.lines(values)))
        self.sent += len(values)
        return self.state(name, readings=self.sent)

    def ask(self, update):
        before = len(self.client.payloads("/update-answer"))
        self.client.publish("edge-agent/a/pump/update", update.to_payload())
        return json.loads(wait_until(lambda: self.client.payloads("/update-answer")[before:])[0])


@pytest.fixture
def fleet(broker, bundle_file, start_agent):
    return Fleet(broker, bundle_file.parent, start_agent)


def outcomes(table):
    return {name: one["outcome"] for name, one in table.items()}


def test_three_gateways_one_away_one_with_updates_off_and_one_killed(fleet):
    assert fleet.start("away").stop() == 0
    fleet.start("off", updates=False)
    killed = fleet.start("killed")
    killed.popen.send_signal(signal.SIGSTOP)  # So that the update is in its socket when it dies.
    targets = "--to", "away/pump", "off/pump", "--to", "killed/pump"
    with Process(fleet.command(fleet.file(NEW), *targets, "--timeout", "10s")) as deploy:
        wait_until(lambda: fleet.client.payloads("killed/pump/update"))
        killed.popen.send_signal(signal.SIGCONT)
        killed.kill()
        fleet.start("killed")
        assert deploy.popen.wait(60) == 1
    table = {one["gateway"]: one for one in events_in(deploy.output)}
    assert outcomes(table) == {"away": "not reached", "off": "refused", "killed": "adopted"}
    assert "allow_updates" in table["off"]["detail"] and "offline" in table["away"]["detail"]
    assert (table["killed"]["bundle"], table["off"]["bundle"]) == (NEW.checksum, OLD.checksum)

    fleet.start("away")
    for name in ("away", "killed"):
        check_state(fleet.state(name, bundle=NEW.checksum, deployed=True))
    status, listed = fleet.deploy("--list")
    runs = {name: one["bundle"] for name, one in listed.items()}
    assert (status, runs) == (
        0,
        {"away": NEW.checksum, "killed": NEW.checksum, "off": OLD.checksum},
    )


@pytest.mark.parametrize("method", ["Updates._answer", "Publisher.answer_update"])
def test_a_crash_before_or_after_the_save_ends_with_the_new_bundle_and_the_way_back(fleet, method):
    assert fleet.start("a").stop() == 0
    owner, name = method.split(".")
    script = (
        "import os; from edge_agent import cli; "
        f"from edge_agent.gateway.runtime.agent import {owner}; "
        f"{owner}.{name} = lambda *_: os._exit(9); cli.main()"
    )
    with Process(fleet.command(fleet.file(NEW), "--to", "a/pump")) as deploy:
        flags = "--config", fleet.folder / "a.toml", "--allow-updates"
        assert complete([sys.executable, "-c", script, "run", *flags]).returncode == 9
        fleet.start("a")
        assert deploy.popen.wait(60) == 0
    status, table = fleet.deploy("--undo", "--to", "a/pump")
    assert (status, table["a"]["bundle"]) == (0, OLD.checksum)


def test_incidents_limits_and_the_bundle_outlive_a_deploy_a_restart_and_an_undo(fleet):
    own = 'bundle = "pump.bundle"', 'limits = ["flow>34"]'
    agent = fleet.start("a", stream=own)
    opened = [one["id"] for one in fleet.feed("a", pump.readings((300, 0), (300, 1)))["incidents"]]
    assert len(opened) == 2 and fleet.deploy(fleet.file(NEW), "--to", "a/pump")[0] == 0
    agent.kill()
    fleet.start("a", stream=own)
    state = fleet.feed("a", pump.readings((300, 1), seed=2))
    assert ([one["id"] for one in state["incidents"]], state["bundle"]) == (opened, NEW.checksum)

    assert fleet.deploy("--undo", "--to", "a/pump")[0] == 0
    status, table = fleet.deploy("--undo", "--to", "a/pump")
    assert status == 1 and "no earlier bundle" in table["a"]["detail"]
    state = fleet.feed("a", pump.readings((300, 0), seed=3))
    assert (state["incidents"], state["bundle"], state["deployed"]) == ([], OLD.checksum, False)
    told = {one["id"] for one in fleet.client.events if one["severity"] != "info"}
    assert told == set(opened)


def test_an_undo_of_a_deploy_that_never_arrived_undoes_no_older_one(fleet):
    agent = fleet.start("a")
    assert fleet.deploy(fleet.file(NEW), "--to", "a/pump")[0] == 0 and agent.stop() == 0
    for what in (fleet.file(pump.bundle(seed=2)), "--undo"):
        assert outcomes(fleet.deploy(what, "--to", "a/pump", "--timeout", "0.1s")[1]) == {
            "a": "not reached"
        }
    fleet.start("a")
    answers = wait_until(lambda: fleet.client.payloads("/update-answer")[1:])
    assert json.loads(answers[0])["bundle"] == NEW.checksum
    assert fleet.deploy("--undo", "--to", "a/pump")[1]["a"]["bundle"] == OLD.checksum


def test_a_bad_bundle_is_refused_with_its_cause_and_the_old_one_runs_on(fleet):
    fleet.start("a")
    values = pump.readings((600, 0))
    fleet.feed("a", values[:100])
    newer = msgpack.packb(msgpack.unpackb(NEW.to_bytes()) | {"version": 99})
    cases = [
        (NEW.to_bytes()[:-7], "damaged"),
        (newer, "upgrade"),
        (bytes(MAX_BUNDLE_BYTES + 500_000), "limit of 4 MB"),
        (fit_bundle(values, ["a", "b", "c"]).to_bytes(), "no channel 'a'"),
        (fit_bundle(values[:, :2], pump.CHANNELS[:2]).to_bytes(), "in this order"),
    ]
    for number, (content, cause) in enumerate(cases):
        answer = fleet.ask(Update(str(number), "deploy", content))
        assert cause in answer["error"] and answer["bundle"] == OLD.checksum
    fleet.client.publish("edge-agent/a/pump/update", b"\xff not an update")
    assert fleet.feed("a", pump.readings((300, 1)))["open_incidents"] == 1
    assert "no such stream" in fleet.deploy(fleet.file(NEW), "--to", "a/pomp")[1]["a"]["detail"]


def test_named_readings_may_get_a_large_bundle_of_fewer_channels(fleet):
    values = pump.readings((3000, 0))
    agent = fleet.start("a", stream=())
    fleet.feed("a", values[:700], named=True)
    settings = {"centres": "500", "sigma": "0.5", "level": "1e-3"}
    fewer = fit_bundle(
        values[:, 1::-1], ["pressure", "flow"], detector="lsdd-inc", settings=settings
    )
    assert len(fewer.to_bytes()) > 250_000  # Far more than a reading may have.
    status, table = fleet.deploy(fleet.file(fewer), "--to", "a/pump")
    assert status == 0 and "channels differ" in table["a"]["detail"]
    assert agent.stop() == 0
    fleet.start("a", stream=())
    state = fleet.feed("a", pump.readings((200, 0), (200, 1)), named=True)
    (incident,) = state["incidents"]
    assert state["bundle"] == fewer.checksum and incident["channels"][0]["name"] == "flow"
    assert fleet.deploy(fleet.file(NEW), "--to", "a/pump")[0] == 0


def test_a_deployed_bundle_is_not_refitted_unless_the_config_asks(fleet):
    values = pump.readings((900, 0))
    rows = np.column_stack([pump.START_S + 600 * np.arange(900), values]).tolist()
    lines = [json.dumps(dict(zip(("time", *pump.CHANNELS), row, strict=True))) for row in rows]
    bundle = fit_bundle(values[:100], pump.CHANNELS, np.array(rows)[:100, 0], time_column="time")
    for name, own in (("a", ()), ("b", ("refit = true",))):
        fleet.start(name, stream=own)
        assert fleet.deploy(fleet.file(bundle), "--to", f"{name}/pump")[0] == 0
        fleet.client.publish(f"in/{name}", *lines)
    assert fleet.state("a", readings=900)["bundle"] == bundle.checksum
    assert fleet.state("b", readings=900)["refits"] > 0


def test_a_folder_goes_to_the_streams_of_its_names(fleet):
    fleet.file(replace(OLD, limits=parse_limits(["flow>99"])), "pump.bundle")
    for name in "ab":
        fleet.start(name)
    folder = fleet.file(NEW, "out/pump.bundle").parent
    assert "several gateways" in complete(fleet.command(folder)).stderr
    status, table = fleet.deploy(folder, "--to", "a", "b")
    assert (status, outcomes(table)) == (0, {"a": "adopted", "b": "adopted"})
    assert "lacks the old bundle's limit 'flow>99'" in table["a"]["detail"]
    fleet.file(NEW, "out/spare.bundle")
    done = complete(fleet.command(folder, "--to", "a", "b")[:-1])
    assert done.returncode == 1 and re.search(
        r"\?/spare +not reached.*\na/pump +adopted", done.stdout
    )


def test_the_documented_access_list_lets_a_gateway_use_ctl_and_only_the_laptop_deploy(
    stopped_broker, bundle_file, start_agent
):
    broker, folder = stopped_broker, bundle_file.parent
    (rules,) = re.findall(
        r"```text\n(# /etc/mosquitto.*?)```", (DOCS / "fleet.md").read_text(), re.S
    )
    broker.settings = [broker.set_password("laptop", "pw"), broker.set_access(rules)]
    for user in ("north", "sensors"):
        complete(["mosquitto_passwd", "-b", folder / "passwords", user, "pw"])
    broker.start()

    def as_user(user):
        return "--broker", broker.url.replace("//", f"//{user}:pw@")

    flags = "--name", "north", "--stream", "pump", "--subscribe", "sensors/pump", "--allow-updates"
    flags += "--allow-commands", "--bundle", bundle_file
    start_agent(*flags, *as_user("north")).wait_for_log("connected")
    muted = complete(
        module("edge_agent", "ctl", *flags[:2], *as_user("north"), "pump", "mute", "1s")
    )
    assert muted.returncode == 0, muted.stderr
    (folder / "new").write_bytes(NEW.to_bytes())
    for user, outcome in (
        ("north", "not reached"),
        ("sensors", "not reached"),
        ("laptop", "adopted"),
    ):
        done = complete(
            module("calibrate", "deploy", folder / "new", "--to", "north/pump", *as_user(user))
        )
        assert outcome in done.stdout and ("denies" in done.stdout) == (user != "laptop")
    assert "no state folder" in done.stdout

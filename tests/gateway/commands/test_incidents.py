"""Incidents and limits as an operator meets them, with a real agent and a real broker."""

import json
import signal

import pytest

from tests.support import pump
from tests.support.processes import Process, complete, events_in, module, wait_until
from tests.support.schemas import check_event, check_state

BUNDLED = 'bundle = "pump.bundle"'
TEXT = b"\n".join(pump.lines(pump.readings((20, 0), (2, 1)))).decode()


class Site:
    def __init__(self, broker, write_config, start_agent):
        self.client, self.readings = broker.client(), 0
        self._broker, self._write_config, self._start_agent = broker, write_config, start_agent

    def configure(self, *settings):
        top = ["allow_commands = true", 'state = "state"', "[streams.p]", 'subscribe = "in"']
        self.config = self._write_config(*top, *settings, url=self._broker.url)

    def start(self):
        self.agent = self._start_agent("--config", self.config)
        self.client.wait_for_status("online")

    def kill_and_restart(self):
        self.agent.kill()
        self.client.wait_for_status("offline")
        self.client.publish("edge-agent/gw/p/state", "", retain=True)
        wait_until(lambda: self.client.state("p") == {})
        self.start()
        self.readings = self.client.wait_for_state("p")["readings"]

    def feed(self, *stretches):
        """The events that these readings raise. One that is delivered twice counts once."""
        seen = {event["id"] for event in self.client.events}
        rows = pump.readings(*stretches, seed=self.readings).tolist()
        self.readings += len(rows)
        self.client.publish(
            "in", *(json.dumps(dict(zip(pump.CHANNELS, r, strict=True))) for r in rows)
        )
        self.client.wait_for_state("p", readings=self.readings)
        return [event for event in self.client.events if event["id"] not in seen]

    def ctl(self, *words):
        return complete(module("edge_agent", "ctl", "--config", self.config, "p", *words))

    @property
    def open_ids(self):
        return [incident["id"] for incident in self.client.state("p")["incidents"]]


@pytest.fixture
def site(broker, write_config, start_agent):
    site = Site(broker, write_config, start_agent)
    yield site
    for event in site.client.events:
        check_event(event)
    for state in filter(None, site.client.payloads("/state")):
        check_state(json.loads(state))


def test_a_fault_stays_open_through_a_kill_and_ends_with_its_repair(site):
    site.configure(BUNDLED)
    site.start()
    fault, _ = site.feed((300, 0), (400, -2))
    site.kill_and_restart()
    assert site.feed((200, -2)) == []
    state = site.client.state("p")
    (flow,) = state["incidents"][0]["channels"]
    assert (site.open_ids, state["last_alert"]) == ([fault["id"]], fault)
    assert (flow["normal"], flow["present"]) == pytest.approx((32, 22), abs=0.5)
    mended = site.feed((500, 0))
    assert {event["severity"] for event in mended} == {"info"}
    assert [e["related_id"] for e in mended if e["event"] == "recovered"] == [fault["id"]]
    assert (site.open_ids, site.client.state("p")["last_alert"]) == ([], None)


def test_a_limit_holds_with_no_bundle_through_a_kill_the_first_fit_and_a_reload(site):
    settings = ['channels = ["flow", "pressure"]', "learn_readings = 100"]
    site.configure(*settings, 'limits = ["flow>35"]')
    site.start()
    (crossed,) = site.feed((1, 1))
    assert (crossed["index"], crossed["severity"]) == (0, "critical")
    site.kill_and_restart()
    assert site.feed((150, 1)) == []
    site.configure(*settings, 'limits = ["flow>35", "pressure>9"]')
    site.agent.popen.send_signal(signal.SIGHUP)
    site.agent.wait_for_log("reloaded")
    assert site.feed((10, 1)) == [] and site.client.state("p")["state"] == "watching"
    assert site.open_ids == [crossed["id"]]
    refused = site.ctl("false-alarm")
    assert refused.returncode == 2 and "change the limit" in refused.stderr
    assert crossed["id"] in [event.get("related_id") for event in site.feed((10, 0))]


def test_a_limits_incident_outlives_a_new_bundle_and_a_kill_just_after_it(site, bundle_file):
    site.configure(BUNDLED, 'limits = ["flow>20"]')
    site.start()
    (crossed,) = site.feed((5, 0))
    bundle_file.write_bytes(pump.bundle(seed=1).to_bytes())
    site.kill_and_restart()
    assert site.ctl("mute", "0").returncode == 0  # Its reply shows that a commit has passed.
    site.kill_and_restart()
    assert site.feed((5, 0)) == [] and site.open_ids == [crossed["id"]]


def test_a_false_alarm_teaches_and_a_larger_dip_is_still_told(site):
    site.configure(BUNDLED)
    site.start()
    (dip,) = site.feed((300, 0), (30, -1))
    unknown = site.ctl("false-alarm", "0123")
    assert unknown.returncode == 2 and "no incident with the id '0123'" in unknown.stderr
    assert site.ctl("false-alarm", dip["incident_id"]).returncode == 0
    site.client.wait_for_state("p", incidents=[], last_alert=None)
    site.kill_and_restart()
    assert {event["severity"] for event in site.feed((500, 0), (30, -1), (400, 0))} == {"info"}
    assert site.feed((30, -3))[0]["severity"] != "info"


def test_a_fault_in_a_mute_is_published_when_the_mute_ends(site):
    site.configure(BUNDLED)
    site.start()
    site.feed((300, 0))
    assert site.ctl("mute", "1h").returncode == 0
    assert site.feed((400, 1)) == []
    assert site.ctl("mute", "0.1s").returncode == 0
    assert [event["id"] for event in site.client.wait_for_events(1)] == site.open_ids


def test_an_answer_acts_on_the_incident_that_it_names_alone(site):
    site.configure(BUNDLED, 'limits = ["flow>35"]')
    site.start()
    site.feed((300, 0))
    for verb in ("accept", "false-alarm", "restore"):
        refused = site.ctl(verb)
        assert refused.returncode == 2 and "no incident to answer" in refused.stderr
    crossed, change, _ = site.feed((400, 1))
    for command in ("status", "history"):
        shown = complete(module("edge_agent", command, "--config", site.config)).stdout
        assert f"{change['message']} ({change['id']})" in shown
    for verb in ("accept", "false-alarm", "restore", "relearn"):
        unknown = site.ctl(verb, f"x{change['id'][1:]}")
        assert unknown.returncode == 2 and f"did you mean {change['id']!r}?" in unknown.stderr
    assert site.ctl("accept", "").returncode == site.ctl("accept", crossed["id"]).returncode == 2
    assert set(site.open_ids) == {crossed["id"], change["id"]}
    site.client.publish("edge-agent/gw/p/command", f"accept {change['id']}")
    wait_until(lambda: site.open_ids == [crossed["id"]])
    assert site.ctl("restore", change["id"]).returncode == 0
    assert [event["channels"][0]["kind"] for event in site.feed((40, 1))] == ["level"]


@pytest.mark.parametrize("setting", ['context = ["flow"]', "min_change = { flow = 20 }"])
def test_a_reload_sets_and_lifts_context_and_min_change(setting, site):
    def reload(count, *settings):
        site.configure(BUNDLED, *settings)
        site.agent.popen.send_signal(signal.SIGHUP)
        site.agent.wait_for_log("reloaded", count)

    site.configure(BUNDLED)
    site.start()
    site.feed((300, 0))
    reload(1, setting)
    assert site.feed((200, 1), (200, 0)) == []
    reload(2)
    assert site.feed((200, 0), (40, 1))[0]["channels"][0]["name"] == "flow"


def agent(command, bundle_file, *settings, text=TEXT):
    flags = {
        "run": ["--stdin", "--bundle", bundle_file],
        "check": ["--bundle", bundle_file],
        "replay": [bundle_file, "-"],
    }
    return complete(module("edge_agent", command, *flags[command], *settings), input=text)


@pytest.mark.parametrize("command", ["run", "replay"])
def test_the_flag_sets_a_limit(command, bundle_file):
    event = events_in(agent(command, bundle_file, "--limit", "flow>35").stdout)[0]
    assert (event["index"], event["channels"][0]["limit"]) == (20, "flow>35")


@pytest.mark.parametrize("command", ["run", "check", "replay"])
@pytest.mark.parametrize(
    ("limit", "advice"), [("flwo>35", "did you mean 'flow'?"), ("flow over 35", "like 'flow>35'")]
)
def test_a_bad_limit_is_refused_at_the_start(command, limit, advice, bundle_file):
    result = agent(command, bundle_file, "--limit", limit)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and advice in line


@pytest.mark.parametrize("command", ["run", "replay"])
def test_the_flags_set_context_and_min_change(command, bundle_file):
    def onsets(*settings):
        result = agent(command, bundle_file, *settings, text=text)
        assert result.returncode == 0, result.stderr
        return [event["onset_index"] for event in events_in(result.stdout)][:1]

    text = b"\n".join(pump.lines(pump.readings((300, 0), (200, 1), (40, 10)))).decode()
    assert onsets() == [300]
    assert onsets("--min-change", "flow=20") == [500]
    assert onsets("--context", "flow,pressure") == []


@pytest.mark.parametrize("command", ["run", "check", "replay"])
@pytest.mark.parametrize(
    ("flag", "value", "advice"),
    [
        ("--context", "flwo", "did you mean 'flow'?"),
        ("--context", "flow,pressure,temperature", "every channel is context"),
        ("--min-change", "flwo=1", "did you mean 'flow'?"),
        ("--min-change", "flow=0,5", "such as 'temperature=0.5'"),
    ],
)
def test_a_bad_context_or_min_change_is_refused_at_the_start(
    command, flag, value, advice, bundle_file
):
    result = agent(command, bundle_file, flag, value)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and advice in line


def test_check_fails_a_limit_that_the_readings_have_no_channel_for(port):
    flags = ["--serial", port.path, "--limit", "haet>8", "--wait", "1m"]
    with Process(module("edge_agent", "check", *flags)) as process:
        port.wait_for_reader()
        port.write(b"\n" + b'{"heat": 4}\n' * 10)
        assert process.wait() == 1 and "did you mean 'heat'?" in "\n".join(process.output)

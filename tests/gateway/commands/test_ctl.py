import pytest

from tests.support import pump
from tests.support.processes import complete, module, wait_until
from tests.support.schemas import check_state


class Gateway:
    """An agent whose pump has stepped once, and has been relearned."""

    def __init__(self, broker, config, start_agent):
        self.client, self.config = broker.client(), config
        self.agent = start_agent("--config", config)
        self.client.wait_for_status("online")
        self.readings = 0
        self.feed((300, 0), (1200, 1))

    def feed(self, *stretches):
        """The kinds of the events that these readings raise."""
        before = len(self.client.events)
        lines = pump.lines(pump.readings(*stretches, seed=self.readings))
        self.readings += len(lines)
        self.client.publish("in/a", b"\n".join(lines))
        self.client.wait_for_state("p.a", readings=self.readings)
        return [event["event"] for event in self.client.events[before:]]

    def ctl(self, *words):
        return complete(module("edge_agent", "ctl", "--config", self.config, *words))


@pytest.fixture
def gateway(broker, write_config, start_agent):
    def start(allow="true"):
        top = [f"allow_commands = {allow}", 'state = "state"']
        stream = ["[streams.p]", 'subscribe = "in/+"', 'bundle = "pump.bundle"']
        return Gateway(broker, write_config(*top, *stream, url=broker.url), start_agent)

    return start


def test_an_accepted_state_is_not_reported_again(gateway):
    site = gateway()
    assert site.client.state("p.a")["last_alert"]["event"] == "change"
    assert site.ctl("p.a", "accept").returncode == 0
    check_state(site.client.wait_for_state("p.a", last_alert=None))
    assert site.feed((1200, 0), (1200, 1)) == []
    assert site.feed((40, 3)) == ["change"]


def test_restore_goes_back_to_the_old_normal_even_after_a_kill(gateway, start_agent):
    site = gateway()
    assert site.ctl("p.a", "restore").returncode == 0
    site.agent.kill()
    start_agent("--config", site.config).wait_for_log("connected to the broker")
    assert site.feed((500, 0)) == []
    assert site.feed((40, 1)) == ["change"]


def test_relearn_takes_the_coming_readings_as_normal(gateway):
    site = gateway()
    assert site.ctl("p.a", "relearn").returncode == 0
    assert site.feed((1500, 4)) == ["relearned"]


def test_mute_holds_events_back_until_it_ends(gateway):
    site = gateway()
    assert site.ctl("p.a", "mute", "2h").returncode == 0
    assert site.feed((1200, 2)) == [] and len(site.agent.events) == 2
    assert 7000 < site.client.state("p.a")["muted_for_s"] <= 7200
    site.client.publish("edge-agent/gw/p.a/command", "mute 0")
    site.client.wait_for_state("p.a", muted_for_s=0)
    assert site.client.wait_for_events(3)[2]["onset_index"] == 1500
    assert site.feed((40, 3)) == ["change"]


def test_forget_removes_a_device(gateway):
    site = gateway()
    assert site.ctl("p.a", "forget").returncode == 0
    wait_until(lambda: site.client.state("p.a") == {})
    site.readings = 0
    assert site.feed((100, 0)) == []


def test_commands_are_off_unless_allowed(gateway):
    site = gateway(allow="false")
    result = site.ctl("p.a", "mute", "1h")
    assert result.returncode == 2 and "allow_commands" in result.stderr
    assert site.feed((40, 2)) == ["change"]


def test_retained_and_garbled_commands_do_nothing(gateway):
    site = gateway()
    site.client.publish("edge-agent/gw/p.a/command", "mute 1d", retain=True)
    site.client.publish("edge-agent/gw/p.a/command", b"\xff", b'{"command": []}', b"mute soon")
    assert site.feed((40, 2)) == ["change"]


def test_ctl_says_what_is_wrong(gateway):
    site = gateway()
    unknown, incomplete = site.ctl("p.b", "accept"), site.ctl("p.a", "mute")
    assert (unknown.returncode, incomplete.returncode) == (2, 2)
    assert "it has 'p.a'" in unknown.stderr and "mute DURATION" in incomplete.stderr
    misnamed = site.ctl("p.a", "accept", "--name", "other")
    assert misnamed.returncode == 2 and "it has 'gw'" in misnamed.stderr
    site.agent.stop()
    offline = site.ctl("p.a", "accept")
    assert offline.returncode == 1 and "is offline" in offline.stderr

"""What survives a stop, a kill, a reload and a full disk."""

import resource
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import pump
from tests.support.processes import events_in, module, wait_until
from tests.support.soak import soak

VALUES = pump.readings((300, 0), (1500, 1), (1500, 2))
LINES = pump.lines(VALUES)


@pytest.fixture
def flags(tmp_path, bundle_file):
    return ["--bundle", bundle_file, "--stdin", "--state", tmp_path / "state"]


def test_kills_and_broker_restarts_lose_and_invent_nothing(stopped_broker, tmp_path):
    outcome = soak(tmp_path, kills=6, broker_restarts=2)
    assert (outcome.lost, outcome.differing, outcome.unexplained) == ([], [], [])
    assert outcome.received == 2 * outcome.steps > 0


def test_restarts_change_no_event(flags, start_agent):
    events = []
    for start, end in ((0, 350), (350, 1700), (1700, None)):
        agent = start_agent(*flags)
        agent.write(LINES[start:end])
        assert agent.end_input() == 0
        events += agent.events
    assert pump.gist(events) == pump.expected(VALUES)


def test_sigterm_saves_and_exits(flags, port, start_agent):
    flags[2:3] = ["--serial", port.path]
    agent = start_agent(*flags)
    port.write(b"\n".join([b"", *LINES[:250], b""]))
    port.drain()
    assert agent.stop() == 0
    assert start_agent(*flags).logged("pump: resumed at reading 250")


def test_quiet_readings_are_saved_at_the_set_interval(write_config, tmp_path, start_agent):
    stream = ["[streams.pump]", "stdin = true", 'bundle = "pump.bundle"']
    config = write_config('state = "state"', 'save_every = "0.2s"', *stream)
    agent = start_agent("--config", config)
    agent.write(LINES[:50])
    folder = tmp_path / "state"
    wait_until(lambda: [path.stat().st_size > 0 for path in folder.glob("state.db")] == [True])
    wait_until(lambda: not (folder / "state.db-journal").exists())
    agent.kill()
    assert start_agent("--config", config).logged("resumed at reading 50")


def test_events_wait_on_disk_for_a_broker_that_was_down(stopped_broker, flags, start_agent):
    first = start_agent(*flags, "--broker", stopped_broker.url)
    first.write(LINES)
    first.wait_for_events(4)
    first.kill()
    subscriber = stopped_broker.start().client()
    for _ in range(2):
        again = start_agent(*flags, "--broker", stopped_broker.url)
        assert (again.end_input(), again.output) == (0, [])
    subscriber.wait_for_status("offline")
    assert subscriber.events == first.events


def test_events_that_were_neither_sent_nor_saved_fail_the_run(stopped_broker, flags, start_agent):
    agent = start_agent(*flags[:3], "--broker", stopped_broker.url)
    agent.write(LINES[:400])
    assert agent.end_input() == 1 and agent.logged("never reached the broker")


@pytest.mark.parametrize("cause", ["another bundle", "damaged"])
def test_unusable_state_is_set_aside(cause, flags, bundle_file, tmp_path, start_agent):
    agent = start_agent(*flags)
    agent.write(LINES[:1700])
    agent.end_input()
    path = tmp_path / "state" / "state.db"
    if cause == "damaged":
        path.write_bytes(path.read_bytes().replace(b"history", b"mystery"))
    else:
        bundle_file.write_bytes(pump.bundle(seed=1).to_bytes())
    agent = start_agent(*flags)
    agent.write(LINES[:400])
    agent.end_input()
    (warning,) = agent.logged("set aside")
    assert cause in warning and agent.events[0]["index"] < 400
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT name FROM set_aside").fetchall() == [("pump",)]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_told_once_and_the_agent_goes_on(broker, flags, start_agent):
    subscriber = broker.client()
    agent = start_agent(*flags, "--broker", broker.url)
    unlimited = resource.prlimit(agent.popen.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(agent.popen.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    agent.write(LINES)
    assert subscriber.wait_for_events(4) == agent.wait_for_events(4)
    resource.prlimit(agent.popen.pid, resource.RLIMIT_FSIZE, unlimited)
    agent.wait_for_log("can be written again")
    agent.kill()
    assert len(agent.logged(f"cannot write {flags[-1] / 'state.db'}")) == 1
    assert start_agent(*flags).logged(f"resumed at reading {agent.events[-1]['index'] + 1}")


def test_a_reload_takes_what_is_good_and_refuses_what_is_bad(
    broker, write_config, bundle_file, start_agent
):
    def reload(answer, count=1):
        agent.popen.send_signal(signal.SIGHUP)
        agent.wait_for_log(answer, count)

    client = broker.client()
    piped = ["[streams.piped]", "stdin = true", 'bundle = "pump.bundle"']
    added = ["[streams.added]", 'subscribe = "in"', 'bundle = "pump.bundle"']
    agent = start_agent("--config", write_config(*piped, url=broker.url))
    agent.write(LINES[:100])
    client.wait_for_state("piped", readings=100)

    write_config(*piped, "silent_afer = '1h'", url=broker.url)
    reload("did you mean 'silent_after'")
    write_config(*piped, "silent_after = '1h'", *added, url=broker.url)
    bundle_file.write_bytes(b"half a bundle")
    reload("refused to reload", 2)
    bundle_file.write_bytes(pump.bundle().to_bytes())
    reload("reloaded")
    agent.write(LINES[100:200])
    client.wait_for_state("piped", readings=200)
    client.publish("in", *LINES[:7])
    client.wait_for_state("added", readings=7)

    write_config(*piped, url=broker.url)
    bundle_file.write_bytes(pump.bundle(detector="hotelling").to_bytes())
    reload("reloaded", 2)
    wait_until(lambda: client.state("added") == {})
    agent.write(LINES[200:400])
    assert agent.wait_for_events(1)[0]["detector"] == "hotelling"
    assert len(agent.logged("connected to the broker")) == 1


def test_a_known_device_that_does_not_return_is_reported(broker, write_config, start_agent):
    client = broker.client()
    family = ['state = "state"', "[streams.p]", 'subscribe = "site/+"', 'bundle = "pump.bundle"']
    agent = start_agent("--config", write_config(*family, url=broker.url))
    client.wait_for_status("online")
    client.publish("site/a", LINES[0])
    client.wait_for_state("p.a", readings=1)
    agent.stop()
    agent = start_agent("--config", write_config(*family, 'silent_after = "0.2s"', url=broker.url))
    assert [(one["event"], one["stream"]) for one in agent.wait_for_events(1)] == [
        ("silent", "p.a")
    ]


def test_a_pipes_header_outlives_the_reload_of_a_new_bundle(bundle_file, start_agent):
    values = pump.readings((40, 1))[:, ::-1]
    agent = start_agent("--stdin", "--bundle", bundle_file)
    agent.write([b"temperature,pressure,flow", *pump.lines(values)])
    agent.wait_for_events(1)
    bundle_file.write_bytes(pump.bundle(seed=1).to_bytes())
    agent.popen.send_signal(signal.SIGHUP)
    agent.wait_for_log("reloaded")
    agent.write(pump.lines(values))
    assert agent.end_input() == 0
    assert pump.gist(agent.events[1:]) == pump.expected(values[:, ::-1], pump.bundle(seed=1))


def test_an_event_that_could_not_be_printed_is_not_lost(tmp_path, bundle_file):
    def run(*flags, lines, stdout=subprocess.PIPE):
        command = module("edge_agent", "run", "--stdin", "--bundle", bundle_file, *flags)
        return subprocess.run(command, input=b"\n".join(lines), stdout=stdout, timeout=60)

    values, state = pump.readings((40, 1)), ("--state", tmp_path / "state")
    with Path("/dev/full").open("wb") as full:
        assert run(lines=pump.lines(values), stdout=full).returncode == 1
        assert run(*state, lines=pump.lines(values), stdout=full).returncode == 0
    later = run(*state, lines=[]).stdout.decode()
    assert pump.gist(events_in(later)) == pump.expected(values) != []

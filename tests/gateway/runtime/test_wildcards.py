"""A house under one table: devices left out, with their own keys, or with nothing to watch."""

import json
import signal

import pytest

from edge_agent.errors import InputError
from edge_agent.gateway.config import load_config
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.sources.routing import Address
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.store import Store
from tests.support.gateway_streams import state_of, work_off
from tests.support.processes import complete, events_in, module, wait_until
from tests.support.pump import START_S

WILDCARD = ["[streams.home]", 'subscribe = "z/+"']
PIPE = ['state = "state"', "[streams.home]", "stdin = true", 'device_by = "id"']
URL = "mqtt://localhost"  # For configs that are only loaded.


def agent(verb, config, *flags, messages=()):
    lines = "".join(f"{json.dumps(one)}\n" for one in messages)
    done = complete(module("edge_agent", verb, "--config", config, *flags), input=lines)
    assert "Traceback" not in done.stderr and "internal error" not in done.stderr
    return done


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        (["[streams.a]", 'subscribe = "z"', 'exclude = ["b"]'], "exclude goes with a wildcard"),
        (["[streams.a]", "stdin = true", "devices.b = {}"], "devices goes with a wildcard"),
        ([*WILDCARD, "exclude = [3]"], "exclude must be text"),
        ([*WILDCARD, 'exclued = ["b"]'], "did you mean 'exclude'"),
        ([*WILDCARD, "devices.b = 3"], "b must be a table"),
        ([*WILDCARD, "devices.b.limit = []"], r"home.devices.b\] .* did you mean 'limits'"),
        ([*WILDCARD, 'devices.b.subscribe = "y"'], "not for one device"),
        ([*WILDCARD, 'exclude = ["b*"]', "devices.bin.refit = false"], "exclude leaves this"),
        ([*WILDCARD, 'detector = "None"'], "with 'none'"),
        ([*WILDCARD, 'detector = "none"', "refit = true"], "refit is for a stream with a detector"),
        ([*WILDCARD, 'devices.b = { channels = ["x"], limits = ["y>1"] }'], "home.b: the limit"),
    ],
)
def test_a_bad_key_is_refused(lines, error, write_config):
    with pytest.raises(InputError, match=error):
        load_config({"config": write_config(*lines, url=URL)})


def test_a_device_may_have_a_bundle_of_its_own_or_do_without_the_shared_one(write_config):
    own = [*WILDCARD, "learn_readings = 60", 'limits = ["x>1"]', 'devices.p.bundle = "pump.bundle"']
    assert list(load_config({"config": write_config(*own, url=URL)}).load_bundles()) == ["home.p"]
    shared = [*WILDCARD, 'bundle = "pump.bundle"', 'devices.door.detector = "none"']
    assert list(load_config({"config": write_config(*shared, url=URL)}).load_bundles()) == ["home"]


def test_with_no_detector_a_stream_never_fits_and_holds_few_readings(write_config):
    table = [*WILDCARD, 'detector = "none"', 'limits = ["heat>30"]']
    fleet, events = Fleet(Store(), Archive.in_memory()), []
    for at in range(6):  # Each reload rebuilds the stream from its record.
        lines = [*table, f'silent_after = "{at + 1}m"']
        fleet.configure(load_config({"config": write_config(*lines, url=URL)}), {})
        stream, payload = fleet.find(Address("home", "a")), b'{"heat": %d}' % (10 + 10 * at)
        stream.receive([(payload, START_S + 900.0 * at + one, None) for one in range(900)], True)
        events += work_off(stream)
    state = state_of(stream)
    assert [(event["index"], event["detector"]) for event in events] == [(2700, "none")]
    assert (state["state"], state["progress"], state["bundle"]) == ("watching", 1, None)
    assert (state["readings"], state["open_incidents"], len(stream.backlog)) == (5400, 1, 500)
    stream.reader.heard_at -= 400
    assert [event["event"] for event in stream.tick(can_hear=True)] == ["silent"]


def test_each_device_gets_its_own_keys_and_check_counts_those_that_run(write_config):
    config = write_config(
        *PIPE,
        'exclude = ["guest*"]',
        'limits = ["contact<0.5", "heat>25"]',
        'devices.sauna = { limits = ["heat>110"], false_alarms = "1/10d" }',
        'devices.door.detector = "none"',
    )
    messages = [{"id": name, "heat": 80} for name in ("sauna", "guest-room", "loft")]
    messages += [{"id": f"room{at}", "heat": 20} for at in range(9)]
    done = agent("run", config, messages=[*messages, {"id": "door", "contact": False}] * 3)
    assert sorted(one["stream"] for one in events_in(done.stdout)) == ["home.door", "home.loft"]
    assert "refused" not in done.stderr and "suits none" not in done.stderr
    status = agent("status", config).stdout
    assert "home.door: watching" in status and "guest" not in status and "force" not in status
    checked = agent("check", config)
    assert checked.returncode == 0 and "at most 13 in 30 days from 11 streams" in checked.stdout


def test_a_limit_that_suits_no_device_is_told_once(write_config):
    config = write_config(*PIPE, 'limits = ["haet>25"]')
    done = agent("run", config, messages=[{"id": name, "heat": 20} for name in "abc"] * 10)
    assert done.stderr.count("haet>25") == 1 and "did you mean 'heat'" in done.stderr
    assert "not in force" in agent("status", config).stdout
    assert agent("check", config).returncode == 1


def test_a_device_with_nothing_to_watch_is_listed_until_it_gives_a_reading(write_config):
    config = write_config(*PIPE)
    messages = [{"id": "button", "battery": 90}, {"id": "sign", "text": "\x1b[2J" + "x" * 9000}]
    log = agent("run", config, messages=messages).stderr
    for text in (log, agent("status", config).stdout):
        assert 'home.button: nothing to watch in \'{"id": "button", "battery": 90}\'' in text
        assert "home.sign: nothing to watch" in text and "\x1b" not in text and len(text) < 2000
    agent("run", config, messages=[{"id": "sign", "lux": 3}])
    (listed,) = json.loads(agent("status", config, "--json").stdout)["unwatched"]
    assert listed["stream"] == "home.button" and "battery's housekeeping" in listed["reason"]


def test_a_running_house_names_what_it_cannot_watch_and_follows_answers_and_reloads(
    broker, write_config, start_agent
):
    top = ['state = "state"', "allow_commands = true", *WILDCARD]
    config, client = write_config(*top, url=broker.url), broker.client()
    running = start_agent("--config", config)
    client.wait_for_status("online")
    client.publish("z/bridge", b"online\xff")
    client.publish("z/guest", '{"water_leak": false}')
    client.publish("z/loft", *['{"temperature": 20}'] * 10, *['{"temp": 20}'] * 2)
    client.wait_for_state("home.loft", new_fields=["temp"])
    client.wait_for_state("home.guest", readings=1)
    running.wait_for_log("home.bridge: nothing to watch in 'online\\\\xff'")
    status = agent("status", config).stdout
    assert "home.bridge: nothing to watch" in status and "new and not watched: 'temp'" in status
    assert agent("ctl", config, "home.loft", "relearn").returncode == 0

    write_config(*top, 'exclude = ["guest", "bridge"]', url=broker.url)
    running.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: not client.state("home.guest"), "the excluded stream's end")
    assert "bridge" not in agent("status", config).stdout
    running.kill()
    start_agent("--config", config)
    (loft,) = json.loads(agent("status", config, "--json").stdout)["streams"]
    assert [one["name"] for one in loft["channels"]] == ["temp"]

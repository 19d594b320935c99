"""What an operator meets after upgrading a state folder of the first release."""

import json
import re
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from edge_agent.formats.versions import database_to_2
from edge_agent.gateway.storage.database import crc_of
from edge_agent.gateway.storage.reader import StateReader
from edge_agent.gateway.storage.store import DiskStore
from edge_agent.gateway.web import list_page, stream_page
from tests.support.processes import complete, events_in, module
from tests.support.released import FIXTURES, agents
from tests.support.released.agent_cases import CASES
from tests.support.released.signals import Readings
from tests.support.schemas import check_event


@pytest.fixture
def released(tmp_path):
    """Copies a fixture, and gives its config and the events that it had raised."""

    def copy(case):
        shutil.copytree(FIXTURES / "v1" / "agents" / case, tmp_path, dirs_exist_ok=True)
        return tmp_path / "agent.toml", json.loads((tmp_path / agents.RECORD).read_text())["past"]

    return copy


def database_of(config):
    return closing(sqlite3.connect(config.with_name("state") / "state.db", isolation_level=None))


def look(command, config, *flags):
    result = complete(module("edge_agent", command, "--config", config, *flags))
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("is_at_version_2", [False, True])
def test_queued_events_get_a_severity_and_come_first_in_the_history(
    is_at_version_2, released, broker, start_agent
):
    config, past = released("queued")
    expected = [
        event | {"severity": "warning" if event["event"] == "change" else "info"} for event in past
    ]
    later = [expected[0] | {"id": name} for name in "ab" * is_at_version_2]
    with database_of(config) as database:
        if is_at_version_2:
            database_to_2.database(database)
            database.execute("PRAGMA user_version = 2")
        for event in later:
            payload = json.dumps(event).encode()
            row = event["id"], payload, crc_of(event["id"].encode(), b"pump", payload)
            database.execute("INSERT INTO past_events VALUES (?, 'pump', 2e9, 4e9, ?, ?)", row)
    subscriber = broker.client()
    for _ in range(2):
        assert start_agent("--config", config, "--broker", broker.url).end_input() == 0
    assert subscriber.wait_for_events(len(past)) == expected
    assert events_in(look("history", config, "--json")) == expected + later
    for event in expected:
        check_event(event)


def test_a_queued_silence_becomes_an_incident_and_a_damaged_event_stays_out(released):
    config, (change, *_) = released("queued")
    silent = change | {"id": "s", "event": "silent", "channels": []}
    recovered = silent | {"id": "r", "event": "recovered", "related_id": "s", "time": None}
    with database_of(config) as database:
        database.execute("UPDATE outbox SET crc = crc + 1")
        for event in (silent, recovered):
            payload = json.dumps(event).encode()
            row = event["id"], payload, crc_of(event["id"].encode(), b"", payload)
            database.execute("INSERT INTO outbox VALUES (?, '', ?, ?)", row)
    with closing(DiskStore(config.with_name("state"))) as store:
        queued = [json.loads(one.payload) for one in store.events.values()]
    assert [(one["severity"], one["incident_id"]) for one in queued] == [
        ("warning", "s"),
        ("info", "s"),
    ]
    assert list(StateReader(config.with_name("state")).events()) == queued
    for event in queued:
        check_event(event)


def test_an_unanswered_alert_needs_attention_until_it_is_answered(released, broker, start_agent):
    config, (alert,) = released("unanswered")
    client, reader = broker.client(), StateReader(config.with_name("state"))
    start_agent("--config", config, "--broker", broker.url)
    client.wait_for_state("pump")
    shown = look("status", config)
    assert "1 of 1 stream needs attention" in shown and alert["id"] in shown
    own_page = stream_page.render(reader, reader.overview("pump"), stream_page.View())
    assert all(alert["message"] in one for one in (shown, list_page.render(reader), own_page))
    look("ctl", config, "--broker", broker.url, "pump", "accept", alert["id"])
    assert "All is quiet" in look("status", config)


@pytest.mark.parametrize(("wander", "named"), [(0.0, set()), (0.7, {"c0"})])
def test_a_refit_that_sees_less_says_so(wander, named, released, start_agent):
    config, _ = released("self-fitted")
    past, count = CASES["self-fitted"].past, 1600
    latest, minutes = past.values[-200:], np.arange(1, count + 1)
    values = np.random.default_rng(0).normal(latest.mean(axis=0), latest.std(axis=0), (count, 2))
    values[:, 0] += wander * latest[:, 0].std() * np.sin(2 * np.pi * minutes / 480)
    agent = start_agent("--config", config)
    agent.write(agents.lines(Readings(values.round(3), past.times[-1] + 60 * minutes)))
    assert agent.end_input() == 0 and agent.logged("refitted its bundle")
    logged = re.findall(r"seen in '(\w+)' is ([^,]+),", "".join(agent.logged("less sensitive")))
    assert dict(logged) == dict.fromkeys(named, "a gross one")

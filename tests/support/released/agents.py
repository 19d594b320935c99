"""An agent's fixture is a folder: its config, any bundle, its state, and what followed."""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.support.mosquitto import Mosquitto
from tests.support.processes import Process, complete, module
from tests.support.released import monitors, outcomes
from tests.support.released.agent_cases import RECORDING

RECORD = "record.json"

_CONFIG = """\
name = "gw"
state = "state"
state_every = "0.05s"
allow_commands = true

[streams.pump]
stdin = true
silent_after = "1h"
"""


def lines(readings):
    rows = zip(readings.times.tolist(), readings.values.tolist(), strict=True)
    return [b"time,c0,c1", *(f"{time:.0f},{c0},{c1}".encode() for time, (c0, c1) in rows)]


@contextmanager
def _running(folder, broker, python=sys.executable):
    flags = ["--config", folder / "agent.toml", "--broker", broker.url]
    with Process([python, "-m", "edge_agent", "run", *flags]) as agent:
        agent.wait_for_log("is ready")
        yield agent
        assert agent.end_input() == 0, agent.log
    assert not agent.logged("set aside") + agent.logged("internal error"), agent.log


def play(case, fixture, past, broker, python=sys.executable):
    """Run a copy of the fixture. Gives each run's outcome, and the alerts that were published."""
    folder = shutil.copytree(fixture, broker.folder / "gateway")
    subscriber = broker.client()
    played, count = [], len(case.past)
    for readings in case.runs:
        count += len(readings)
        with _running(folder, broker, python) as agent:
            agent.write(lines(readings))
            subscriber.wait_for_state("pump", readings=count)
        subscriber.wait_for_status("offline")
        state = subscriber.state("pump")
        alert = (state["last_alert"] or {}).get("id")
        status = outcomes.only(outcomes.STATUS, state) | {
            "muted": state["muted_for_s"] > 0,
            "stored_alert": alert if any(event["id"] == alert for event in past) else None,
        }
        played.append((agent.events, status))
    return _outcomes(played, past), subscriber.payloads("/alert")


def _outcomes(played, past):
    """The events of all runs are listed together, as one may end what an earlier run began."""
    events = [event for events, _ in played for event in events]
    # Which alert stands once there is a newer one is not a matter of what was stored.
    has_changed = False
    for own, status in played:
        has_changed |= any(event["event"] == "change" for event in own)
        if has_changed:
            del status["stored_alert"]
    return outcomes.outcome(events, [status for _, status in played], past)


def assert_as_released(case, fixture, broker, python=sys.executable):
    record = json.loads((fixture / RECORD).read_text())
    found, published = play(case, fixture, record["past"], broker, python)
    outcomes.assert_alike(found, record["outcome"])
    queued = list(map(json.loads, record["queued"]))
    old_ids = {event["id"] for event in record["past"]}
    # An upgrade may add fields to a queued event, and changes none.
    for old, sent in zip(queued, map(json.loads, published[: len(queued)]), strict=True):
        assert old.items() <= sent.items() and "severity" in sent
    assert not old_ids & {json.loads(payload)["id"] for payload in published[len(queued) :]}


def write(case, fixture):
    if fixture.exists():
        return
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        folder = Path(scratch) / "written"
        folder.mkdir()
        past = _live_through(case, folder, broker)
        with closing(sqlite3.connect(folder / "state" / "state.db")) as database:
            rows = database.execute(
                "SELECT topic, CAST(payload AS TEXT) FROM outbox ORDER BY rowid"
            )
            queued = [payload for topic, payload in rows if topic.endswith("/alert")]
        assert len(queued) == len(past) * case.broker_is_away
        if not case.broker_is_away:
            broker.stop()  # This clears its retained messages.
        outcome, _ = play(case, folder, past, broker.start())
        outcomes.write_new(folder / RECORD, {"past": past, "queued": queued, "outcome": outcome})
        shutil.copytree(folder, fixture)


def _live_through(case, folder, broker):
    source = 'bundle = "pump.bundle"' if case.detector else 'false_alarms = "1/1000000"'
    (folder / "agent.toml").write_text(f"{_CONFIG}{source}\n")
    if case.detector:
        bundle = monitors.fit(RECORDING, detector=case.detector)
        (folder / "pump.bundle").write_bytes(bundle.to_bytes())
    subscriber = None if case.broker_is_away else broker.start().client()
    with _running(folder, broker) as agent:
        agent.write(lines(case.past))
        if subscriber:
            subscriber.wait_for_state("pump", readings=len(case.past))
        if case.command:
            flags = ["--config", folder / "agent.toml", "--broker", broker.url]
            answer = complete(module("edge_agent", "ctl", *flags, "pump", *case.command))
            assert answer.returncode == 0, answer.stderr
    if subscriber:
        subscriber.close()
    return agent.events

"""A real recording goes through a real serial line and a real broker, with the installed commands.

The pump is from the Skoltech Anomaly Benchmark, by Katser and Kozitsin. The waterworks is from
the GECCO 2018 challenge, by Moritz, Rehbach and others.
"""

import gzip
import json
import sysconfig
from pathlib import Path

import pytest

from tests.support.processes import Process, complete, events_in
from tests.support.schemas import check_event


def installed(name, *arguments):
    return [str(Path(sysconfig.get_path("scripts"), name)), *map(str, arguments)]


def comparable(events):
    """Ids are random, so an incident goes by the place of the event that opened it."""
    own, ids = ("id", "related_id", "gateway", "stream"), [event["id"] for event in events]
    return [
        {key: event[key] for key in event if key not in own}
        | {"incident_id": ids.index(event["incident_id"])}
        for event in events
    ]


@pytest.fixture(scope="module", params=["auto", "lsdd-inc2"])
def fitted(request, shared_data, tmp_path_factory):
    recording = shared_data / "skab" / "valve1" / "0.csv"
    header, *rows = recording.read_text().splitlines()
    bundle = tmp_path_factory.mktemp("fitted") / "pump.bundle"
    flags = ["--rows", ":400", "--channels", ",".join(header.split(";")[1:9]), "-o", bundle]
    fit = complete(
        installed("edge-calibrate", "fit", recording, *flags, "--detector", request.param)
    )
    assert fit.returncode == 0, fit.stderr
    events = events_in(
        complete(installed("edge-calibrate", "backtest", bundle, recording, "--json")).stdout
    )
    assert "change" in [event["event"] for event in events]
    return recording, bundle, len(rows), comparable(events)


@pytest.mark.parametrize("line", ["serial", "mqtt"])
def test_the_subscriber_receives_the_events_of_the_backtest(line, fitted, broker, tmp_path):
    recording, bundle, rows, backtest = fitted
    subscriber = broker.client()
    if line == "serial":
        source = ["--serial", tmp_path / "tty"]
        player = ["--link", tmp_path / "tty"]
    else:
        source = ["--subscribe", "sensors/pump"]
        player = ["--broker", broker.url, "--topic", "sensors/pump"]
    run = installed("edge-agent", "run", "--bundle", bundle, "--broker", broker.url, *source)
    with Process(run) as agent:
        subscriber.wait_for_status("online")
        played = complete(installed("edge-sim", line, recording, "--rate", 0, *player))
        assert played.returncode == 0, played.stderr
        subscriber.wait_for_events(len(backtest))
        subscriber.wait_for_state("pump", readings=rows, skipped=0)
        assert agent.stop() == 0
    subscriber.wait_for_status("offline")
    assert comparable(subscriber.events) == comparable(agent.events) == backtest
    for event in subscriber.events:
        check_event(event)


def test_a_waterworks_with_context_gives_the_alerts_of_the_backtest(shared_data, broker, tmp_path):
    folder = shared_data.with_name("real-faults") / "labelled"
    if not (packed := folder / "waterworks" / "plant.csv.gz").exists():
        pytest.skip("the waterworks recording is not in ../shared/real-faults")
    manifest = json.loads((folder / "manifest.json").read_text())["waterworks/plant"]
    recording, bundle = tmp_path / "plant.csv", tmp_path / "plant.bundle"
    recording.write_bytes(gzip.decompress(packed.read_bytes()))
    flags = ["--rows", f":{manifest['fitted']}", "--context", ",".join(manifest["context"])]
    fit = complete(installed("edge-calibrate", "fit", packed, *flags, "-o", bundle))
    assert fit.returncode == 0, fit.stderr
    backtest = events_in(
        complete(installed("edge-calibrate", "backtest", bundle, packed, "--json")).stdout
    )
    told = [event for event in backtest if event["severity"] != "info"]
    named = {one["name"] for event in told for one in event["channels"]}
    assert named and not named & set(manifest["context"])

    subscriber, port = broker.client(), tmp_path / "tty"
    flags = ["--bundle", bundle, "--broker", broker.url, "--serial", port]
    with Process(installed("edge-agent", "run", *flags)) as agent:
        subscriber.wait_for_status("online")
        played = complete(installed("edge-sim", "serial", recording, "--rate", 0, "--link", port))
        assert played.returncode == 0, played.stderr
        subscriber.wait_for_events(len(backtest))
        assert agent.stop() == 0
    subscriber.wait_for_status("offline")
    rows = len(recording.read_bytes().splitlines()) - 1
    assert subscriber.state("plant")["readings"] == rows
    assert comparable(subscriber.events) == comparable(backtest)
    for event in subscriber.events:
        check_event(event)


def test_replay_prints_the_events_of_the_backtest(fitted):
    recording, bundle, _, backtest = fitted
    replayed = complete(installed("edge-agent", "replay", bundle, recording))
    assert comparable(events_in(replayed.stdout)) == backtest


def test_what_record_writes_fit_reads_and_run_watches(tmp_path):
    played = ["csv", "shifts", "--format", "pairs", "--length", 3000, "--change-at", 2960]
    lines = complete(installed("edge-sim", *played)).stdout
    recording, bundle = tmp_path / "pump.csv", tmp_path / "pump.bundle"
    complete(
        installed("edge-agent", "record", "--stdin", "-o", recording, "--count", 2500), input=lines
    )
    complete(installed("edge-calibrate", "fit", recording, "-o", bundle))
    watched = complete(installed("edge-agent", "run", "--stdin", "--bundle", bundle), input=lines)
    (event,) = events_in(watched.stdout)
    assert event["channels"][0]["name"] == "flow" and abs(event["onset_index"] - 2960) < 5

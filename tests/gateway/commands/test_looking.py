"""`status`, `history` and `export`, beside a running agent and after it."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.gateway.storage.reader import StateReader
from tests.support import pump
from tests.support.processes import complete, events_in, module, wait_until

VALUES = pump.readings((400, 0), (300, 1), (400, 0), (300, 1))
TIMES = pump.START_S + 600 * np.arange(len(VALUES))
LINES = [b"%d,%s" % pair for pair in zip(TIMES.tolist(), pump.lines(VALUES), strict=True)]
HEADER = b"time,flow,pressure,temperature"


@pytest.fixture
def look(tmp_path):
    def run(command, *arguments, status=0):
        ended = complete(module("edge_agent", command, "--state", tmp_path / "state", *arguments))
        assert ended.returncode == status and "Traceback" not in ended.stderr, ended.stderr
        return ended.stderr if status else ended.stdout

    return run


@pytest.fixture
def feed(tmp_path, bundle_file, start_agent):
    def start(lines):
        agent = start_agent("--stdin", "--bundle", bundle_file, "--state", tmp_path / "state")
        agent.write(lines)
        return agent

    return start


def exported(look, path, *flags):
    look("export", "--stream", "pump", "-o", path, *flags)
    return np.loadtxt(path, delimiter=",", dtype=str)


def test_they_show_the_same_while_the_agent_runs_and_after_it(look, feed, tmp_path):
    agent, reader = feed([HEADER, *LINES]), StateReader(tmp_path / "state")
    wait_until(lambda: reader.overview().streams[0]["readings"] == len(LINES))
    for state in ("running", "stopped"):
        overview = json.loads(look("status", "--json"))
        (stream,) = overview["streams"]
        assert (overview["agent"], stream["readings"]) == (state, len(LINES))
        cells = exported(look, tmp_path / "pump.csv")
        assert cells[0].tolist() == ["time", *pump.CHANNELS]
        assert cells[1:, 1:].astype(float).tolist() == VALUES.tolist()
        assert [cell[:19] for cell in cells[1:, 0]] == TIMES.astype("M8[s]").astype(str).tolist()
        past = events_in(look("history", "--json"))
        assert past == agent.wait_for_events(len(past))
        assert [one["id"] for one in stream["incidents"]] == [past[-1]["incident_id"]]
        if state == "running":
            assert agent.stop() == 0 and past == agent.events
    assert "1 of 1 stream needs attention" in (text := look("status")) and "flow rose" in text
    # These count back by the stream's own clock.
    assert events_in(look("history", "--json", "--since", "3d")) == past[-2:]
    assert len(exported(look, tmp_path / "day.csv", "--since", "24.1h")) == 1 + 145
    assert "did you mean 'pump'" in look("export", "--stream", "pmup", "-o", "x.csv", status=2)


def test_damaged_readings_cost_no_event_and_are_set_aside(look, feed, tmp_path):
    first = feed([HEADER, *LINES[:750]])
    assert first.end_input() == 0
    for path in (tmp_path / "state" / "readings").rglob("*.bin"):
        path.write_bytes(b"garbage" * 100)
    assert "no readings" in look("export", "--stream", "pump", "-o", tmp_path / "x.csv", status=1)
    second = feed([HEADER, *LINES[750:]])
    assert second.end_input() == 0 and second.logged("kept readings is damaged")
    assert events_in(look("history", "--json")) == first.events + second.events
    assert [one["event"] for one in first.events + second.events] == [
        one[0] for one in pump.expected(VALUES)
    ]
    assert (
        exported(look, tmp_path / "x.csv")[1:, 1:].astype(float).tolist() == VALUES[750:].tolist()
    )


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(look, feed, bundle_file, tmp_path):
    names = ["=cmd|'x'!A1", "a\x1b[2Jb", 'c,"d"']
    bundle_file.write_bytes(fit_bundle(VALUES[:400], names).to_bytes())
    assert feed(pump.lines(VALUES[300:500, [0, 0, 2]])).end_input() == 0
    look("export", "--stream", "pump", "-o", tmp_path / "x.csv")
    header = (tmp_path / "x.csv").read_text().splitlines()[0]
    assert header == "time,'=cmd|'x'!A1,'a%1B[2Jb," + '"c,""d"""'
    for text in (look("status"), look("history")):
        assert "a\\x1b[2Jb" in text and "\x1b" not in text


def test_a_folder_that_cannot_be_read_is_named_with_its_cause(look, tmp_path):
    assert "No such file" in look("status", status=2)
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as connection:
        connection.execute("PRAGMA user_version = 1")
    assert "start the agent once" in look("history", status=2)
    (tmp_path / "state" / "state.db").write_bytes(b"garbage" * 100)
    assert "mends it when it next starts" in look("status", status=2)

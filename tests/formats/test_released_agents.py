"""The agent goes on from the state folders that releases wrote, through one or two restarts."""

import json

import numpy as np
import pytest

from edge_agent.gateway.storage.reader import StateReader
from tests.support.gateway_fixtures import broker, stopped_broker
from tests.support.released import FIXTURES, agents
from tests.support.released.agent_cases import CASES

__all__ = ["broker", "stopped_broker"]

FOLDERS = sorted(FIXTURES.glob("v*/agents/*"))


def test_every_case_has_a_fixture():
    assert {folder.name for folder in FOLDERS} == set(CASES)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_a_state_folder_behaves_as_it_did(folder, broker):
    agents.assert_as_released(CASES[folder.name], folder, broker)


@pytest.mark.parametrize(
    "folder", sorted(FIXTURES.glob("v*/agents/kept")), ids=lambda p: p.parts[-3]
)
def test_kept_readings_and_events_read_as_they_were_written(folder):
    reader, past = StateReader(folder / "state"), CASES["kept"].past
    found = list(reader.readings("pump", []))
    assert np.concatenate([one.values for one in found]).tolist() == past.values.tolist()
    assert np.concatenate([one.times for one in found]).tolist() == past.times.tolist()
    assert list(reader.events()) == json.loads((folder / agents.RECORD).read_text())["past"] != []
    (summary,) = reader.overview().streams
    assert summary["refits"] > 0 and summary["open_incidents"] == 1

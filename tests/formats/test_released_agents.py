"""The agent goes on from the state folders that releases wrote, through one or two restarts."""

import pytest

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

"""The record of what the broker retains."""

from pathlib import Path

import pytest

from edge_agent.gateway.storage.announced import Announced

RELEASED = Path(__file__).parents[2] / "fixtures/announced/v1.json"
PREFIXES = {"pump": "homeassistant", "rooms.kitchen": ""}


def test_version_1_is_what_is_written_and_read(tmp_path):
    record = Announced(tmp_path)
    record.prefixes.update(PREFIXES)
    record.save()
    assert (tmp_path / "announced.json").read_bytes() == RELEASED.read_bytes()
    assert Announced(tmp_path).prefixes == PREFIXES


@pytest.mark.parametrize(
    "content", [b"", b"\xff", b"[]", b'{"streams": {"a/#": ""}}', b'{"streams": {"a": 1}}']
)
def test_a_damaged_one_is_warned_of_and_stops_nothing(tmp_path, caplog, content):
    (tmp_path / "announced.json").write_bytes(content)
    assert Announced(tmp_path).prefixes == {} and "may stay on the broker" in caplog.text

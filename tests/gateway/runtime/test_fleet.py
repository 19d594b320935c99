"""How streams are saved, resumed, counted and displaced."""

import sqlite3
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from edge_agent.gateway.config import load_config
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.sources.routing import Address
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.shelves import DiskShelf
from edge_agent.gateway.storage.store import DiskStore
from tests.support import pump
from tests.support.gateway_streams import work_off

VALUES = pump.readings((700, 0), (200, 1))
LINES = pump.lines(VALUES)


@pytest.fixture
def config():
    flags = {"subscribe": ["site/+"], "broker": "mqtt://localhost", "stream": "s"}
    return replace(load_config(flags), save_every_s=-1.0, max_streams=2)


@pytest.fixture
def running(config, tmp_path):
    @contextmanager
    def start():
        """It ends as a power cut does, with no last save."""
        with closing(DiskStore(tmp_path)) as store:
            fleet = Fleet(store, Archive(DiskShelf(tmp_path), store, config.keep))
            fleet.configure(config, {"s": pump.bundle()})
            yield fleet, store

    return start


def send(fleet, device, start, end):
    if (stream := fleet.find(Address("s", device), end - start)) is None:
        return None
    stream.receive([(LINES[at], pump.START_S + at, None) for at in range(start, end)], True)
    fleet.touch(stream)
    return work_off(stream)


def names(fleet):
    return sorted(stream.device for stream in fleet)


def test_most_saves_write_only_readings_and_a_power_cut_loses_none_of_those(running, tmp_path):
    snapshots = set()
    with running() as (fleet, store):
        for start in range(0, 500, 50):
            send(fleet, "a", start, start + 50)
            fleet.save_overdue()
            store.commit()
            snapshots.add(store.get_state("s.a"))
    assert len(snapshots) == 2
    for _ in range(2):
        with running() as (fleet, _):
            assert [stream.received for stream in fleet] == [500]
            assert pump.gist(send(fleet, "a", 500, 900)) == pump.expected(VALUES)


def test_a_stream_whose_record_cannot_be_read_waits_and_does_not_start_afresh(
    running, config, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr("edge_agent.gateway.storage.store._LOCKED_FOR_S", 0)
    with running() as (fleet, store), closing(sqlite3.connect(tmp_path / "state.db")) as other:
        send(fleet, "a", 0, 100)
        fleet.save_all()
        fleet.configure(replace(config, sections=()), {})
        store.commit()
        other.execute("BEGIN EXCLUSIVE")
        fleet.configure(config, {"s": pump.bundle()})
        assert send(fleet, "a", 100, 101) is None and "not watched for now" in caplog.text
        other.rollback()
        assert fleet.find(Address("s", "a"), 1).received == 100


def test_the_count_of_readings_outlives_a_reload(running, config):
    with running() as (fleet, _):
        send(fleet, "a", 0, 100)
        fleet.configure(config, {"s": pump.bundle(seed=1)})
        send(fleet, "a", 100, 130)
        assert fleet.count("readings") == 130


def test_a_topic_that_sent_once_gives_way_to_a_device_and_not_to_its_like(running):
    with running() as (fleet, store):
        send(fleet, "real", 0, 10)
        for junk in "abc":
            send(fleet, junk, 0, 1)
        fleet.save_all()
    with running() as (fleet, store):
        assert names(fleet) == ["a", "real"]
        assert [send(fleet, "new", at, at + 1) for at in range(3)] == [None, None, []]
        assert names(fleet) == ["new", "real"] and store.stream_names() == ["s.real"]
        send(fleet, "new", 3, 10)
        assert send(fleet, "third", 0, 50) is None


@pytest.mark.parametrize(("days", "stays"), [(1, True), (8, False)])
def test_a_device_that_has_learned_gives_way_only_after_a_silent_week(days, stays, running):
    with running() as (fleet, _):
        for device in "ab":
            send(fleet, device, 0, 600)
        stream = fleet.find(Address("s", "a"))
        stream.reader.heard_at = time.monotonic() - days * 86400
        assert [event["event"] for event in stream.tick(can_hear=True)] == ["silent"]
        send(fleet, "new", 0, 10)
        assert names(fleet) == (["a", "b"] if stays else ["b", "new"])

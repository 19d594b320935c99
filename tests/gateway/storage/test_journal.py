"""The journal holds the readings that wait for their batch, and gives each back once."""

import json
import os
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from edge_agent.clock import timestamp
from edge_agent.gateway.config import Keep
from edge_agent.gateway.runtime.journaling import Journaling
from edge_agent.gateway.runtime.recorder import Recorder
from edge_agent.gateway.storage import journal
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.reader import StateReader, age_s
from edge_agent.gateway.storage.shelves import DiskShelf
from edge_agent.gateway.storage.store import DiskStore
from edge_agent.parsing.stream.intake import Block
from tests.support import pump

VALUES = pump.readings((40, 0))


class Run:
    def __init__(self, folder, store):
        self.archive = Archive(DiskShelf(folder), store, Keep())
        self.journaling = Journaling(folder, store, self.archive)
        self.recorder = Recorder("pump", self.archive, for_refits=False)

    def record(self, first, end):
        block = Block(VALUES[first:end], pump.START_S + np.arange(first, end, dtype=float))
        self.recorder.add(pump.CHANNELS, first, block)
        reader = SimpleNamespace(is_provisional=False)
        self.journaling._written_at -= 61
        stream = SimpleNamespace(recorder=self.recorder, reader=reader)
        self.journaling.write_if_due([stream], 3600)


@pytest.fixture
def store(tmp_path):
    with closing(DiskStore(tmp_path)) as opened:
        opened.put_state("pump", b"record")
        yield opened


def kept(folder):
    return [row for one in StateReader(folder).readings("pump", []) for row in one.values.tolist()]


@pytest.mark.parametrize("flushed_at", [None, 20, 40])
def test_the_next_run_keeps_each_reading_once(flushed_at, store, tmp_path):
    run = Run(tmp_path, store)
    for end in (10, 20, 30, 40):
        run.record(end - 10, end)
        if end == flushed_at:
            run.recorder.flush()
    assert len(kept(tmp_path)) == (flushed_at or 0)
    Run(tmp_path, store)
    assert kept(tmp_path) == VALUES.tolist() and not (tmp_path / "journal").exists()


def test_a_torn_or_damaged_journal_gives_only_true_readings(store, tmp_path):
    run, path = Run(tmp_path, store), tmp_path / "journal"
    run.record(0, 10)
    run.record(10, 20)
    whole, counts = path.read_bytes(), set()
    for at in range(len(whole)):
        for data in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :]):
            path.write_bytes(data)
            for _, chunk, _ in journal.last_batches(tmp_path, "pump"):
                assert (chunk.values == VALUES[chunk.first_index :][: len(chunk.times)]).all()
                counts.add(len(chunk.times))
    assert counts == {10, 20}


def test_a_journal_that_cannot_be_written_is_logged_once_and_made_up_for(store, tmp_path, caplog):
    run = Run(tmp_path, store)
    (tmp_path / "journal.tmp").mkdir()
    run.record(0, 10)
    run.record(10, 20)
    (tmp_path / "journal.tmp").rmdir()
    run.record(20, 40)
    Run(tmp_path, store)
    assert caplog.text.count("cannot write the journal") == 1 and kept(tmp_path) == VALUES.tolist()


@pytest.mark.parametrize("is_flushed", [False, True])
def test_after_a_crash_the_last_reading_is_as_old_as_its_file(is_flushed, store, tmp_path):
    """The device's clock has run ahead since the summary was saved, as when it sends a backlog."""
    run = Run(tmp_path, store)
    run.record(0, 10)
    if is_flushed:
        run.recorder.flush()
        journal.remove(tmp_path)
    summary = {"stream": "pump", "state": "watching", "incidents": [], "channels": []}
    summary |= {"readings": 0, "last_reading": None, "as_of": timestamp(time.time())}
    summary["clock_offset_s"] = pump.START_S - 86400 - time.time()
    store.put_state("pump", b"record", json.dumps(summary).encode())
    store.commit()
    (tmp_path / "live").touch()
    for path in tmp_path.rglob("*"):
        os.utime(path, (time.time() - 7200,) * 2)
    (shown,) = StateReader(tmp_path).overview().streams
    assert shown["readings"] == 10 and age_s(shown) == pytest.approx(7200, abs=600)


@pytest.mark.parametrize(("written", "lost_from"), [(["live"], 100), (["live", "journal"], 200)])
def test_another_streams_event_does_not_hide_the_gap(written, lost_from, store, tmp_path):
    store.commit()
    for name, at_s in zip(written, (100, 200), strict=False):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (at_s, at_s))
    assert Run(tmp_path, store).journaling.crash["saved_s"] == lost_from


def test_a_forgotten_stream_does_not_come_back(store, tmp_path):
    Run(tmp_path, store).record(0, 10)
    store.put_state("pump", None)
    Run(tmp_path, store)
    assert kept(tmp_path) == []

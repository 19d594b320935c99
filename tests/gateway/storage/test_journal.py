"""The journal holds the readings that wait for their batch, and gives each back once."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from edge_agent.gateway.config import Keep
from edge_agent.gateway.runtime.journaling import Journaling
from edge_agent.gateway.runtime.recorder import Recorder
from edge_agent.gateway.storage import journal
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.reader import StateReader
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
        receiver = SimpleNamespace(is_provisional=False)
        self.journaling._written_at -= 61
        stream = SimpleNamespace(recorder=self.recorder, receiver=receiver)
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


def test_a_forgotten_stream_does_not_come_back(store, tmp_path):
    Run(tmp_path, store).record(0, 10)
    store.put_state("pump", None)
    Run(tmp_path, store)
    assert kept(tmp_path) == []

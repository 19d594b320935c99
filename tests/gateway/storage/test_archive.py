"""Kept readings: their format, how long they stay, and what damage and a full disk cost."""

import io
import os
import random
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from edge_agent.gateway.config import Keep
from edge_agent.gateway.runtime.recorder import Recorder
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.chunks import Chunk, Origin
from edge_agent.gateway.storage.database import PastEvent, Queued
from edge_agent.gateway.storage.shelves import DiskShelf
from edge_agent.gateway.storage.store import DiskStore
from edge_agent.parsing.stream.intake import Block

START_S, DAY_S, ORIGIN = 86400 * 20_000, 86400, Origin(1, 2)


def day(number, rows=24):
    values = np.random.default_rng(0).normal(size=(rows, 1))
    return Chunk(("a",), number * rows, values, START_S + DAY_S * (number + np.arange(rows) / rows))


@pytest.fixture
def store(tmp_path):
    with closing(DiskStore(tmp_path)) as opened:
        yield opened


@pytest.fixture
def archive(tmp_path, store):
    return Archive(DiskShelf(tmp_path), store, Keep())


def kept(archive, stream="s"):
    found = []
    for segment in archive.segments_of(stream):
        with archive.shelf.open(segment) as file:
            found += [chunks.decode(place.read(file)) for place in chunks.places(file)]
    return found


def days(archive, stream="s"):
    return [(one.start_s - START_S) // DAY_S for one in archive.segments_of(stream)]


NUMBERS = st.one_of(st.floats(), st.integers(-(10**6), 10**6).map(lambda n: n / 100))


@settings(max_examples=60)
@given(arrays(float, st.tuples(st.integers(1, 9), st.integers(1, 3)), elements=NUMBERS))
def test_values_come_back_exactly(values):
    names, times = ("<b>", "é", "=1")[: values.shape[1]], START_S + np.arange(len(values)) / 8
    back = chunks.decode(chunks.encode(Chunk(names, 2**40, values, times), ORIGIN))
    assert (back.channels, back.first_index, back.times.tolist()) == (names, 2**40, times.tolist())
    np.testing.assert_array_equal(back.values, values)


def test_damage_costs_only_the_chunks_that_it_touches():
    rng, parts = random.Random(0), [chunks.encode(day(number), ORIGIN) for number in range(5)]
    for _ in range(200):
        hurt, damaged = rng.randrange(5), list(parts)
        at = rng.randrange(len(parts[hurt]))
        flipped = bytes([parts[hurt][at] ^ 1 << rng.randrange(8)]) + parts[hurt][at + 1 :]
        damaged[hurt] = parts[hurt][:at] + rng.choice([b"", flipped])
        file = io.BytesIO(b"".join(damaged))
        whole = [one.read(file) for one in list(chunks.places(file)) if one and one.is_whole(file)]
        assert whole == parts[:hurt] + parts[hurt + 1 :]


def test_readings_and_events_go_after_30_days_of_their_own_time(archive, store):
    for number in range(40):
        archive.add("s", day(number), ORIGIN)
        store.add_past_event(PastEvent(str(number), "s", START_S + number * DAY_S, 0, b"{}"))
        store.commit()
    assert days(archive) == list(range(9, 40))
    assert store._connect().execute("SELECT count(*) FROM past_events").fetchone() == (31,)


def test_one_wild_time_drops_no_readings(archive):
    for number in (*range(20), 5000, 20, -9000, 21):
        archive.add("s", day(number)._replace(first_index=0), ORIGIN)
    assert set(range(22)) <= set(days(archive))


def test_a_stream_that_has_gone_is_dropped_by_the_gateways_clock(archive, store, tmp_path):
    for name in ("gone", "s"):
        archive.add(name, day(0), ORIGIN)
    old_s = time.time() - 31 * DAY_S
    os.utime(archive.shelf.path_of(archive.segments_of("gone")[0]), (old_s, old_s))
    for name, kept_s in (("gone", old_s), ("s", time.time())):
        store.add_past_event(PastEvent(name, name, 0, kept_s, b"{}"))
    store.commit()
    Archive(DiskShelf(tmp_path), store, Keep()).tidy()
    store.commit()
    assert len(list((tmp_path / "readings").iterdir())) == 1
    assert store._connect().execute("SELECT stream FROM past_events").fetchall() == [("s",)]


def test_the_cap_takes_the_oldest_of_the_largest_stream(archive, tmp_path):
    archive.keep = Keep(most_bytes=150_000)
    archive.add("slow", day(0), ORIGIN)
    for number in range(20):
        archive.add("fast", day(number, rows=2000), ORIGIN)
    assert 90_000 < sum(one.stat().st_size for one in tmp_path.rglob("*.bin")) <= 150_000
    assert days(archive, "slow") == [0] and days(archive, "fast")[-1] == 19


def test_on_a_full_disk_readings_make_room_for_an_event(archive, store, monkeypatch, caplog):
    for number in range(6):
        archive.add("s", day(number), ORIGIN)
    store.add_event("first", Queued("topic", "x"))
    store.commit()
    connect = store._connect

    def is_nearly_full():
        return len(days(archive)) > 2

    def connect_to_a_small_disk():
        connection = connect()
        connection.execute(f"PRAGMA max_page_count = {1 if is_nearly_full() else 10**6}")
        return connection

    monkeypatch.setattr(archive.shelf, "is_nearly_full", is_nearly_full)
    monkeypatch.setattr(store, "_connect", connect_to_a_small_disk)
    store.add_event("second", Queued("topic", "x" * 50_000))
    store.commit()
    assert not store.fault and days(archive) == [4, 5] and "nearly full" in caplog.text
    assert connect().execute("SELECT count(*) FROM outbox").fetchone() == (2,)


def test_a_damaged_file_is_set_aside_and_its_whole_chunks_stay(archive, store, tmp_path, caplog):
    parts = [
        Chunk(("a",), at, day(0).values[at : at + 1], day(0).times[at : at + 1]) for at in range(4)
    ]
    for part in parts[:3]:
        archive.add("s", part, ORIGIN)
    (path,) = tmp_path.rglob("*.bin")
    path.write_bytes(b"junk" + path.read_bytes()[4:])
    again = Archive(DiskShelf(tmp_path), store, Keep())
    again.add("s", parts[3], ORIGIN)
    assert [one.first_index for one in kept(again)] == [1, 2, 3] and "is damaged" in caplog.text
    assert [one.read_bytes()[:4] for one in (tmp_path / "readings/damaged").iterdir()] == [b"junk"]


def test_a_folder_that_cannot_take_readings_is_told_once(store, tmp_path, caplog):
    (tmp_path / "readings").write_text("not a folder")
    archive = Archive(DiskShelf(tmp_path), store, Keep())
    assert not any(archive.add("s", day(number), ORIGIN) for number in range(3))
    assert caplog.text.count("cannot keep readings") == 1


@pytest.mark.parametrize(("rate", "share"), [(1, 1.0), (20, 0.13)])
def test_a_fast_stream_is_thinned_to_unbroken_runs(rate, share, archive):
    recorder, count = Recorder("s", archive, for_refits=False), 200_000
    recorder.note_snapshot()
    recorder.add(("a",), 0, Block(np.zeros((count, 1)), START_S + np.arange(count) / rate))
    recorder.flush()
    found = kept(archive)
    assert sum(len(one.times) for one in found) / count == pytest.approx(share, abs=0.01)
    assert np.median([len(one.times) for one in found]) >= 256
    assert found[-1].times[-1] > START_S + count / rate - 300 and not recorder.can_replay

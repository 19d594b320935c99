"""Kept readings: their format, how long they stay, and what damage and a full disk cost."""

import io
import os
import random
import time
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from edge_agent.gateway.config import Keep
from edge_agent.gateway.runtime.recorder import Recorder
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.chunks import Chunk, ChunkOrigin
from edge_agent.gateway.storage.database import PastEvent, Queued
from edge_agent.gateway.storage.shelves import DiskShelf
from edge_agent.gateway.storage.store import DiskStore
from edge_agent.parsing.stream.intake import Block

START_S, DAY_S, ORIGIN = 86400 * 20_000, 86400, ChunkOrigin(1, 2)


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


@pytest.mark.parametrize("in_a_row", [False, True])
def test_a_day_of_stray_times_drops_no_readings(archive, in_a_row):
    for number in range(30):
        archive.add("s", day(number), ORIGIN)
    for number in range(100, 135):
        archive.add("s", day(number, rows=1), ORIGIN)
        if not in_a_row:
            archive.add("s", day(29, rows=1), ORIGIN)
    assert days(archive)[:30] == list(range(30))


def written_days_ago(archive, store, name, ages, clock_behind_s=0):
    for age in ages:
        time_s = time.time() - age * DAY_S
        archive.add(name, Chunk(("a",), 0, np.zeros((1, 1)), np.array([time_s])), ORIGIN)
        kept_s = time_s - clock_behind_s
        os.utime(archive.shelf.path_of(archive.segments_of(name)[-1]), (kept_s, kept_s))
        store.add_past_event(PastEvent(f"{name}{age}", name, time_s, kept_s, b"{}"))
    store.commit()


def left_after_tidying(archive, store, name):
    archive.tidy(at_once=True)
    store.commit()
    query = "SELECT count(*) FROM past_events WHERE stream = ?"
    return len(archive.segments_of(name)), store._connect().execute(query, (name,)).fetchone()[0]


def test_a_stream_that_has_gone_is_dropped_once_others_have_written_for_as_long(
    archive, store, tmp_path
):
    written_days_ago(archive, store, "gone", [31.5])
    written_days_ago(archive, store, "s", np.arange(29.5, 0, -1))
    started = Archive(DiskShelf(tmp_path), store, Keep())
    assert left_after_tidying(started, store, "gone") == (0, 0)
    assert left_after_tidying(started, store, "s") == (30, 30)


def test_a_clock_that_is_40_days_ahead_drops_nothing_until_30_have_really_passed(
    archive, store, tmp_path, monkeypatch
):
    written_days_ago(archive, store, "s", np.arange(20.5, 0, -1))
    now_s, monotonic_s = time.time() + 40 * DAY_S, time.monotonic()
    started = Archive(DiskShelf(tmp_path), store, Keep())
    for passed, left in (0, 21), (29, 21), (31, 0):
        clocks = {"time": now_s + passed * DAY_S, "monotonic": monotonic_s + passed * DAY_S}
        frozen = SimpleNamespace(**{name: partial(float, at) for name, at in clocks.items()})
        monkeypatch.setattr("edge_agent.gateway.storage.archive.time", frozen)
        assert left_after_tidying(started, store, "s") == (left, left)


def test_what_was_written_while_the_clock_was_behind_stays(archive, store, tmp_path):
    written_days_ago(archive, store, "s", np.arange(31.5, 0, -1))
    written_days_ago(archive, store, "new", [1], clock_behind_s=40 * DAY_S)
    assert left_after_tidying(Archive(DiskShelf(tmp_path), store, Keep()), store, "new") == (1, 1)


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

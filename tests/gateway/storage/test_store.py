import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edge_agent.budget import Budget
from edge_agent.errors import InputError
from edge_agent.formats.migrations import STATE_DB
from edge_agent.gateway.config import FirstFitSettings, Section
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.database import Queued
from edge_agent.gateway.storage.outbox import Outbox
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.gateway.storage.store import DiskStore, Store, Unreadable

FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"
EVENTS = {f"id{number}": Queued("topic", f"payload {number}") for number in (3, 1, 2)}


@pytest.fixture
def filled(tmp_path):
    with closing(DiskStore(tmp_path)) as store:
        for event_id, event in EVENTS.items():
            store.add_event(event_id, event)
        store.put_state("pump", b"state" * 2000)
        store.commit()
    return tmp_path / "state.db"


def test_what_was_committed_returns_in_order_and_nothing_else_does(filled):
    with closing(DiskStore(filled.parent)) as store:
        store.remove_event("id1")
        store.commit()
        store.add_event("late", Queued("topic", "x"))
        store.put_state("pump", b"late")
    with closing(DiskStore(filled.parent)) as store:
        assert (list(store.events), store.get_state("pump")) == (["id3", "id2"], b"state" * 2000)


def test_nothing_is_written_when_nothing_has_changed(filled):
    before = filled.stat().st_mtime_ns
    with closing(DiskStore(filled.parent)) as store:
        store.commit()
    assert filled.stat().st_mtime_ns == before


def test_a_file_of_garbage_is_set_aside_with_a_warning(filled, caplog):
    filled.write_bytes(b"garbage" * 1000)
    with closing(DiskStore(filled.parent)) as store:
        assert (store.events, store.stream_names()) == ({}, [])
    assert [path.read_bytes()[:7] for path in filled.parent.iterdir()] == [b"garbage"]
    assert "is damaged" in caplog.text


def test_a_flipped_bit_costs_only_its_own_event(filled, caplog):
    filled.write_bytes(filled.read_bytes().replace(b"payload 1", b"payload 9"))
    with closing(DiskStore(filled.parent)) as store:
        assert list(store.events) == ["id3", "id2"]
    assert "a queued event" in caplog.text


def test_no_damage_to_the_file_stops_the_store_or_alters_an_event(filled):
    sound, rng = filled.read_bytes(), random.Random(0)
    in_use = [at for at, byte in enumerate(sound) if byte not in b"\0state" or at < 120]
    for _ in range(150):
        damaged = bytearray(sound[: rng.choice([len(sound)] * 5 + [rng.randrange(len(sound))])])
        for at in rng.sample(in_use, 3):
            damaged[at : at + 1] = rng.randbytes(at < len(damaged))
        filled.write_bytes(damaged)
        with closing(DiskStore(filled.parent)) as store:
            assert store.events.items() <= EVENTS.items()
            store.add_event("new", Queued("topic", "new"))
            store.put_state("pump", b"new")
            store.commit()
        with closing(DiskStore(filled.parent)) as store:
            assert "new" in store.events and store.get_state("pump") == b"new"
    assert len(list(filled.parent.iterdir())) <= 4


def test_a_second_agent_and_a_newer_format_are_refused(filled):
    with closing(DiskStore(filled.parent)), pytest.raises(InputError, match="another agent"):
        DiskStore(filled.parent)
    with closing(sqlite3.connect(filled)) as connection:
        connection.execute(f"PRAGMA user_version = {STATE_DB.version + 1}")
    with pytest.raises(InputError, match="newer release"):
        DiskStore(filled.parent)


def add_sizes(connection):
    connection.execute("ALTER TABLE outbox ADD COLUMN size INTEGER")
    connection.execute("UPDATE outbox SET size = length(payload)")


def query(path, text):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(text).fetchall()


def test_old_and_new_files_reach_the_same_tables_by_migration(filled, tmp_path, monkeypatch):
    monkeypatch.setattr(STATE_DB, "migrations", [*STATE_DB.migrations, add_sizes])
    paths = (filled, tmp_path / "new" / "state.db")
    for path in paths * 2:  # The migration would fail if it ran twice.
        with closing(DiskStore(path.parent)) as store:
            store.add_event("new", Queued("topic", "x"))
            store.commit()
        assert query(path, "PRAGMA user_version") == [(STATE_DB.version,)]
    assert query(filled, "SELECT size FROM outbox ORDER BY rowid") == [(9,)] * 3 + [(None,)]
    old, new = (query(path, "SELECT sql FROM sqlite_master") for path in paths)
    assert old == new


def test_a_migration_that_fails_leaves_the_file_as_it_was(filled, monkeypatch):
    monkeypatch.setattr(STATE_DB, "migrations", [*STATE_DB.migrations, add_sizes, add_sizes])
    before = filled.read_bytes()
    with pytest.raises(Unreadable, match=r"cannot upgrade .* duplicate column"):
        DiskStore(filled.parent)
    assert filled.read_bytes() == before


@pytest.mark.parametrize("later", [[], [add_sizes]], ids=["today", "after-a-migration"])
def test_a_store_of_version_1_still_opens(later, tmp_path, monkeypatch):
    monkeypatch.setattr(STATE_DB, "migrations", [*STATE_DB.migrations, *later])
    shutil.copy(FIXTURES / "store-v1.db", tmp_path / "state.db")
    with closing(DiskStore(tmp_path)) as store:
        assert [event.topic for event in store.events.values()] == ["edge-agent/gw/pump/alert"] * 2
        saved = SavedStream.from_bytes(store.get_state("pump"))
    assert query(tmp_path / "state.db", "PRAGMA user_version") == [(STATE_DB.version,)]
    section = Section(
        "pump", stdin=True, first_fit=FirstFitSettings("hotelling", Budget(100_000.0))
    )
    stream = Stream("gw", section, "", None, Throttle())
    snapshot.resume(stream, saved)
    status = stream.status()
    assert (status["readings"], status["skipped"], status["relearnings"]) == (1800, 1, 1)
    stream.receive([(b"%d" % (number % 3), 1.8e9, None) for number in range(40)], has_room=True)
    (event,) = stream.advance()
    assert event["channels"][0]["before"] == pytest.approx(8, abs=0.2)  # The relearned level.


def test_a_full_outbox_drops_its_oldest_events_and_says_so(caplog):
    outbox = Outbox(Store(), limit=3)
    for number in range(5):
        outbox.add(str(number), "topic", "x")
    assert ([one.token for one in outbox.due()], outbox.dropped) == (["2", "3", "4"], 2)
    assert caplog.text.count("the outbox is full") == 1


def test_an_event_is_sent_once_on_each_connection_until_it_is_acknowledged():
    outbox = Outbox(Store(), limit=100)
    for number in range(30):
        outbox.add(str(number), "topic", "x")
    assert (len(outbox.due()), outbox.due()) == (20, [])
    outbox.acknowledge("0", None)
    outbox.start_over()
    assert [one.token for one in outbox.due()] == [str(number) for number in range(1, 21)]


def test_a_denied_topic_keeps_its_events_and_holds_no_other_up():
    outbox = Outbox(Store(), limit=100)
    for number in range(25):
        outbox.add(str(number), "denied", "x")
    outbox.add("other", "allowed", "x")
    for message in outbox.due():
        outbox.acknowledge(message.token, "not authorized")
    assert ("other" in [one.token for one in outbox.due()], len(outbox)) == (True, 26)


def test_a_commit_syncs_the_file_and_its_folder(filled):
    with closing(DiskStore(filled.parent)) as store:
        pragmas = [f"PRAGMA {name}" for name in ("synchronous", "journal_mode")]
        assert [row for one in pragmas for row in store._connect().execute(one)] == [
            (3,),
            ("delete",),
        ]


def test_a_folder_that_is_read_only_at_the_start_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("os.access", lambda *_: False)  # Permissions would not bind root.
    with pytest.raises(InputError, match="is not writable"):
        DiskStore(tmp_path)


def test_a_locked_file_is_an_error_and_not_an_empty_one(filled):
    with closing(DiskStore(filled.parent)) as store, closing(sqlite3.connect(filled)) as other:
        store._connect().execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match=r"cannot read .* locked"):
            store.get_state("pump")
        other.rollback()
        assert store.get_state("pump") == b"state" * 2000


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-4096],
        lambda data: data[:18] + b"\x41" + data[19:],
        lambda data: bytes(32) + data[32:],
        lambda data: data.replace(b"topic TEXT", b"topib TEXT"),
        lambda data: data.replace(b"outbox", b"outboy"),
        lambda data: data[:63] + b"\1" + data[64:],
    ],
    ids=["cut short", "write version", "header", "column", "table", "version"],
)
def test_whole_events_are_rescued_from_a_damaged_file_and_sent_ones_are_not(damage, filled, caplog):
    with closing(DiskStore(filled.parent)) as store:
        for number in range(20):
            store.add_event(f"sent{number}", Queued("topic", "x" * 3000))
        store.add_event("long", long := Queued("topic", "long" * 3000))
        store.put_state("pump", b"later" * 2000)
        store.commit()
        for number in range(20):
            store.remove_event(f"sent{number}")
        store.commit()
    filled.write_bytes(damage(filled.read_bytes()))
    for _ in range(2):
        with closing(DiskStore(filled.parent)) as store:
            assert list(store.events.items()) == [*EVENTS.items(), ("long", long)]
            assert not store.fault and store.get_state("pump")[:5] == b"later"
    assert caplog.text.count("is damaged") == caplog.text.count("Rescued 4 unsent events") == 1


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux")
def test_a_record_is_written_once_and_not_again_to_the_journal(filled):
    def written():
        return int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])

    with closing(DiskStore(filled.parent)) as store:
        for _ in range(4):
            before = written()
            for name in "abc":
                store.put_state(name, random.randbytes(200_000))
            store.commit()
    assert 600_000 < written() - before < 700_000

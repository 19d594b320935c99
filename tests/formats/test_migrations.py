"""The chain of migrations, tried by making a next version of each format."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

from edge_agent.detectors.auto.contrasts.features import FeatureConstants
from edge_agent.errors import FormatError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import BUNDLE, MONITOR_STATE, STATE_DB, STREAM_STATE, Format
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.gateway.storage.store import DiskStore
from edge_agent.monitor import Monitor, watches
from edge_agent.monitor.saved import Saved
from edge_agent.stored import bounded
from tests.support.streams import START_S, fit, without_ids

STATES = sorted((Path(__file__).parents[1] / "fixtures").rglob("*.state"))
STORES = sorted((Path(__file__).parents[1] / "fixtures").rglob("state.db"))


def store_under(monkeypatch, cls, name, key):
    field = cls.__dataclass_fields__[name]
    monkeypatch.setattr(field, "metadata", {**field.metadata, "key": key})


def next_release(monkeypatch, with_migrations=True):
    """It stores the bundle's `normal` and the state's `learner` under other keys."""

    def rename(old, new):
        return lambda content, *context: content.update({new: content.pop(old)})

    store_under(monkeypatch, Bundle, "normal", "summary")
    store_under(monkeypatch, Saved, "learner", "learned")
    if with_migrations:
        steps = ((BUNDLE, "normal", "summary"), (MONITOR_STATE, "learner", "learned"))
        for format, old, new in steps:
            monkeypatch.setattr(format, "migrations", [*format.migrations, rename(old, new)])


def behaviour(path, restarts=0):
    """The events and status for readings that stay about the recording's, and then leave them."""
    bundle = Bundle.from_bytes(path.with_suffix(".bundle").read_bytes())
    watcher = Monitor.resume(bundle, path.read_bytes())
    for _ in range(restarts):
        bundle = Bundle.from_bytes(bundle.to_bytes())
        watcher = Monitor.resume(bundle, watcher.save())
    noise = np.random.default_rng(0).normal(size=(2500, len(bundle.channels)))
    noise[300:] += 30
    values = bundle.normal.mean + bundle.normal.deviation * noise
    events = watcher.update(values, START_S + (bundle.period_s or 1) * np.arange(2500))
    return [(e["event"], e["index"], e["channels"]) for e in events], watcher.status()["readings"]


@pytest.mark.parametrize("path", STATES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_fixture_behaves_the_same_in_a_next_version(monkeypatch, path):
    expected, versions = behaviour(path), (BUNDLE.version, MONITOR_STATE.version)
    next_release(monkeypatch)
    assert (BUNDLE.version - 1, MONITOR_STATE.version - 1) == versions
    assert expected[0] and behaviour(path) == behaviour(path, restarts=1) == expected


@pytest.mark.parametrize("path", STORES, ids=lambda path: path.parts[-3])
def test_every_state_folder_opens_whole_in_a_next_version(monkeypatch, tmp_path, path):
    def content():
        store = DiskStore(tmp_path)
        try:
            streams = [SavedStream.from_bytes(store.get_state(n)) for n in store.stream_names()]
            # As text, since an unknown time is NaN, which is not equal to itself.
            return store.events, list(map(repr, streams))
        finally:
            store.close()

    shutil.copy(path, tmp_path)
    expected, steps = content(), []

    def add_column(connection):
        steps.append(connection.execute("ALTER TABLE streams ADD COLUMN saved_at REAL"))

    def rename_key(record):
        record["dropped"] = record.pop("shed")

    store_under(monkeypatch, SavedStream, "shed", "dropped")
    monkeypatch.setattr(STREAM_STATE, "migrations", [*STREAM_STATE.migrations, rename_key])
    monkeypatch.setattr(STATE_DB, "migrations", [*STATE_DB.migrations, add_column])
    # The migration would fail if it ran twice.
    assert expected[1] and content() == content() == expected and steps


def test_a_changed_key_with_no_migration_is_noticed(monkeypatch):
    next_release(monkeypatch, with_migrations=False)
    with pytest.raises(FormatError, match="'normal'"):
        behaviour(STATES[0])


def test_this_release_asks_for_an_upgrade_when_it_meets_the_next(monkeypatch):
    with monkeypatch.context() as patch:
        next_release(patch)
        data = fit(np.arange(100.0) % 7).to_bytes()
    with pytest.raises(FormatError, match=f"version {BUNDLE.version + 1} is newer.*upgrade"):
        Bundle.from_bytes(data)


def test_an_older_bundle_keeps_its_bytes_and_its_checksum():
    data = STATES[0].with_suffix(".bundle").read_bytes()
    stored, bundle = unseal(BUNDLE, data), Bundle.from_bytes(data)
    assert stored.version < BUNDLE.version
    assert (bundle.to_bytes(), bundle.checksum) == (data, stored.checksum)


def test_an_older_file_that_lacks_what_a_migration_needs_is_damaged():
    with pytest.raises(FormatError, match="damaged: it is not as version 1 was written"):
        Bundle.from_bytes(seal(Format(BUNDLE.name), {"detector": "auto", "model": 7}))


def test_renaming_a_field_leaves_the_stored_form_alone():
    @dataclasses.dataclass
    class Before:
        tally: int = bounded("count", 0, 9)

    @dataclasses.dataclass
    class After:
        moments: int = bounded("count", 0, 9)

    assert codec.decode(After, codec.encode(Before(7)), 1) == After(7)


def test_a_model_goes_by_the_constants_that_it_was_fitted_with():
    values = np.random.default_rng(0).normal(size=25000)
    bundle = fit(values[:3000])
    *others, contrasts = bundle.model.families
    features = dataclasses.replace(contrasts.features, constants=FeatureConstants(spread_floor=5))
    families = (*others, dataclasses.replace(contrasts, features=features))
    other = dataclasses.replace(bundle, model=dataclasses.replace(bundle.model, families=families))
    assert Monitor(bundle).update(values[3000:]) == []
    assert Monitor(Bundle.from_bytes(other.to_bytes())).update(values[3000:]) != []


@pytest.mark.parametrize("size", [600, 4096])
def test_a_state_opens_in_a_release_that_keeps_more_or_fewer_readings(monkeypatch, size):
    values = np.random.default_rng(0).normal(size=5000) + 9 * (np.arange(5000) > 4500)
    bundle = fit(values[:3000])
    first = Monitor(bundle)
    first.update(values[3000:4490])
    saved, expected = first.save(), first.update(values[4490:])
    monkeypatch.setattr(watches, "SHORTEST_HISTORY", size)
    events = Monitor.resume(bundle, saved).update(values[4490:])
    assert expected and without_ids(events) == without_ids(expected)

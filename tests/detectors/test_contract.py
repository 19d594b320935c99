"""What every detector in the table must do, as a user meets it: through a bundle and a Monitor."""

import gc
import itertools
import json
import sys
from functools import cache

import numpy as np
import pytest

from edge_agent.budget import Budget
from edge_agent.detectors import DETECTORS
from edge_agent.errors import InputError
from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from firmware_sim.scenarios import SCENARIOS
from tests.support.streams import without_ids

pytestmark = [pytest.mark.parametrize("name", DETECTORS), pytest.mark.filterwarnings("error")]

TRAINING, APART = 2000, 2500
PUMP = SCENARIOS["shifts"]
READINGS = PUMP.generate(np.random.default_rng(0), 6 * APART, APART)
STREAM = READINGS[TRAINING:]
TWO_SHIFTS = STREAM[: 2 * APART]


def fitted(name, values, **options):
    channels = [f"x{number}" for number in range(values.shape[1])]
    return fit_bundle(values, channels, detector=name, false_alarms=Budget(1e6), **options)


@cache
def pump_bundle(name):
    return fitted(name, READINGS[:TRAINING])


@cache
def events_in_one_block(name):
    return without_ids(Monitor(pump_bundle(name)).update(TWO_SHIFTS))


def changes(events):
    return [event for event in events if event["event"] == "change"]


def blocks(values, sizes):
    ends = itertools.accumulate(itertools.cycle(sizes))
    return np.split(values, list(itertools.takewhile(lambda end: end < len(values), ends)))


def test_the_same_readings_and_seed_give_the_same_bytes(name):
    assert fitted(name, READINGS[:TRAINING]).to_bytes() == pump_bundle(name).to_bytes()


def test_a_loaded_bundle_behaves_as_the_fitted_one(name):
    data = pump_bundle(name).to_bytes()
    loaded = Bundle.from_bytes(data)
    assert loaded.to_bytes() == data
    assert without_ids(Monitor(loaded).update(TWO_SHIFTS)) == events_in_one_block(name)
    assert json.dumps(loaded.model.describe()) == json.dumps(pump_bundle(name).model.describe())


@pytest.mark.parametrize("sizes", [(1,), (7, 1, 300, 2, 1024)])
def test_events_do_not_depend_on_the_batching(name, sizes):
    monitor = Monitor(pump_bundle(name))
    events = [event for block in blocks(TWO_SHIFTS, sizes) for event in monitor.update(block)]
    assert len(changes(events)) == 2
    assert without_ids(events) == events_in_one_block(name)


def test_saving_and_restoring_in_mid_stream_changes_nothing(name):
    bundle = pump_bundle(name)
    monitor, events = Monitor(bundle), []
    for block in blocks(TWO_SHIFTS, (503, 11)):
        events += monitor.update(block)
        monitor = Monitor.resume(bundle, monitor.save())
    assert without_ids(events) == events_in_one_block(name)


def test_five_shifts_are_each_reported_and_relearned(name):
    events = Monitor(pump_bundle(name), first_index=TRAINING).update(STREAM)
    kinds = [event["event"] for event in events]
    assert [kind for kind in kinds if kind != "recovered"] == ["change", "relearned"] * 5
    assert kinds.count("recovered") == 2  # The last two shifts undo the first two.
    for number, event in enumerate(changes(events)):
        start = (number + 1) * APART
        assert start <= event["index"] < start + APART
        assert event["channels"][0]["name"] == f"x{number % 3}"
        if event["index"] - start < 1000:  # Further back than the Monitor keeps, it cannot tell.
            assert abs(event["onset_index"] - start) <= 5


def bytes_held_by(root):
    """All that can be reached from an object, short of code."""
    seen, waiting = {}, [root]
    while waiting:
        one = waiting.pop()
        if id(one) not in seen and not callable(one):
            seen[id(one)] = one
            waiting += [one.base] if isinstance(one, np.ndarray) else gc.get_referents(one)
    return sum(map(sys.getsizeof, seen.values()))


def test_memory_does_not_grow_with_the_stream(name):
    quiet = PUMP.generate(np.random.default_rng(1), 25_000, None)
    monitor, sizes = Monitor(pump_bundle(name)), []
    for part in np.split(quiet, [5000]):
        monitor.update(part)
        sizes.append((bytes_held_by(monitor), len(monitor.save())))
    held, saved = np.diff(sizes, axis=0)[0]
    assert held < 2000
    assert saved < 100
    assert 20_000 < sizes[-1][0] < 250_000


def test_400_readings_of_8_channels_make_a_small_bundle_that_works(name):
    values = np.random.default_rng(2).normal(size=(2400, 8)) * np.logspace(-4, 6, 8)
    bundle = fitted(name, values[:400])
    values[500:, :4] += 4 * values[:, :4].std(axis=0)
    assert len(bundle.to_bytes()) <= 64_000
    assert changes(Monitor(bundle, first_index=400).update(values[400:]))[0]["index"] >= 500


@pytest.mark.parametrize("others", [0, 2])
def test_a_constant_channel_is_watched_for_leaving_its_value(name, others):
    values = np.random.default_rng(3).normal(size=(3000, 1 + others))
    values[:, 0] = np.where(np.arange(3000) < 1500, 0.1, 0.2)
    events = Monitor(fitted(name, values[:500]), first_index=500).update(values[500:])
    (change,) = changes(events)
    assert 1500 <= change["index"] < 1550
    assert change["channels"][0]["name"] == "x0"
    assert events[-1]["event"] == "relearned"


def test_coarse_readings_that_are_mostly_equal_work(name):
    values = np.random.default_rng(4).normal(20, 0.35, size=(5000, 1))
    values[3000:] += 1
    values = values.round()
    events = Monitor(fitted(name, values[:2000]), first_index=2000).update(values[2000:])
    assert changes(events)[0]["index"] >= 3000


@pytest.mark.parametrize("size", [1, 1000])
def test_huge_readings_are_a_change_and_break_nothing(name, size):
    bundle, values = pump_bundle(name), STREAM[:2400].copy()
    values[200:] = np.random.default_rng(5).choice([1e30, 9e29, 8e29], values[200:].shape)
    monitor = Monitor(bundle)
    events = [event for block in blocks(values, (size,)) for event in monitor.update(block)]
    assert changes(events)[0]["index"] >= 200
    json.dumps(events, allow_nan=False)
    Monitor.resume(bundle, monitor.save())


def test_one_wild_training_reading_does_not_blind_it(name):
    training = READINGS[:TRAINING].copy()
    training[700] = 1e30
    bundle = Bundle.from_bytes(fitted(name, training).to_bytes())
    assert changes(Monitor(bundle).update(STREAM[:APART]))[0]["index"] >= APART - TRAINING


def test_an_unknown_setting_is_refused(name):
    with pytest.raises(InputError, match="colour"):
        fitted(name, READINGS[:TRAINING], settings={"colour": "blue"})

"""A channel that leaves what has ever been normal for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.detectors.auto.ranges import RangeFamily, ends_of
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from tests.support.site import names, told
from tests.support.streams import START_S, autoregressive, only

DAY = 288
SEEDS = pytest.mark.parametrize("seed", range(3))


def room(seed, days):
    """A temperature that wanders within bounds, every five minutes."""
    wander = autoregressive(np.random.default_rng(seed), days * DAY, 0.99)
    return 20 + 2 * np.tanh(wander / 7), START_S + 300.0 * np.arange(days * DAY)


def events_of(values, times):
    bundle = fit_bundle(values[: 10 * DAY], ["t"], times[: 10 * DAY])
    return Monitor(bundle, first_index=10 * DAY).update(values[10 * DAY :], times[10 * DAY :])


def hill(size, start, height, days):
    return height * np.clip(1 - abs(np.arange(size) - start - days * DAY) / (days * DAY), 0, 1)


@SEEDS
@pytest.mark.parametrize("height", [8, -8])
def test_a_slow_way_out_is_told_soon_after_the_edge_and_closes_inside(seed, height):
    values, times = room(seed, 20)
    values += hill(len(values), 12 * DAY, height, 2)
    events = events_of(values, times)
    first = told(events)[0]
    (channel,) = first["channels"]
    assert channel["kind"] == "level" and 2 < abs(channel["after"] - 20) < 3.8
    assert ("highest" if height > 0 else "lowest") in first["message"]
    # On its way back, noise may take it over the edge once more.
    ends = [event["related_id"] for event in only("recovered", events)]
    assert ends[0] == first["id"] and len(ends) <= 2
    assert set(ends) == {event["incident_id"] for event in told(events)}


@SEEDS
def test_a_fault_does_not_widen_the_range(seed):
    values, times = room(seed, 30)
    values += hill(len(values), 12 * DAY, 9, 2) + hill(len(values), 22 * DAY, 9, 2)
    events = told(events_of(values, times))
    first, second = (next(e for e in events if e["index"] > day * DAY) for day in (12, 22))
    first, second = first["channels"][0]["after"], second["channels"][0]["after"]
    assert second == pytest.approx(first, abs=0.4)


@SEEDS
def test_a_season_widens_the_range(seed):
    values, times = room(seed, 100)
    values[10 * DAY :] += np.linspace(0, 4, 90 * DAY)
    assert values.max() > 25 and len(told(events_of(values, times))) <= 2


def test_a_burst_in_the_recording_does_not_hide_a_step_of_half_the_range():
    values, times = room(0, 14)
    rng = np.random.default_rng(0)
    for start in rng.integers(0, 9 * DAY, 12):
        values[start : start + 20] += np.hanning(20) * rng.normal(2.5, 0.4, 20)
    values[12 * DAY :] -= np.ptp(values[: 10 * DAY]) / 2
    assert 12 * DAY <= told(events_of(values, times))[0]["index"] < 12 * DAY + 8


@given(st.integers(0, 2**32 - 1), st.integers(1, 40))
def test_the_ends_are_those_of_a_plain_loop_however_the_readings_are_cut(seed, size):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(2, 120)).cumsum(axis=1).round()
    values[:, :3] = values[:, :1]  # A level that holds, so that the first ends do not cross.
    values[:, 10:][rng.random((2, 110)) < 0.2] = np.nan
    test = RangeFamily(ends_of(values[:, :10]), 9.0, 100.0, np.full(2, 1e9)).start()
    for start in range(0, 120, size):
        block = values[:, start : start + size]
        assert test.update(block, np.full(block.shape[1], START_S)) is None
    for channel, column in enumerate(values):
        kept = column[~np.isnan(column)].tolist()
        threes = [kept[at : at + 3] for at in range(len(kept) - 2)]
        assert test.state.seen[-1, :, channel].tolist() == [
            -min(map(max, threes)),
            max(map(min, threes)),
        ]


def test_an_excursion_that_comes_every_day_is_told_every_day():
    values, times = room(0, 20)
    for day in range(11, 19):
        excursion = hill(len(values), day * DAY, 1, 0.25)
        values += excursion * (23.8 - values)
    days = [event["index"] // DAY for event in told(events_of(values, times))]
    assert days == list(range(11, 19))


def test_rooms_that_wander_out_of_range_hide_no_step_elsewhere():
    values, times = np.column_stack([room(seed, 14)[0] for seed in range(4)]), room(0, 14)[1]
    values[:, 3] += 3 * np.sin(np.arange(len(times)) / 300) - 0.8 * values[:, 3]
    for channel in range(3):
        values[:, channel] += hill(len(times), 11 * DAY + 40 * channel, 8, 2)
    values[11 * DAY + 300 :, 3] += 2
    bundle = fit_bundle(values[: 10 * DAY], ["a", "b", "c", "flow"], times[: 10 * DAY])
    events = Monitor(bundle).update(values[10 * DAY :], times[10 * DAY :])
    assert [event["onset_index"] for event in told(events) if "flow" in names(event)] == [DAY + 300]

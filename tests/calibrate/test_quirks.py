"""Error codes, other decimals and summer time are no change."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import calibrate
from edge_agent import Monitor

COUNT = np.arange(6000)
TIMES = 1772359200 + 300.0 * COUNT
NOISE, MORE_NOISE = np.random.default_rng(0).normal(0, 1, (2, 6000))
FITTED, STEP_AT = 2000, 5900


def fitted(columns, times=TIMES, **flags):
    with warnings.catch_warnings(record=True, action="always") as caught:
        first = {name: one[:FITTED] for name, one in {"time": times, **columns}.items()}
        return calibrate.fit(first, **flags), "\n".join(str(one.message) for one in caught)


def notified(bundle, *columns):
    events = Monitor(bundle).update(np.column_stack(columns)[FITTED:], TIMES[FITTED:])
    return [one | {"row": one["index"] + FITTED} for one in events if one["severity"] != "info"]


def with_codes(values, start):
    values = values.copy()
    for at in range(start, STEP_AT - 9, 290):
        values[at : at + 4] = (85, -127, 6553.5)[at % 3]
    return values


@pytest.mark.parametrize("start", [0, FITTED + 100], ids=["recorded", "later"])
def test_error_codes_are_no_values_but_the_same_number_may_be_another_channels(start):
    probe = with_codes(np.round(4 + NOISE / 7 + 2 * (COUNT >= STEP_AT), 2), start)
    humidity = np.round(84 + MORE_NOISE)
    bundle, notes = fitted({"probe": probe, "humidity": humidity})
    assert ("--missing -127,85,6553.5" in notes) == (start == 0) and "'humidity' reads" not in notes
    assert bundle.normal.mean == pytest.approx([4, 84], abs=0.1)
    (first, *_) = notified(bundle, probe, humidity)
    assert first["row"] >= STEP_AT and first["channels"][0]["after"] == pytest.approx(6, abs=0.3)


def test_a_limit_sees_error_codes_and_a_plain_level_has_none():
    probe = with_codes(4 + NOISE / 7, FITTED + 100)
    for flags in ({"limits": ["probe>80"]}, {"kinds": {"probe": "level"}}):
        assert notified(fitted({"probe": probe}, **flags)[0], probe)[0]["row"] < STEP_AT - 2000


def test_a_probe_that_keeps_to_its_code_is_silent():
    probe = np.where(COUNT < 3000, 4 + NOISE / 7, -127)
    assert [one["event"] for one in notified(fitted({"probe": probe})[0], probe)][:1] == ["silent"]


def test_a_further_decimal_is_no_change_and_more_noise_still_is():
    moves = np.random.default_rng(1).normal(0, 0.03, 6000)
    values = 20.3 + np.convolve(moves, 0.98 ** np.arange(300))[:6000]
    values += (COUNT >= STEP_AT) * MORE_NOISE / 2
    values = np.where(COUNT < 3000, values.round(1), values.round(2))
    bundle, _ = fitted({"room": values})
    assert notified(bundle, values)[0]["row"] >= STEP_AT
    assert notified(replace(bundle, decimal_steps=()), values)[0]["row"] < STEP_AT


def test_a_daily_cycle_in_local_times_asks_for_their_zone():
    room = {"room": 20 + 2 * np.sin(TIMES / 86400 * 2 * np.pi) + NOISE / 9}
    local = np.array([f"{one}+01:00" for one in TIMES.astype("datetime64[s]")])
    assert "--timezone" in fitted(room, local)[1]
    assert "--timezone" not in fitted(room, local, timezone="Europe/Rome")[1] + fitted(room)[1]


def test_a_dead_gauge_costs_only_itself():
    bundle, notes = fitted({"gauge": 0 * NOISE - 1.18e42, "flow": NOISE})
    assert bundle.channels == ("flow",) and "'gauge': it holds no value" in notes


@pytest.mark.parametrize("code", [-273.15, -459.67])
def test_absolute_zero_is_an_error_code(code):
    probe = np.where(COUNT % 300 == 99, code, 4 + NOISE / 7)
    bundle, _ = fitted({"probe": probe})
    assert bundle.normal.mean == pytest.approx([4], abs=0.1) and not notified(bundle, probe)


@pytest.mark.parametrize(("normal", "fault"), [(45, 85), (98, 85), (120, 185), (120, 255)])
def test_a_lasting_fault_at_an_everyday_number_is_a_change_in_any_batches(normal, fault):
    values = np.where(COUNT < 2200, np.round(normal + NOISE), fault)
    values[2100:2104] = values[2110:2118] = 85
    bundle, _ = fitted({"x": values})
    (first, *_) = notified(bundle, values)
    assert first["event"] == "change" and 2200 <= first["row"] < 2215
    assert first["channels"][0]["after"] == pytest.approx(fault, abs=1)
    monitor, rows = Monitor(bundle), (slice(at, at + 1) for at in range(FITTED, 2215))
    singly = [one for at in rows for one in monitor.update(values[at, None], TIMES[at])]
    assert [one["index"] for one in singly if one["severity"] != "info"] == [first["index"]]


@pytest.mark.parametrize(("decimals", "length", "value"), [(0, 2, 85), (0, 2, 255), (2, 20, 85)])
def test_an_everyday_number_is_learned_if_it_lasts_or_all_values_are_whole(decimals, length, value):
    values = np.where(length > COUNT % 500, value, np.round(45 + NOISE, decimals))
    bundle, notes = fitted({"x": values})
    assert "error codes" not in notes
    assert bundle.normal.mean == pytest.approx([values[:FITTED].mean()], abs=0.01)

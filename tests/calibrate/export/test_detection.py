"""The exported C tells what Python tells, and watches on afterwards."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.budget import Budget
from edge_agent.fitting import fit_bundle
from edge_agent.limits import parse_limits
from edge_agent.monitor import Monitor
from tests.support.exported import alarms_in, python_alarms
from tests.support.streams import START_S, autoregressive, fit

EXPORTED = pytest.mark.parametrize("detector", ["auto", "lsdd-inc", "ici"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def findings(compiler):
    """Of the readings after the recorded ones, once the first alarm has agreed with Python's."""

    def findings(values, recorded, period_s=60.0, **options):
        values = values.reshape(len(values), -1)
        times = START_S + period_s * np.arange(len(values))
        names = [f"c{at}" for at in range(values.shape[1])]
        bundle = fit_bundle(values[:recorded], names, times[:recorded], **options)
        found = compiler.build(bundle).run(values[recorded:], times[recorded:])
        assert alarms_in(found)[0] == python_alarms(bundle, values[recorded:], times[recorded:])[0]
        return [one | {"index": one["index"] + recorded} for one in found]

    return findings


def check(finding, kind, channel, before, after, within):
    assert (finding["kind"], finding["channel"]) == (kind, channel)
    assert [finding["before"], finding["after"]] == pytest.approx([before, after], abs=within)


@EXPORTED
def test_a_step_is_told_once_and_the_next_one_is_measured_from_the_new_level(
    findings, rng, detector
):
    values = rng.normal(size=(12_000, 3)) + np.array([20, 1000, -5])
    values[4000:, 1] += 6
    values[9000:, 1] += 8
    first, second = findings(values, 3000, detector=detector, false_alarms=Budget(10**7))
    check(first, "level", 1, 1000, 1006, within=2.5)
    check(second, "level", 1, 1006, 1014, within=2.5)
    assert 4000 < first["index"] < 4200 and 9000 < second["index"] < 9200


@pytest.mark.parametrize(("kind", "before", "after"), [("spread", 1, 1.7), ("relation", 0.9, 0.3)])
def test_a_change_that_leaves_the_level_has_its_own_kind(findings, rng, kind, before, after):
    # The alarm comes before the averages have reached the true spread of 2, or correlation of 0.
    told = []
    for _ in range(8):
        values = rng.normal(size=(4400, 4))
        if kind == "spread":
            values[4000:, 2] *= 2
        else:
            values[:4000, 2] = 0.9 * values[:4000, 1] + 0.436 * values[:4000, 2]
        told.append(findings(values, 3000, false_alarms=Budget(10**6))[0])
    assert all(2 in (one["channel"], one["partner"]) for one in told)
    sides = [(one["before"], one["after"]) for one in told if one["kind"] == kind]
    assert len(sides) >= 6 and np.median(sides, axis=0) == pytest.approx([before, after], abs=0.35)


@pytest.mark.parametrize("lasts", [20, 90, 100])
def test_a_step_that_ends_while_it_is_relearned_leaves_no_further_alarm(findings, rng, lasts):
    values = rng.normal(size=5000)
    values[3100 : 3100 + lasts] += 12
    assert len(findings(values, 3000)) == 1


def test_a_daily_cycle_follows_the_wall_clock_through_summer_time(findings, rng):
    times = START_S + 600.0 * np.arange(144 * 100)  # Rome's clocks go forward on the 88th day.
    hours = (times + 3600 * (1 + (times >= 1_774_746_000))) / 3600
    values = 20 + 5 * np.sin(2 * np.pi * hours / 24) + rng.normal(size=len(times)) / 10
    values[-200:] += 1
    (found,) = findings(values, 144 * 8, 600.0, timezone="Europe/Rome")
    assert found["index"] > len(values) - 200
    assert found["after"] - found["before"] == pytest.approx(1, abs=0.3)


def test_a_channel_off_its_load_is_told_with_the_value_expected(findings, rng):
    speed = np.repeat(rng.uniform(0.6, 1, 100), rng.integers(100, 300, 100))[:12_000]
    values = np.column_stack([1500 * speed, 8 * speed**2]) + rng.normal(size=(12_000, 2)) * [
        1,
        0.05,
    ]
    values[9000:, 1] -= 0.5
    (found,) = findings(values, 8000)
    expected = 8 * speed[found["index"]] ** 2
    check(found, "load", 1, expected, expected - 0.5, within=0.1)
    assert found["partner"] == 0


def test_a_slow_way_out_of_the_range_is_told(findings, rng):
    values = 20 + 2 * np.tanh(autoregressive(rng, 4000, 0.99) / 7)
    values[3400:] += np.linspace(0, 6, 600)
    check(findings(values, 2880, 300.0)[0], "level", 0, 22, 23.1, within=0.3)


@pytest.mark.parametrize(
    ("phases", "kind"), [([3000], "pause"), ([40, 900], "run"), ([13, 7] * 80, "pause")]
)
def test_a_machine_that_hangs_or_hurries_is_told(findings, rng, phases, kind):
    usual = rng.lognormal(np.log([40, 20]), 0.08, (150, 2)).round().astype(int).ravel()
    lengths = np.r_[usual, phases]
    on = np.repeat(np.arange(len(lengths)) % 2, lengths)
    found = findings(on * rng.normal(80, 1.5, len(on)), 6000)
    assert found[0]["kind"] == kind and found[0]["index"] > usual.sum() and len(found) <= 2
    assert (found[0]["after"] > found[0]["before"]) == (len(phases) < 3)


def test_a_weak_regime_is_told_once_however_often_it_comes_back(findings, rng):
    on = np.arange(12_000) // 150 % 2
    values = on * np.where(np.arange(12_000) < 6000, 50, 44) + rng.normal(size=12_000)
    (found,) = findings(values, 4000)
    check(found, "level", 0, 50, 44, within=1.5)


@EXPORTED
def test_what_is_no_number_is_a_missing_value(compiler, rng, detector):
    values = rng.normal(size=(6000, 2))
    values[5000:, 0] += 4
    bundle = replace(fit(values[:3000], detector=detector), missing=(-127.0,))
    built, holes = compiler.build(bundle), rng.random(values.shape) < 0.1
    expected = built.run(np.where(holes, np.nan, values)[3000:])
    assert [one["channel"] for one in expected] == [0] and expected[0]["index"] > 2000
    assert alarms_in(expected) == python_alarms(
        bundle, np.where(holes, np.nan, values)[3000:], None
    )
    for filler in (np.inf, -np.inf, 3e38, -127):
        assert built.run(np.where(holes, filler, values)[3000:]) == expected


@EXPORTED
def test_a_constant_channel_that_moves_is_told_once(compiler, rng, detector):
    values = np.column_stack([rng.normal(size=7000), np.full(7000, 0.1)])
    values[4000:, 1] = 0.3
    found = compiler.build(fit(values[:3000], detector=detector)).run(values[3000:])
    (change,) = [one for one in found if one["kind"] != "stuck"]
    check(change, "level", 1, 0.1, 0.3, within=0.01)


def test_limits_and_a_frozen_sensor_are_told_where_python_tells_them(compiler, rng):
    values, times = rng.normal(size=(4000, 2)), START_S + 60.0 * np.arange(4000)
    values[3100:3200, 0] += 12
    values[3105, 0] = 0  # A glitch does not start the time afresh.
    values[3500:3600, 0] += 12
    values[3700:, 1] = 0.25
    limits = parse_limits(["c0>6 for 10m", "c0<=-50"])
    bundle = replace(fit(values[:3000], times[:3000]), limits=limits)
    events = Monitor(bundle).update(values[3000:], times[3000:])
    told = [
        (one["index"], one["channels"][0]["kind"])
        for one in events
        if one["event"] in ("change", "stuck")
    ]
    found = [
        (one["index"], one["kind"])
        for one in compiler.build(bundle).run(values[3000:], times[3000:])
    ]
    for side in (told, found):
        assert [one for one in side if one[1] in ("limit", "stuck")] == [
            (110, "limit"),
            (510, "limit"),
            (730, "stuck"),
        ]


def test_more_limits_than_a_report_holds_are_all_told(compiler, rng):
    limits = parse_limits([f"c0>{at}" for at in range(10, 20)])
    bundle = replace(fit(rng.normal(size=1000)), limits=limits)
    found = compiler.build(bundle).run(30 + rng.normal(size=10))
    assert [one["before"] for one in found if one["kind"] == "limit"] == list(range(10, 20))


def test_streams_run_side_by_side_and_a_copied_state_goes_on(compiler, rng):
    values = rng.normal(size=(4000, 2))
    values[3600:, 1] += 5
    built = compiler.build(fit(values[:3000]))
    whole, first, other, resumed = built.run(values[3000:]), *(built.start() for _ in range(3))
    first.update(values[3000:3599])
    other.update(50 + rng.normal(size=(500, 2)))
    resumed.state, resumed.readings = first.state.copy(), first.readings
    first.state[:] = -1
    assert len(whole) == 1 and resumed.update(values[3599:]) == whole


@pytest.mark.parametrize(("detector", "readings"), [("auto", 2e6), ("lsdd-inc", 2e5), ("ici", 2e6)])
def test_single_precision_keeps_the_budget(compiler, rng, detector, readings):
    values = 1000 + rng.normal(size=(int(readings), 2))
    built = compiler.build(fit(values[:5000], every=20_000, detector=detector))
    assert 0 < len(alarms_in(built.run(values[5000:]))) <= 2 * readings / 20_000

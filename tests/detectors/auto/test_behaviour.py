"""What an operator sees of `auto`: the alerts that come, and those that do not."""

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.monitor import Monitor
from tests.support.site import told
from tests.support.streams import START_S, autoregressive, fit, only, watch

SEEDS = pytest.mark.parametrize("seed", range(3))


def changes(values, recorded, times=None, **options):
    return only("change", watch(values, recorded, times, **options))


def machine(rng, length, ramp=1):
    dwells = rng.integers(80, 400, length // 80)
    running = np.repeat(np.arange(len(dwells)) % 2, dwells)[:length].astype(float)
    return np.convolve(running, np.ones(ramp) / ramp)[:length]


@SEEDS
def test_a_step_is_told_once_in_the_sensors_units(seed):
    values = np.random.default_rng(seed).normal(size=(5000, 4)) * [1, 0.5, 9, 1] + [0, 32, 7, 0]
    values[4000:, 1] -= 3
    change, relearned = watch(values, 3000)
    (channel,) = change["channels"]
    assert (channel["name"], channel["kind"]) == ("c1", "level")
    assert channel["before"] == pytest.approx(32, abs=0.15)
    assert channel["after"] == pytest.approx(29, abs=0.8)
    assert change["message"].startswith("c1 fell from 3")
    assert change["onset_index"] == 4000 and change["index"] < 4012
    assert (relearned["event"], relearned["related_id"]) == ("relearned", change["id"])


@SEEDS
@pytest.mark.parametrize("memory", [0, 0.95])
@pytest.mark.parametrize("factor", [3, 1 / 4])
def test_a_change_of_noise_is_a_spread(seed, memory, factor):
    values = autoregressive(np.random.default_rng(seed), 6000, memory)
    values[4000:] = values[3999] * memory + (values[4000:] - values[3999] * memory) * factor
    (change,) = changes(values, 3000)
    channel = change["channels"][0]
    assert 4000 <= change["index"] < 4200
    if channel["kind"] != "level" or factor < 1:  # The first large values may be alike by chance.
        assert channel["kind"] == "spread"
        assert (channel["after"] > channel["before"]) == (factor > 1)


@SEEDS
def test_a_broken_correlation_names_both_channels(seed):
    values = np.random.default_rng(seed).normal(size=(5000, 3))
    values[:4000, 2] = 0.9 * values[:4000, 0] + 0.436 * values[:4000, 2]
    (change,) = changes(values, 3000)
    channel = change["channels"][0]
    assert channel["kind"] == "relation" and {channel["name"], channel["with"]} == {"c0", "c2"}
    assert channel["before"] == pytest.approx(0.9, abs=0.05) and channel["after"] < 0.6


@SEEDS
def test_a_new_shape_with_the_same_mean_and_spread_is_caught(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=5000)
    values[4000:] = rng.choice([-0.98, 0.98], 1000) + rng.normal(0, 0.2, 1000)
    (change,) = changes(values, 3000)
    assert change["channels"][0]["kind"] == "shape" and 4000 < change["index"] < 4300


@pytest.mark.parametrize("memory", [0, 0.9, 1])
@pytest.mark.parametrize("size", [12, -1000, 1e30])
def test_lone_spikes_raise_nothing(memory, size):
    values = autoregressive(np.random.default_rng(1), 9000, memory)
    values[3500::701] += size
    assert watch(values, 3000) == []


def test_one_glitch_of_a_thermometer_is_nothing_and_many_are_a_fault():
    values = np.round(np.random.default_rng(0).normal(21, 0.1, 6000) * 16) / 16
    values[3500] = values[5000::7] = 80
    (change,) = changes(values, 3000)
    assert 5000 < change["index"] < 5200


@SEEDS
@pytest.mark.parametrize("memory", [0, 0.9])
def test_a_drift_too_slow_for_any_span_is_not_absorbed(seed, memory):
    values = autoregressive(np.random.default_rng(seed), 105_000, memory)
    values[5000:] += np.linspace(0, 6 * values.std(), 100_000)
    found = told(changes(values, 5000))
    # With memory, its peaks leave the range and are over again for weeks. These are 69 days.
    assert 1 <= len(found) <= (45 if memory else 5)
    channel = found[0]["channels"][0]
    assert channel["kind"] == "level" and channel["after"] > channel["before"]


@SEEDS
def test_a_ramp_that_moves_several_channels_is_one_incident_told_again_only_as_critical(seed):
    values = np.random.default_rng(seed).normal(size=(5000, 3))
    values[4000:] += np.minimum(np.arange(1000) / 60, 1)[:, None] * [20, 6, 2]
    found = changes(values, 3000)
    assert found[0]["channels"][0]["name"] == "c0"
    assert {change["incident_id"] for change in found} == {found[0]["id"]}
    assert [change["severity"] for change in told(found)] in (["warning"], ["warning", "critical"])


@SEEDS
def test_other_channels_are_watched_while_one_is_relearned(seed):
    values = np.random.default_rng(seed).normal(size=(5000, 2))
    values[4000:, 0] += 8
    values[4050:, 1] += 8
    first, second = changes(values, 3000)
    assert (first["onset_index"], second["onset_index"]) == (4000, 4050)
    assert [channel["name"] for channel in second["channels"]] == ["c1"]


@SEEDS
@pytest.mark.parametrize("ramp", [1, 8])
def test_recorded_regimes_are_normal_and_a_weak_pump_is_told_once(seed, ramp):
    rng = np.random.default_rng(seed)
    running = machine(rng, 20_000, ramp)
    fault = 12_000 + int(np.argmax(np.diff(running[12_000:]) > 0)) + 50
    flow = np.where(np.arange(20_000) < fault, 40, 30) * running + rng.normal(size=20_000)
    current = 5 * running + rng.normal(size=20_000) * (0.02 + 0.2 * running)
    (change,) = changes(np.column_stack([flow, current]), 5000)
    channel = change["channels"][0]
    assert fault <= change["index"] < fault + 30 and channel["name"] == "c0"
    assert (channel["before"], channel["after"]) == pytest.approx((40, 30), abs=2.5)


@SEEDS
def test_an_offset_in_every_regime_is_told_once(seed):
    rng = np.random.default_rng(seed)
    values = 30 * machine(rng, 15_000) + rng.normal(size=15_000)
    values[9000:] += 7
    (change,) = changes(values, 5000)
    assert 9000 <= change["index"] < 9020


def test_a_switch_that_reads_0_or_1_and_a_flow_of_exactly_0_are_normal():
    rng = np.random.default_rng(0)
    running = machine(rng, 30_000)
    running[20_000:25_000] = 0  # A holiday.
    assert watch(np.column_stack([running, running * rng.normal(30, 1, 30_000)]), 5000) == []


def office(days, rng, weekend=1.0):
    times = START_S + 300.0 * np.arange(days * 288)
    hour, weekday = times / 3600 % 24, (times // 86400 + 3) % 7
    busy = np.clip(np.sin((hour - 6) / 12 * np.pi), 0, 1) * np.where(weekday < 5, 1, weekend)
    return 18 + 5 * busy + rng.normal(0, 0.1, len(times)), times


@pytest.mark.parametrize(("days", "weekend"), [(7, 1.0), (28, 0.0)])
def test_a_cycle_is_normal_and_a_small_departure_from_it_is_not(days, weekend):
    values, times = office(days + 21, np.random.default_rng(0), weekend)
    at = (days + 15) * 288 + 100
    values[at:] += 0.6
    (change,) = changes(values, days * 288, times)
    channel = change["channels"][0]
    assert at <= change["index"] < at + 20
    assert channel["after"] - channel["before"] == pytest.approx(0.6, abs=0.2)


def test_a_cycle_follows_the_wall_clock_across_summer_time():
    values, times = office(120, np.random.default_rng(0))
    summer = times >= 1_774_746_000 + 3600  # 29 March 2026, 02:00 in Rome.
    assert changes(values, 14 * 288, times - 3600 - 3600 * summer, timezone="Europe/Rome") == []


@SEEDS
@pytest.mark.parametrize("memory", [0.99, 0.999])
def test_gaps_and_irregular_sampling_raise_no_change(seed, memory):
    rng = np.random.default_rng(seed)
    values = autoregressive(rng, 60_000, memory)
    kept = rng.random(60_000) < 0.7
    for start, length in zip(range(8000, 58_000, 5000), [6, 15, 50, 200, 3000] * 2, strict=True):
        kept[start : start + length] = False
    assert changes(values[kept], 4000, START_S + np.flatnonzero(kept)) == []


@SEEDS
def test_a_channel_that_comes_back_elsewhere_after_missing_raises_no_change(seed):
    values = np.random.default_rng(seed).normal(size=(8000, 2)).cumsum(axis=0)
    values[5000:5500, 0] = np.nan
    assert [event["event"] for event in watch(values, 3000)] == ["silent", "recovered"]


def test_a_steady_channel_that_shifts_during_a_gap_is_caught():
    values = np.random.default_rng(0).normal(size=5000)
    values[4000:] += 6
    (change,) = changes(values, 3000, START_S + np.arange(5000) + 900 * (np.arange(5000) >= 4000))
    assert change["onset_index"] == 4000


@SEEDS
def test_missing_values_leave_the_other_channels_watched(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(9000, 3))
    values[:, 2] += 2 * values[:, 1]
    values[4000:, 0] = np.nan
    values[5000:, 1][rng.random(4000) < 0.3] = np.nan
    values[8000:, 2] += 12
    (change,) = changes(values, 3000)
    assert change["channels"][0]["name"] == "c2" and change["onset_index"] == 8000


@SEEDS
def test_channels_that_arrive_in_turn_are_each_watched(seed):
    values = np.random.default_rng(seed).normal(size=(12_000, 3))
    values[9000:, 1] += 6
    values[7000, 1] = 500
    values[np.arange(12_000)[:, None] % 3 != np.arange(3)] = np.nan
    (change,) = changes(values, 6000)
    assert change["channels"][0]["name"] == "c1" and 9000 < change["index"] < 9060
    assert abs(change["onset_index"] - 9000) <= 8


@SEEDS
def test_a_frozen_channel_is_stuck_and_no_change(seed):
    values = np.random.default_rng(seed).normal(size=(6000, 2))
    values[4000:4500, 1] = values[3999, 1]
    stuck, recovered = watch(values, 3000)
    assert (stuck["event"], stuck["onset_index"]) == ("stuck", 3999)
    assert (recovered["index"], recovered["related_id"]) == (4500, stuck["id"])


def test_a_coarse_sensor_may_tip_to_its_next_value_but_not_leap():
    slow = np.round(20 + 0.8 * np.sin(np.arange(12_000) / 150))
    slow[10_000:] += 4
    (change,) = told(changes(slow, 4000))
    assert change["onset_index"] == 10_000


def test_a_constant_channel_is_not_named_when_another_moves():
    values = np.column_stack([np.random.default_rng(0).normal(size=6000), np.zeros(6000)])
    values[4000:, 0] += 1
    (change,) = changes(values, 3000)
    assert [channel["name"] for channel in change["channels"]] == ["c0"]


def test_a_constant_channel_is_watched_for_leaving_its_value():
    values = np.column_stack([np.random.default_rng(0).normal(size=6000), np.full(6000, 5.0)])
    values[4000:, 1] = 5.01
    change, relearned = watch(values, 3000)
    assert change["channels"] == [{"name": "c1", "kind": "level", "before": 5, "after": 5.01}]
    assert relearned["index"] == 4095


@SEEDS
@pytest.mark.parametrize("before", [0, 1])
def test_a_channel_that_starts_to_wander_is_soon_told_at_most_daily(seed, before):
    rng = np.random.default_rng(seed)
    values = np.r_[before * rng.normal(size=4000), autoregressive(rng, 10 * 1440, 0.995)]
    found = told(changes(values, 3000, START_S + 60.0 * np.arange(len(values))))
    later = [change for change in found if change["index"] > 4000 + 2 * 1440]
    assert 1 <= len(found) - len(later) <= 10 and len(later) <= 8


@SEEDS
def test_clear_steps_are_all_told_however_often_they_come(seed):
    rng = np.random.default_rng(seed)
    onsets = 3500 + rng.integers(110, 400, 40).cumsum()
    values = rng.normal(size=onsets[-1] + 200) + 10 * np.searchsorted(
        onsets, np.arange(onsets[-1] + 200), "right"
    )
    # One that makes the incident critical has a second event.
    assert {change["onset_index"] for change in changes(values, 3000)} == set(onsets.tolist())


def test_many_clear_steps_do_not_make_a_steady_channel_blind_across_gaps():
    rng = np.random.default_rng(0)
    monitor = Monitor(fit(rng.normal(size=3000), START_S + np.arange(3000), every=1e9))
    for step in range(200):
        monitor.update(rng.normal(10 * step, 1, 200), START_S + 5000 * step + np.arange(200))
    assert monitor.status()["changes"] == 199


def test_the_score_is_above_1_only_at_an_alert():
    values = np.random.default_rng(0).normal(size=(6000, 2))
    values[3500:, 0] += 9
    monitor = Monitor(fit(values[:3000]))
    for block in values[3000:].reshape(-1, 4, 2):
        alerts = only("change", monitor.update(block))
        assert (monitor.status()["score"] > 1) == bool(alerts)
    assert monitor.status()["changes"] == 1


def test_quiet_readings_narrow_the_bands_of_a_short_recording():
    values = autoregressive(np.random.default_rng(0), 30_000, 0.9)
    detector = fit(values[:300]).model.start()
    assert detector.update(values[300:, None], np.full(29_700, np.nan)) is None
    at_first, later = (
        model.describe()["smallest_step"][0] for model in (detector.model, detector.reference())
    )
    assert later < at_first * 0.7


@pytest.mark.parametrize(
    ("rows", "period_s", "expected"),
    [
        (400, 1, ["Record at least", "too short to show a daily cycle"]),
        (5000, 150, ["too short to show a weekly cycle"]),
        (5000, 600, []),
    ],
)
def test_fit_says_what_the_recording_is_too_short_for(rows, period_s, expected):
    warnings = []
    values = np.random.default_rng(0).normal(size=rows)
    fit(values, START_S + period_s * np.arange(rows), warn=warnings.append)
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))


def test_auto_has_no_settings():
    with pytest.raises(InputError, match="auto has no setting 'window'"):
        fit(np.arange(100.0), settings={"window": "5"})


def test_whole_degrees_that_step_by_two_are_a_level():
    values = np.random.default_rng(0).normal(21, 0.2, 5000)
    values[4000:] += 2
    (change,) = changes(values.round(), 3000)
    (channel,) = change["channels"]
    assert channel["kind"] == "level"
    assert (channel["before"], channel["after"]) == pytest.approx((21, 23), abs=0.2)

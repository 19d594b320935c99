"""The papers' detectors behind the whitening filter, and their watch for gross faults."""

import numpy as np
import pytest

from edge_agent.clock import on_wall_clock, zone
from edge_agent.detectors.prewhitening.model import Prewhitened
from edge_agent.monitor import Monitor
from tests.support.exported import alarms_in
from tests.support.streams import START_S, autoregressive, fit, only

RECORDED, LENGTH, PERIOD_S = 4032, 16_000, 300.0
ONSET = 1000  # Of the readings after the recorded ones.
TIMES = START_S + 70 * 86400 + PERIOD_S * np.arange(LENGTH)  # Rome's clocks go forward on day 17.
PAPERS = pytest.mark.parametrize("detector", ["lsdd-inc", "ici"])


def steady(rng):
    return 500 + autoregressive(rng, LENGTH, 0.9)


def daily(rng):
    return 20 + 15 * np.sin(2 * np.pi * TIMES / 86400) + autoregressive(rng, LENGTH, 0.5)


def wandering(rng):
    return 20 + 12 * np.tanh(autoregressive(rng, LENGTH, 0.997) / 12)


SIGNALS = pytest.mark.parametrize("signal", [steady, daily, wandering])


def case(*signals, **options):
    """A bundle, and the readings after its recording."""
    rng = np.random.default_rng(0)
    values = np.column_stack([signal(rng) for signal in signals])
    bundle = fit(values[:RECORDED], TIMES[:RECORDED], every=10**8, **options)
    whitening, facts = bundle.model.filter, bundle.model.describe()
    assert whitening.wanders.tolist() == [signal is wandering for signal in signals]
    assert facts["daily_cycle"] == [signal is daily for signal in signals]
    return bundle, values[RECORDED:]


@pytest.fixture
def findings(compiler):
    return lambda bundle, values: compiler.build(bundle).run(
        values, TIMES[RECORDED:][: len(values)]
    )


def python_changes(bundle, values):
    return only("change", Monitor(bundle).update(values, TIMES[RECORDED:][: len(values)]))


def test_the_innovations_are_pythons_at_every_reading(compiler):
    bundle, values = case(steady, daily, wandering, detector="ici", timezone="Europe/Rome")
    whitening, rng, times = bundle.model.filter, np.random.default_rng(1), TIMES[RECORDED:].copy()
    values += 60 * (rng.random(values.shape) < 0.005)  # Spikes.
    values[2000:3000] += 40  # A step that outlasts the filter's patience.
    values[5000:6000] -= np.linspace(0, 150, 1000)[:, None]  # A ramp out of the range.
    values[7000:] += 8
    times[7000:] += 86400  # An outage hides that step.
    values[rng.random(values.shape) < 0.02] = np.nan
    times[rng.random(len(times)) < 0.02] = np.nan
    values = values.astype(np.float32).astype(float)

    rows = ~np.isnan(values).any(axis=1) & ~np.isnan(times)
    wall = on_wall_clock(times[rows], zone(bundle.timezone))
    assert len(set(wall - times[rows])) == 2
    expected = np.full(values.shape, np.nan)
    expected[rows], _ = whitening.innovations(whitening.residuals(values[rows], wall), wall)
    found = compiler.build(bundle, "innovations.c").scores(values, times, 3)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@PAPERS
@SIGNALS
def test_a_step_is_told_with_pythons_reading_and_levels_and_so_is_the_next(
    findings, signal, detector
):
    bundle, healthy = case(steady, signal, detector=detector)
    values = healthy.copy()
    values[ONSET:, 1] += 30
    values[4 * ONSET :, 1] += 50
    first, second = findings(bundle, values[: 5 * ONSET])
    event = python_changes(bundle, values[: 2 * ONSET])[0]
    (told,) = event["channels"]
    assert (first["index"], first["kind"], first["channel"]) == (event["index"], "level", 1)
    assert [first["before"], first["after"]] == pytest.approx(
        [told["before"], told["after"]], abs=1
    )
    normal = healthy[second["index"], 1]
    assert 0 <= second["index"] - 4 * ONSET < 100 and second["channel"] == 1
    assert [second["before"], second["after"]] == pytest.approx([normal + 30, normal + 80], abs=7)


@PAPERS
@SIGNALS
def test_a_slow_ramp_is_told_where_python_tells_it(findings, signal, detector):
    bundle, values = case(signal, detector=detector)
    values[ONSET : 3 * ONSET, 0] += np.linspace(0, 80, 2 * ONSET)
    first = findings(bundle, values[: 3 * ONSET])[0]
    assert first["index"] == python_changes(bundle, values[: 3 * ONSET])[0]["index"] > ONSET
    assert first["before"] < first["after"] == pytest.approx(values[first["index"], 0], abs=6)


@PAPERS
@SIGNALS
@pytest.mark.parametrize("shape", ["step", "ramp"])
def test_the_same_fault_is_reported_every_time(findings, signal, shape, detector):
    bundle, values = case(signal, detector=detector)
    onsets = np.arange(200, len(values) - 400, 2200)
    for onset in onsets:
        values[onset : onset + 400, 0] += 80 * np.linspace(shape == "step", 1, 400)
    alarms = np.array(alarms_in(findings(bundle, values)))
    assert all(((onset <= alarms) & (alarms < onset + 400)).any() for onset in onsets)
    assert len(alarms) <= 3 * len(onsets)


@PAPERS
def test_a_channel_that_is_back_has_its_fitted_centre_again(findings, detector):
    bundle, values = case(steady, detector=detector)
    values[ONSET : 2 * ONSET] += 30
    values[4 * ONSET :] += 30
    first, back, again = findings(bundle, values)
    assert back["after"] < back["before"] and again["before"] == first["before"]


@PAPERS
def test_a_fault_that_ends_in_the_pause_does_not_widen_a_wandering_range(findings, detector):
    bundle, values = case(wandering, detector=detector)
    values[ONSET : ONSET + bundle.model.relearn_size // 2] += 60
    values[3 * ONSET :, 0] += np.minimum(np.arange(len(values) - 3 * ONSET) / 10, 50)
    first, second = alarms_in(findings(bundle, values[: 4 * ONSET]))[:2]
    assert first < 2 * ONSET < 3 * ONSET < second


def test_after_more_noise_the_test_and_the_gate_are_refitted(findings):
    """With the fitted gate, nearly every reading would then be rejected as a step."""
    bundle, values = case(steady, detector="lsdd-inc")
    values[ONSET:] = 500 + (values[ONSET:] - 500) * 20
    values[5 * ONSET :] = 500 + (values[5 * ONSET :] - 500) / 3
    first, second = findings(bundle, values)
    assert first["index"] < ONSET + 100 and 0 < second["index"] - 5 * ONSET < 200
    assert second["kind"] == "spread" and second["after"] < second["before"]
    assert second["before"] == pytest.approx(20, rel=0.2)


def test_a_refitted_test_whose_threshold_was_near_its_reach_is_not_blind(findings):
    bundle, values = case(wandering, detector="lsdd-inc")
    test = bundle.model.test
    assert test.threshold > 0.8 * test.reference @ test.reference
    values[ONSET:, 0] += 8 * np.random.default_rng(1).normal(size=len(values) - ONSET)
    values[3 * ONSET :] += 500
    first, *_, last = alarms_in(findings(bundle, values[: 4 * ONSET]))
    assert first < 2 * ONSET and 0 < last - 3 * ONSET < 50


@PAPERS
def test_min_change_is_about_the_level_and_not_the_innovations(findings, detector):
    """Of a step of 12, the innovations keep 1.2."""
    bundle, values = case(steady, detector=detector, min_change={"c0": 8})
    values[ONSET:] += 12 * np.minimum(np.arange(len(values) - ONSET) / 10, 1)[:, None]
    (found,) = findings(bundle, values)
    assert found["kind"] == "level" and found["after"] - found["before"] == pytest.approx(12, abs=4)
    assert not findings(case(steady, detector=detector, min_change={"c0": 20})[0], values)


@PAPERS
def test_small_steps_are_told_once_they_add_up_to_min_change(findings, detector):
    bundle, values = case(steady, detector=detector, min_change={"c0": 50})
    for step in (1, 2, 3):
        values[step * ONSET :] += 20
    (found,) = findings(bundle, values)
    assert found["index"] > 3 * ONSET
    assert [found["before"], found["after"]] == pytest.approx([500, 560], abs=7)


@PAPERS
def test_a_context_channel_gives_no_finding(findings, detector):
    bundle, values = case(steady, wandering, detector=detector, context=["c1"])
    values[ONSET:, 1] += 100
    values[4 * ONSET :, 0] += 30
    (found,) = findings(bundle, values)
    assert found["channel"] == 0 and found["index"] >= 4 * ONSET


@PAPERS
def test_a_constant_channel_that_moves_is_told_in_its_units(findings, detector):
    bundle, values = case(steady, lambda rng: np.full(LENGTH, 0.1), detector=detector)
    values[ONSET:, 1] = 0.3
    values[4 * ONSET :, 1] = 0.7
    changes = [one for one in findings(bundle, values) if one["kind"] != "stuck"]
    sides = [side for one in changes for side in (one["before"], one["after"])]
    assert sides == pytest.approx([0.1, 0.3, 0.3, 0.7])


@PAPERS
@pytest.mark.parametrize("prewhitened", [True, False])
def test_a_gross_fault_during_a_relearning_is_told_where_python_tells_it(
    findings, detector, prewhitened
):
    rng = np.random.default_rng(0)
    values = np.column_stack([autoregressive(rng, 6000, 0.9 * prewhitened) for _ in range(2)])
    values[RECORDED + ONSET :, 0] += 40
    values[RECORDED + ONSET + 70 : RECORDED + ONSET + 74, 1] += 90  # Too short.
    values[RECORDED + ONSET + 100 :, 1] += 90
    recording, watched = (values[:RECORDED], TIMES[:RECORDED]), values[RECORDED:]
    bundle = fit(*recording, every=10**8, detector=detector)
    assert isinstance(bundle.model, Prewhitened) == prewhitened
    found = findings(bundle, watched)
    assert alarms_in(found) == [one["index"] for one in python_changes(bundle, watched)]
    assert (found[1]["index"], found[1]["channel"]) == (ONSET + 104, 1)
    assert [found[1]["before"], found[1]["after"]] == pytest.approx([0, 90], abs=6)

    if not prewhitened:  # The papers themselves test nothing then.
        exact = fit(*recording, every=10**8, detector=detector, settings={"prewhiten": "none"})
        assert ONSET + 104 not in alarms_in(findings(exact, watched))


@PAPERS
@pytest.mark.parametrize("memory", [0.9, 0.5])
def test_the_budget_holds_on_autocorrelated_readings(compiler, detector, memory):
    values = 1000 + autoregressive(np.random.default_rng(0), 405_000, memory)
    built = compiler.build(fit(values[:5000], every=10_000, detector=detector))
    assert 0 < len(alarms_in(built.run(values[5000:]))) <= 2 * 40


@PAPERS
@pytest.mark.parametrize("lacking", [0, 1])
def test_missing_values_hide_no_gross_fault(findings, detector, lacking):
    values = np.random.default_rng(0).normal(size=(6000, 2))
    values[RECORDED + ONSET :, 0] += 40
    values[RECORDED + ONSET + 100 :, 1] += 90
    values[RECORDED + ONSET + 100 :: 3, lacking] = np.nan
    bundle = fit(values[:RECORDED], TIMES[:RECORDED], every=10**8, detector=detector)
    found = findings(bundle, watched := values[RECORDED:])
    assert alarms_in(found)[:2] == [one["index"] for one in python_changes(bundle, watched)][:2]
    assert found[1]["channel"] == 1 and found[1]["index"] < ONSET + 110

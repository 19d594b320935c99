"""A fault does not teach the C to miss the next one."""

import numpy as np
import pytest

from tests.support.exported import alarms_in
from tests.support.streams import START_S, autoregressive, fit

RECORDED, REPEATS, EVERY, LASTS = 6000, 12, 2000, 400
LENGTH = RECORDED + REPEATS * EVERY
ONSETS = np.arange(REPEATS) * EVERY + 200


def steady(rng):
    return rng.normal(size=LENGTH)


def wandering(rng):
    return 20 + 2 * np.tanh(autoregressive(rng, LENGTH, 0.99) / 7)


def on_and_off(rng):
    return 50.0 * (np.arange(LENGTH) // 70 % 2) + rng.normal(size=LENGTH)


SHAPES = {
    "step": np.ones(LASTS),
    "ramp": np.linspace(0, 1, LASTS),
    "ramp and back": np.interp(np.arange(LASTS), [0, LASTS / 2, LASTS], [0, 1, 0]),
}


def alarms_of(compiler, values, **options):
    times = START_S + 300.0 * np.arange(len(values))
    built = compiler.build(fit(values[:RECORDED], times[:RECORDED], every=10**7, **options))
    return np.array(alarms_in(built.run(values[RECORDED:], times[RECORDED:])))


def delays(alarms, onsets):
    return np.array([np.min(alarms[alarms >= one] - one, initial=LENGTH) for one in onsets])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("signal", [steady, wandering, on_and_off])
def test_the_same_gross_fault_is_reported_every_time(compiler, signal, shape):
    values = signal(np.random.default_rng(0))
    fault = 2 * np.ptp(values[:RECORDED]) * SHAPES[shape]
    for onset in RECORDED + ONSETS:
        values[onset : onset + LASTS] += fault
    alarms = alarms_of(compiler, values)
    assert delays(alarms, ONSETS).max() < (8 if shape == "step" else LASTS)
    # Once it is back, it is quiet again.
    assert not ((alarms - ONSETS[0]) % EVERY > EVERY * 3 / 4).any()


@pytest.mark.parametrize("shape", ["step", "ramp"])
@pytest.mark.parametrize("detector", ["lsdd-inc", "ici"])
def test_the_papers_detectors_report_it_every_time(compiler, detector, shape):
    values = steady(np.random.default_rng(0))
    for onset in RECORDED + ONSETS:
        values[onset : onset + LASTS] += 15 * SHAPES[shape]
    assert delays(alarms_of(compiler, values, detector=detector), ONSETS).max() < LASTS / 2


@pytest.mark.parametrize("kind", ["spread", "relation"])
def test_a_change_that_leaves_the_level_is_reported_as_soon_every_time(compiler, kind):
    common, own = np.random.default_rng(0).normal(size=(2, LENGTH))
    values = np.column_stack([common, 0.9 * common + 0.436 * own])
    for onset in RECORDED + ONSETS:
        rows = slice(onset, onset + LASTS)
        values[rows, 1] = 3 * values[rows, 1] if kind == "spread" else own[rows]
    assert delays(alarms_of(compiler, values), ONSETS).max() < 100


def test_noise_that_fades_unnoticed_does_not_hide_the_next_burst(compiler):
    values = steady(np.random.default_rng(0))
    for onset in RECORDED + ONSETS:
        values[onset : onset + 1200] *= np.geomspace(2.5, 1, 1200)
    assert delays(alarms_of(compiler, values), ONSETS).max() < 100


def test_a_slow_drift_is_measured_from_the_reference_after_a_fault_that_faded(compiler):
    rows = np.arange(RECORDED + 40_000)
    # In Fisher's z: a step that fades too slowly to be seen, then a drift of twice its size.
    knots = [1999, 2000, 3000, 16_000, 18_000, 38_000]
    related = np.tanh(1.5 - 0.6 * np.interp(rows - RECORDED, knots, [0, 1, 1, 0, 0, 2]))
    common, own = np.random.default_rng(0).normal(size=(2, len(rows)))
    values = np.column_stack([common, related * common + np.sqrt(1 - related**2) * own])
    step, drift = alarms_of(compiler, values)
    assert 2000 < step < 3000 and drift > 18_000


@pytest.mark.parametrize("phases", [[40, 400], [13, 7] * 20], ids=["hangs", "hurries"])
def test_a_machine_is_reported_every_time(compiler, phases):
    rng = np.random.default_rng(0)

    def usual(cycles):
        return rng.lognormal(np.log([40, 20]), 0.08, (cycles, 2)).round().astype(int).ravel()

    parts = [usual(110), *(one for _ in range(REPEATS) for one in (phases, usual(12)))]
    lengths = np.concatenate(parts)
    is_on = np.repeat(np.arange(len(lengths)) % 2, lengths)
    alarms = alarms_of(compiler, is_on * rng.normal(80, 1.5, len(is_on)))
    onsets = np.cumsum([sum(one) for one in parts])[:-1:2] - RECORDED
    assert delays(alarms, onsets).max() < sum(phases) / 2


@pytest.mark.parametrize("signal", [steady, wandering])
def test_a_fault_that_lasts_is_not_reported_again(compiler, signal):
    values = signal(np.random.default_rng(0))
    values[RECORDED + 200 :] += 2 * np.ptp(values[:RECORDED])
    assert len(alarms_of(compiler, values)) <= 2  # A wandering channel finds its new range.


def test_a_wandering_channel_far_from_its_recording_is_not_reported_over_and_over(compiler):
    values = np.cumsum(np.random.default_rng(0).normal(size=200_000))
    values[RECORDED:] += np.linspace(0, 20 * np.ptp(values[:RECORDED]), len(values) - RECORDED)
    assert len(alarms_of(compiler, values)) < 20


def test_brief_faults_do_not_add_up_to_hide_a_later_one(compiler):
    values = autoregressive(np.random.default_rng(0), LENGTH, 0.99)
    for onset in RECORDED + ONSETS:  # Each is inside the range, so it passes for a false alarm.
        values[onset : onset + 40] -= 14 * np.sign(values[onset])
    assert delays(alarms_of(compiler, values), ONSETS).max() < 8


@pytest.mark.parametrize("name", ["heavy tails", "random walk"])
def test_the_budget_holds_though_alarms_teach_nothing(compiler, name):
    rng, length = np.random.default_rng([6, 1]), 3_000_000
    values = (
        rng.standard_t(3, length) if name == "heavy tails" else rng.normal(size=length).cumsum()
    )
    built = compiler.build(fit(values[:5000], every=100_000))
    assert 0 < len(alarms_in(built.run(values[5000:]))) <= 2 * 30


def test_a_coarse_sensor_is_reported_as_stuck_every_time(compiler):
    values = np.random.default_rng(0).normal(size=LENGTH).round()
    for onset in RECORDED + ONSETS:
        values[onset : onset + LASTS] = 1
    found = compiler.build(fit(values[:RECORDED])).run(values[RECORDED:])
    stuck = np.array([one["index"] for one in found if one["kind"] == "stuck"])
    assert delays(stuck, ONSETS).max() < LASTS / 2

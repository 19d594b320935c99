"""Python and the C compute the same scores, at every tick up to the first alarm."""

from dataclasses import replace

import numpy as np
import pytest

from calibrate.export.auto import column_order
from edge_agent.detectors.auto.constants import TICK
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SLOTS
from edge_agent.detectors.auto.contrasts.family import ContrastFamily
from tests.support.exported import thresholds_as_fitted
from tests.support.streams import START_S, autoregressive, fit

RECORDED, WATCHED, PERIOD_S = 6048, 3000, 300.0
LENGTH = RECORDED + WATCHED
ONSET = WATCHED - 400
TOLERANCE = 1e-3  # Of a threshold.


def white(rng):
    return rng.normal(size=(LENGTH, 3)) * [1, 0.1, 5] + [0, 20, -300]


def autocorrelated(rng):
    return np.column_stack([autoregressive(rng, LENGTH, one) for one in (0.3, 0.6)])


def wandering(rng):
    return np.column_stack([autoregressive(rng, LENGTH, one) for one in (0.99, 0.95)])


def bursty(rng):
    moves = rng.normal(size=LENGTH) * np.repeat(rng.choice([1, 1, 1, 8], LENGTH // 24), 24)
    return np.sin(np.cumsum(moves) / 200)[:, None] * 200


def regimes(rng):
    dwells = rng.integers(60, 120, LENGTH // 60)
    is_on = np.repeat(np.arange(len(dwells)) % 2, dwells)[:LENGTH, None]
    return is_on * [40, 70] + rng.normal(size=(LENGTH, 2)) * (1 + is_on)


def cycles(rng):
    days = PERIOD_S * np.arange(LENGTH) / 86400
    shapes = [8 * np.sin(2 * np.pi * days), 6 * np.sin(2 * np.pi * days / 7)]
    return np.column_stack(shapes) + rng.normal(size=(LENGTH, 2))


def load(rng):
    speed = np.repeat(rng.uniform(0.6, 1, LENGTH), rng.integers(30, 90, LENGTH))[:LENGTH]
    return np.column_stack([8 * speed**2, 1500 * speed]) + rng.normal(size=(LENGTH, 2)) * [0.05, 1]


def two_drivers(rng):
    speed, valve = np.repeat(rng.uniform(0.5, 1, (2, LENGTH // 20 + 1)), 20, axis=1)[:, :LENGTH]
    exact = np.column_stack([100 * speed * valve, 1500 * speed, 100 * valve])
    return exact + rng.normal(size=exact.shape) * [0.3, 1, 0.1]


def missing(rng):
    values = np.column_stack([rng.normal(size=(LENGTH, 2)), autoregressive(rng, LENGTH, 0.99)])
    values[rng.random(values.shape) < 0.1] = np.nan
    values[RECORDED + 1001 : RECORDED + 1101, 1:] = np.nan
    return values


def correlated(rng):
    return 0.8 * rng.normal(size=(LENGTH, 1)) + 0.6 * rng.normal(size=(LENGTH, 4))


def spiky(rng):
    return rng.standard_t(3, (LENGTH, 2)) + 40 * (rng.random((LENGTH, 2)) < 0.005)


# Each signal, and what `describe` must say of it, so that it does reach that part of the C.
SIGNALS = {
    white: None,
    autocorrelated: None,
    wandering: "wanders",
    bursty: "bursty",
    regimes: "has_regimes",
    cycles: "daily_cycle",
    load: "follows",
    two_drivers: "follows",
    missing: "wanders",
    correlated: None,
    spiky: None,
}


def case(signal, **options):
    """A bundle, and readings whose first channel ramps away at the end."""
    values, times = signal(np.random.default_rng(0)), START_S + PERIOD_S * np.arange(LENGTH)
    values[RECORDED + ONSET :, 0] += np.linspace(0, 12 * np.nanstd(values[:, 0]), WATCHED - ONSET)
    bundle = fit(values[:RECORDED], times[:RECORDED], every=10**7, **options)
    return bundle, values[RECORDED:].astype(np.float32).astype(float), times[RECORDED:]


def ratios_of(detector):
    """Every contrast over its threshold, in the order of the C."""
    (test,) = (one for one in detector.tests if isinstance(one.family, ContrastFamily))
    ratios, drifts = test.ratios()
    rows = np.vstack([ratios[:, :JUMP].T, drifts, ratios[:, JUMP]])
    return rows[:, column_order(test.family.features.layout)].ravel()


def python_scores(bundle, values, times, step, read):
    """A row after each `step` readings, and the index of the first alarm."""
    rows = []
    with thresholds_as_fitted():
        detector = bundle.model.start()
        for start in range(0, len(times), step):
            if alarm := detector.update(values[start : start + step], times[start : start + step]):
                return np.array(rows), start + alarm.offset
            rows.append(read(detector))
    pytest.fail("the fault raised no alarm")


def largest_difference(compiler, bundle, values, times, exported=None):
    """Between the scores, and between the first alarms. The C may be of another bundle."""
    step, read, width = 1, lambda detector: [detector.score], 1
    if bundle.detector == "auto":
        step, read = TICK, ratios_of
        width = (len(SLOTS) + 1) * bundle.model.families[-1].features.layout.columns
    ours, alarm = python_scores(bundle, values, times, step, read)
    theirs = compiler.build(exported or bundle, "scores.c").scores(values, times, width)
    assert alarm >= ONSET and ours.max() > 100 * TOLERANCE
    ticks = theirs[step - 1 :: step]
    return np.abs(ours[: len(ticks)] - ticks[: len(ours)]).max(), abs(alarm - len(theirs))


@pytest.mark.parametrize("signal", SIGNALS)
def test_each_contrast_of_auto_has_pythons_score_at_every_tick(compiler, signal):
    bundle, values, times = case(signal)
    assert SIGNALS[signal] is None or any(bundle.model.describe()[SIGNALS[signal]])
    scores, alarms = largest_difference(compiler, bundle, values, times)
    assert scores < TOLERANCE and alarms == 0


@pytest.mark.parametrize("signal", [white, autocorrelated, correlated, wandering, cycles])
@pytest.mark.parametrize("detector", ["lsdd-inc", "ici"])
def test_the_papers_detectors_have_pythons_score_at_every_reading(compiler, signal, detector):
    scores, alarms = largest_difference(compiler, *case(signal, detector=detector))
    assert scores < TOLERANCE and alarms == 0


@pytest.mark.parametrize("detector", ["lsdd-inc", "ici"])
def test_so_they_have_without_prewhitening(compiler, detector):
    plain = case(autocorrelated, detector=detector, settings={"prewhiten": "none"})
    scores, alarms = largest_difference(compiler, *plain)
    assert scores < TOLERANCE and alarms == 0


@pytest.mark.parametrize("name", ["clip", "spike", "peak_weight", "spread_floor", "glitch_floor"])
def test_a_constant_that_is_a_twentieth_off_shows_in_the_scores(compiler, name):
    bundle, values, times = case(spiky)
    *others, contrasts = bundle.model.families
    constants = contrasts.features.constants
    constants = replace(constants, **{name: 0.95 * getattr(constants, name)})
    contrasts = replace(contrasts, features=replace(contrasts.features, constants=constants))
    wrong = replace(bundle, model=replace(bundle.model, families=(*others, contrasts)))
    assert largest_difference(compiler, bundle, values, times, wrong)[0] > TOLERANCE

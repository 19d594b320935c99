import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.refitting.refit import Maturity, Terms, refit_bundle
from edge_agent.refitting.sample import Sample, Stretch

DAY = 288
TIMES = 1.772e9 + 300.0 * np.arange(14 * DAY)
NOISE = np.random.default_rng(0).normal(20, 1, (len(TIMES), 1))
WEATHER = NOISE / 50 + np.sin(np.arange(len(TIMES)) / 97.0)[:, None]


def refitted(values, incidents=(), accepted=False):
    old = fit_bundle(values[: 4 * DAY], ["a"], TIMES[: 4 * DAY])
    sample = Sample(values, TIMES, list(incidents), np.array([accepted]))
    return refit_bundle(old, sample, Terms(None, Maturity.GROWN, 500, False, None))


@pytest.mark.parametrize("accepted", [False, True])
def test_a_drift_that_has_raised_no_alarm_is_left_out_unless_it_was_accepted(accepted):
    drift = np.maximum(np.arange(len(TIMES)) / DAY - 4, 0)[:, None] / 10
    mean = refitted(NOISE + drift, accepted=accepted).normal.mean[0]
    assert mean == pytest.approx(20.35 if accepted else 20, abs=0.08)


def test_a_steady_channel_gets_the_model_that_fit_gives():
    assert refitted(NOISE).model.describe() == fit_bundle(NOISE, ["a"], TIMES).model.describe()


@pytest.mark.parametrize(("step", "rows"), [(0, len(TIMES)), (0.8, len(TIMES) - 200)])
def test_of_a_wandering_channels_incident_only_a_jump_is_left_out(step, rows):
    values = WEATHER.copy()
    values[2010:2210] += step
    incident = Stretch(0, slice(2000, 2220), "change", 7 * 86400.0)
    bundle = refitted(values, [incident])
    assert bundle.origin.rows == rows and bundle.run_lengths.absences.tolist() == [0]

"""A follower that is predicted by kernel ridge regression."""

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from tests.support.exported import alarms_in, python_alarms
from tests.support.plants import (
    DEADLINE,
    LENGTH,
    ONSET,
    RECORDED,
    Plant,
    air_handler,
    pump,
    settings,
)
from tests.support.streams import START_S

TIMES = START_S + 60.0 * np.arange(LENGTH)


def heater(rng):
    """A line suits it, so its surface has no kernels and serves only for the leverage."""
    power, inlet = settings(rng, 0, 40), settings(rng, 5, 25)
    outlet = inlet + power / 2 - 2 * (np.arange(LENGTH) >= ONSET)
    values = np.column_stack([power, inlet, outlet])
    noise = rng.normal(size=values.shape) * [0.02, 0.02, 0.2]
    return Plant(["power", "inlet", "outlet"], values + noise, "outlet")


@pytest.fixture(scope="module", params=[pump, air_handler, heater])
def site(request):
    """A bundle, the readings after its recording, and the follower."""
    plant = request.param(np.random.default_rng([7, 0]))
    bundle = fit_bundle(plant.values[:RECORDED], plant.channels, TIMES[:RECORDED])
    follower = plant.channels.index(plant.culprit)
    form = bundle.model.families[-1].load.form_of(follower)
    assert form == ("line" if request.param is heater else "kernel ridge")
    return bundle, plant.values[RECORDED:], follower


def test_what_the_load_leaves_is_pythons_and_is_missing_at_the_same_rare_loads(compiler, site):
    bundle, values, follower = site
    load, rng = bundle.model.families[-1].load, np.random.default_rng(0)
    error = load.surface_of(follower).error
    # Loads up to three ranges beyond the recorded ones, and departures of many sizes.
    reach = np.ptp(values, axis=0) * rng.choice([0.5, 3], (len(values), 1))
    values = values + reach * rng.uniform(-1, 1, values.shape)
    values[:, follower] = 1e5
    values[:, follower] -= load.removed(values.T)[follower]
    values[:, follower] += (
        error * rng.normal(size=len(values)) * 10 ** rng.uniform(0, 2, len(values))
    )
    values[::100, 0] = np.nan
    values = values.astype(np.float32).astype(float)

    ours = load.removed(values.T, as_evidence=True)[follower]
    theirs = compiler.build(bundle, "loads.c").scores(values, None, values.shape[1])[:, follower]
    assert 0.1 < np.isnan(ours).mean() < 0.9
    assert np.mean(np.isnan(ours) != np.isnan(theirs)) < 1e-3  # Rounding decides at the edge.
    assert np.nanmax(np.abs(ours - theirs)) < 0.01 * error


def test_the_fault_is_told_where_python_tells_it_with_the_value_expected(compiler, site):
    bundle, values, follower = site
    found = compiler.build(bundle).run(values, TIMES[RECORDED:])
    alarms = alarms_in(found), python_alarms(bundle, values, TIMES[RECORDED:])
    ours, theirs = (next(at for at in side if at >= ONSET - RECORDED) for side in alarms)
    assert ours == theirs < ONSET - RECORDED + DEADLINE
    (told,) = (one for one in found if one["index"] == ours and one["channel"] == follower)
    error = bundle.model.families[-1].load.surface_of(follower).error
    assert told["kind"] == "load" and abs(told["after"] - told["before"]) > error
    assert told["after"] == pytest.approx(values[ours, follower], abs=4 * error)

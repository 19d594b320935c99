"""Followers whose law is no straight line: kernel ridge regression."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from tests.support import plants
from tests.support.site import told
from tests.support.streams import fit, without_ids


def grid(rng, length, law):
    """Two drivers that are set anew every 20 readings, and their follower."""
    loads = np.repeat(rng.uniform(0.3, 1, (length // 20, 2)), 20, axis=0)
    exact = np.column_stack([loads, law(*loads.T)])
    return exact + rng.normal(size=exact.shape) * [0.0005, 0.0005, 0.005]


def load_of(bundle):
    return bundle.model.families[-1].load


@pytest.mark.parametrize("make", plants.PLANTS.values())
def test_a_fault_of_a_channel_with_several_drivers_is_told_by_its_name(make):
    plant = make(np.random.default_rng(100))
    bundle, found = plants.run(plant)
    assert bundle.model.describe()["follows_by"][-1] == "kernel ridge"
    assert plants.is_named_in_time(plant, found)
    assert not [one for one in found if one["index"] < plants.ONSET]


@pytest.mark.parametrize(
    ("law", "form"),
    [
        (lambda speed, valve: speed + valve / 2, "line"),
        (lambda speed, valve: speed * valve, "kernel ridge"),
        (lambda speed, valve: speed / (1 + np.exp(12 * (0.6 - valve))), "kernel ridge"),
    ],
)
def test_a_line_stays_where_it_does_as_well_and_either_predicts_new_loads(law, form):
    values = grid(np.random.default_rng(0), 12_000, law)
    load = load_of(fit(values[:8000]))
    assert load.form_of(2) == form
    assert np.nanstd(load.removed(values[8000:].T)[2]) < 1.3 * 0.005


def test_the_stored_inverse_is_that_of_the_recordings_kernels():
    values = grid(np.random.default_rng(1), 4000, np.multiply)
    bundle = Bundle.from_bytes(fit(values).to_bytes())
    load, held = load_of(bundle), bundle.model.in_full()["kernel_ridge"][2]
    loads = np.clip(
        (values[:, load.drivers[0, :2]] - load.middles[0, :2]) * load.gains[0, :2], -1, 1
    )
    distances = np.linalg.norm(loads[:, None] - held["kernel_centres"], axis=2)
    design = np.column_stack(
        [np.ones(4000), loads, np.exp(-0.5 * (distances / held["sigma"]) ** 2)]
    )
    products = design.T @ design / 4000 + held["lambda"] * np.eye(design.shape[1])
    leverages = [
        np.einsum("ij,jk,ik->i", design, inverse, design)
        for inverse in (held["h_lambda_inverse"], np.linalg.inv(products))
    ]
    assert leverages[0] == pytest.approx(leverages[1], rel=0.1)


@pytest.mark.parametrize(("law", "rare"), [(np.multiply, 1), (np.add, 3)])
def test_the_threshold_widens_at_a_load_that_the_recording_did_not_show(law, rare):
    values = grid(np.random.default_rng(2), 12_000, law)
    load = load_of(fit(values[values[:, :2].sum(axis=1) < 1.3]))

    def is_evidence(speed, valve, error):
        reading = np.array([[speed], [valve], [law(speed, valve) + error]])
        return not np.isnan(load.removed(reading, as_evidence=True)[2, 0])

    assert is_evidence(0.6, 0.6, 0.01)
    assert not is_evidence(rare, rare, 0.01)
    assert is_evidence(rare, rare, 1.0)


def test_a_recording_too_short_for_kernels_gets_a_simpler_model_and_says_so():
    warnings, rng = [], np.random.default_rng(3)
    loads = np.repeat(rng.uniform(0.3, 1, (80, 2)), 5, axis=0)
    values = np.column_stack([loads, loads.prod(axis=1)]) + rng.normal(size=(400, 3)) * 0.001
    assert "kernel ridge" not in fit(values, warn=warnings.append).model.describe()["follows_by"]
    assert any("kernel fit needs 600 complete readings, and there are 400" in w for w in warnings)


def test_single_readings_with_gaps_give_the_events_of_a_block():
    values = grid(np.random.default_rng(4), 6600, np.multiply)
    values[6300:, 2] *= 0.9
    values[6000::17, 0] = np.nan
    bundle = fit(values[:6000])
    whole, monitor = Monitor(bundle).update(values[6000:]), Monitor(bundle)
    singly = [event for row in values[6000:] for event in monitor.update(row)]
    assert told(whole)[0]["index"] >= 300 and without_ids(singly) == without_ids(whole)


def test_eight_channels_with_the_most_kernels_fit_in_96_kilobytes():
    rng = np.random.default_rng(5)
    loads = np.repeat(rng.uniform(0.3, 1, (500, 3)), 21, axis=0)
    laws = [loads.prod(axis=1) + loads[:, at % 3] ** at for at in range(5)]
    exact = np.column_stack([loads, *laws])
    bundle = fit(exact + rng.normal(size=exact.shape) * ([0.0002] * 3 + [0.01] * 5))
    *others, contrasts = bundle.model.families
    largest = max(contrasts.load.surfaces, key=lambda one: one.centres.size)
    contrasts = replace(contrasts, load=replace(contrasts.load, surfaces=(largest,) * 5))
    bundle = replace(bundle, model=replace(bundle.model, families=(*others, contrasts)))
    assert largest.centres.shape == (36, 3) and len(bundle.to_bytes()) <= 96_000


def test_a_step_at_a_rare_load_is_told_with_the_value_expected():
    values = grid(np.random.default_rng(6), 30_000, np.add)
    bundle = fit(values[np.ptp(values[:, :2], axis=1) < 0.08], context=["c0", "c1"])
    noise = np.random.default_rng(7).normal(size=(400, 3)) * [0.0005, 0.0005, 0.005]
    rare = np.array([0.4, 0.9, 1.3]) + noise
    rare[300:, 2] -= 0.3
    assert np.isnan(load_of(bundle).removed(rare[:300].T, as_evidence=True)[2]).all()
    (change,) = told(Monitor(bundle).update(rare))
    channel = change["channels"][0]
    assert [channel["before"], channel["after"]] == pytest.approx([1.3, 1.0], abs=0.03)


def test_kernels_that_cannot_predict_held_out_loads_are_not_used():
    rng, ramp = np.random.default_rng(8), np.linspace(0, 1, 4000)
    values = np.column_stack([ramp, ramp + 0.03 * np.sin(25 * ramp)])
    bundle = fit(values + rng.normal(size=values.shape) * [0.0001, 0.001])
    assert "kernel ridge" not in bundle.model.describe()["follows_by"]


def test_a_load_is_found_whichever_readings_its_set_points_change_at():
    rng = np.random.default_rng(9)
    loads = np.repeat(rng.uniform(0.3, 1, (200, 2)), 20, axis=0)
    values = np.column_stack([loads, loads.prod(axis=1)])
    values += rng.normal(size=values.shape) * [0.003, 0.003, 0.005]
    forms = [load_of(fit(values[first:], context=["c0", "c1"])).form_of(2) for first in (0, 1)]
    assert forms == ["kernel ridge"] * 2


def test_a_set_point_with_two_exact_values_can_drive():
    rng = np.random.default_rng(0)
    speed = np.repeat(rng.uniform(0.3, 1, 300), 20)
    valve = np.repeat(rng.choice([0.4, 0.9], 120), 50)
    values = np.column_stack([speed, valve, speed * valve])
    values += rng.normal(size=values.shape) * [0.0005, 0, 0.005]
    values[5000:, 2] *= 0.9
    events = told(Monitor(fit(values[:4000]), first_index=4000).update(values[4000:]))
    assert 5000 <= events[0]["index"] < 5050 and events[0]["channels"][0]["name"] == "c2"

"""`show --json --full` gives what a reader of the papers would look for, in their units."""

import json
from pathlib import Path

import numpy as np
import pytest

from edge_agent.detectors import DETECTORS
from edge_agent.fitting import fit_bundle

VALUES = np.random.default_rng(0).gamma(4, [1, 50], size=(1000, 2))


@pytest.fixture
def shown(run):
    def shown(detector):
        Path("b").write_bytes(fit_bundle(VALUES, ["a", "b"], detector=detector).to_bytes())
        return json.loads(run("show", "b", "--json", "--full").out, parse_constant=pytest.fail)

    return shown


@pytest.mark.parametrize("detector", DETECTORS)
def test_every_detector_gives_its_thresholds_and_stored_values(shown, detector):
    facts = shown(detector)
    assert facts["model"]["thresholds"] and facts["stored"]


def test_the_inverse_is_that_of_the_printed_centres_sigma_and_lambda(shown):
    model = shown("lsdd-inc")["model"]
    centres, sigma = np.array(model["kernel_centres"]), model["sigma"]
    squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
    overlap = (
        np.pi * sigma**2 * np.exp(-squares / (4 * sigma**2))
    )  # Equation (5), in two dimensions.
    inverse = np.linalg.inv(overlap + model["lambda"] * np.eye(len(centres)))
    # The bundle keeps only the directions in which readings vary, which are the strongest of H.
    strongest = np.linalg.eigh(overlap)[1][:, -5:]
    expected = (2 * inverse - inverse @ overlap @ inverse) @ strongest
    assert np.array(model["h_lambda_inverse"]) @ strongest == pytest.approx(expected, abs=1e-8)
    assert np.isclose(VALUES, model["kernel_centres_in_units"][0]).all(axis=1).any()


def test_manlys_lambda_makes_the_raw_readings_symmetric(shown):
    power = np.array(shown("ici")["model"]["manly_lambda_per_unit"])
    transformed = np.expm1(VALUES * power) / power
    skew = (((transformed - transformed.mean(axis=0)) / transformed.std(axis=0)) ** 3).mean(axis=0)
    assert (abs(skew) < 0.15).all()


@pytest.mark.parametrize(("share", "is_idle"), [(0.1, False), (0.8, True)])
def test_a_relative_difference_that_changes_nothing_is_warned_of(run, write, share, is_idle):
    flags = "--detector", "lsdd-inc", "--set", f"relative_difference={share}"
    done = run("fit", write(VALUES, channels=["a", "b"]), "-o", "b", *flags)
    assert ("λ is at an end of its range" in done.err) == is_idle

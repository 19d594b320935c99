"""Files that earlier releases wrote. Each state has accepted a change of level from 30 to 24."""

import numpy as np
import pytest

from edge_agent.detectors import DETECTORS
from edge_agent.formats.bundle import load_bundle
from edge_agent.formats.migrations import BUNDLE
from edge_agent.monitor import Monitor
from tests.support.make_fixtures import FOLDER, readings
from tests.support.streams import only

BUNDLES = sorted(FOLDER.glob("v*/*.bundle"))
each_bundle = pytest.mark.parametrize(
    "path", BUNDLES, ids=lambda path: f"{path.parent.name}-{path.stem}"
)


def test_every_detector_has_a_fixture_of_the_current_version():
    assert {path.stem for path in BUNDLES if path.parent.name == f"v{BUNDLE.version}"} >= set(
        DETECTORS
    )


@each_bundle
def test_a_stored_bundle_still_catches_a_change(path):
    monitor = Monitor(load_bundle(path))
    assert monitor.update(readings(30, 500, 3)) == []
    (change,) = only("change", monitor.update(readings(24, 2500, 4)))
    assert change["channels"][0]["name"] == "c0"


@each_bundle
def test_a_stored_state_still_knows_what_it_learned(path):
    monitor = Monitor.resume(load_bundle(path), path.with_suffix(".state").read_bytes())
    assert (monitor.status()["readings"], monitor.status()["relearnings"]) == (3000, 1)
    assert monitor.update(np.vstack([readings(24, 500, 5), readings(30, 2500, 6)])) == []
    assert len(only("change", monitor.update(readings(45, 2500, 7)))) == 1

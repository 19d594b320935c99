"""The bundles and states that releases wrote still open, and lead to what they led to then."""

import pytest

from edge_agent.detectors import DETECTORS
from edge_agent.formats.migrations import BUNDLE
from tests.support.released import FIXTURES
from tests.support.released.monitor_cases import CASES
from tests.support.released.monitors import Stored

BUNDLES = sorted(FIXTURES.glob("v*/*.bundle"))


def names_in(version):
    return {path.stem for path in BUNDLES if path.parent.name == f"v{version}"}


def test_every_detector_has_a_fixture_of_the_current_version():
    assert names_in(BUNDLE.version) >= set(DETECTORS), "run `make fixtures`"


def test_every_case_has_a_fixture():
    assert {path.stem for path in BUNDLES} == set(CASES)


@pytest.mark.parametrize("path", BUNDLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_fixture_behaves_as_it_did(path):
    Stored.read(path).assert_as_released(CASES[path.stem])


@pytest.mark.parametrize("path", BUNDLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_fixture_behaves_as_it_did_once_it_is_saved_anew(path):
    stored = Stored.read(path)
    saved_anew = Stored(stored.bundle, stored.resume().save(), stored.record)
    saved_anew.assert_as_released(CASES[path.stem])

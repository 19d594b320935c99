"""These tests need the emulated Python that `.ci/stage armhf-main-job` makes and names."""

import os

import pytest

from tests.support.gateway_fixtures import broker, stopped_broker

__all__ = ["broker", "stopped_broker"]

_PYTHON = os.environ.get("EDGE_TESTS_ARMHF_PYTHON")
collect_ignore_glob = [] if _PYTHON else ["test_*.py"]


@pytest.fixture
def armhf_python():
    return _PYTHON

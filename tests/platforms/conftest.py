"""These tests need the emulated Python that the stages armhf-main-job and arm64-main-job make."""

import os
from pathlib import Path

import pytest

from tests.support.gateway_fixtures import broker, stopped_broker

__all__ = ["broker", "stopped_broker"]

_ARCHITECTURE = os.environ.get("EDGE_TESTS_ARM")
collect_ignore_glob = [] if _ARCHITECTURE else ["test_*.py"]


@pytest.fixture
def architecture():
    return _ARCHITECTURE


@pytest.fixture
def arm_python(architecture):
    return str(Path(__file__).resolve().parents[2] / ".cache" / architecture / "python")

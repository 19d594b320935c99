import os

# Set before numpy loads: BLAS threads only fight over cores on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would every process that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, which are other people's and so lie outside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return folder


@pytest.fixture
def fits_in_this_process(monkeypatch):
    """A refit in a process of its own takes a second to start."""
    monkeypatch.setattr("edge_agent.gateway.runtime.refits.process._MOST_VALUES_IN_THE_AGENT", 1e9)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("EDGE_TESTS_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"EDGE_TESTS_NO_SKIP is set, but this test skipped: {report.longrepr}"
    return report

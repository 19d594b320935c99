"""Fixtures for tests that run the agent."""

from contextlib import ExitStack

import pytest

from firmware_sim.serial_port import Port
from tests.support import pump
from tests.support.mosquitto import PROGRAM, Mosquitto
from tests.support.processes import Process, module
from tests.support.receivers import Webhook

__all__ = [
    "broker",
    "bundle_file",
    "port",
    "start_agent",
    "stopped_broker",
    "webhook",
    "write_config",
]


@pytest.fixture
def stopped_broker(tmp_path):
    if PROGRAM is None:
        pytest.skip("Mosquitto is not installed")
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
def broker(stopped_broker):
    return stopped_broker.start()


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server


@pytest.fixture
def port(tmp_path):
    plugged = Port(tmp_path / "tty")
    yield plugged
    plugged.unplug()


@pytest.fixture
def bundle_file(tmp_path):
    path = tmp_path / "pump.bundle"
    path.write_bytes(pump.bundle().to_bytes())
    return path


@pytest.fixture
def write_config(tmp_path, bundle_file):
    """Writes agent.toml beside pump.bundle, for a gateway named `gw` that renews its state fast."""

    def write(*lines, url=None, broker=()):
        top = ['name = "gw"', 'state_every = "0.05s"', *lines]
        ending = ["[broker]", f'url = "{url}"', *broker] if url else []
        (tmp_path / "agent.toml").write_text("\n".join([*top, *ending, ""]))
        return tmp_path / "agent.toml"

    return write


@pytest.fixture
def start_agent():
    """Starts `edge-agent run`, waits until it is ready, and fails the test on any traceback."""
    agents = []
    with ExitStack() as stack:

        def start(*arguments, env=None):
            agent = stack.enter_context(Process(module("edge_agent", "run", *arguments), env))
            agents.append(agent)
            agent.wait_for_log("is ready")
            return agent

        yield start
    for agent in agents:
        assert not agent.logged("Traceback") + agent.logged("internal error"), agent.log

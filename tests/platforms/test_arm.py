"""The agent gives the same events on ARM as here. The broker and the laptop stay here."""

import sys

import pytest

from tests.support.processes import Process, complete, wait_until
from tests.support.released import FIXTURES, agent_cases, agents, monitors, outcomes, signals
from tests.support.released.monitor_cases import DETECTORS

PUMP = signals.steady()


def comparable(events):
    """Ids are random, so each becomes its event's place. A message may round differently."""
    places = {event["id"]: place for place, event in enumerate(events)}
    return [
        {
            key: places[value] if key in ("id", "related_id", "incident_id") else value
            for key, value in event.items()
            if key not in ("message", "bundle")
        }
        for event in events
    ]


@pytest.fixture
def events_on_both(arm_python, stopped_broker):
    """Sends readings through the broker to an agent on each platform, and compares their alerts."""

    def run(python, readings, flags):
        client = broker.client()
        command = [python, "-m", "edge_agent", "run", "--name", "gw", "--stream", "pump"]
        command += ["--config", config, "--subscribe", "sensor", "--broker", broker.url, *flags]
        with Process(command) as agent:
            agent.wait_for_log("is ready")
            client.wait_for_status("online")
            client.publish("sensor", *agents.lines(readings))
            # Before its first fit, a stream also counts readings that it has yet to test.
            wait_until(
                lambda: client.state("pump").get("changes"), lambda: f"a change: {agent.log}"
            )
            client.wait_for_state("pump", readings=len(readings))
            assert agent.stop() == 0, agent.log
        assert not agent.logged("internal error"), agent.log
        client.wait_for_status("offline")
        assert client.events == agent.events
        client.publish("edge-agent/gw/pump/state", b"", retain=True)
        return comparable(client.events)

    def compare(readings, *flags):
        here, there = (run(python, readings, flags) for python in (sys.executable, arm_python))
        assert there == outcomes.to_six_digits(here)
        return [event["event"] for event in there]

    broker = stopped_broker.start("max_queued_messages 0")
    config = broker.folder / "agent.toml"
    config.write_text('state_every = "0.05s"\n')
    return compare


def laptops_bundle(folder, recording, **options):
    path = folder / "pump.bundle"
    path.write_bytes(monitors.fit(recording, **options).to_bytes())
    return path


def test_the_emulated_python_is_that_of_raspberry_pi_os_12(architecture, arm_python):
    script = "import os, numpy; print(os.uname().machine, numpy.intp().nbytes, numpy.__version__)"
    expected = {"armhf": "armv7l 4 1.24.", "arm64": "aarch64 8 1.24."}[architecture]
    assert complete([arm_python, "-c", script]).stdout.startswith(expected)


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_laptops_bundle_tells_a_change(events_on_both, tmp_path, detector):
    bundle = laptops_bundle(tmp_path, PUMP[:2000], detector=detector)
    # lsdd-ks tests in batches of many windows.
    readings = PUMP[2000 : 3750 if detector == "lsdd-ks" else 2500].plus(-10, since=300)
    assert events_on_both(readings, "--bundle", bundle)[0] == "change"


def test_a_laptops_bundle_follows_a_daily_cycle_and_relearns(events_on_both, tmp_path):
    signal = signals.daily()
    bundle = laptops_bundle(tmp_path, signal[:1200], timezone="Europe/Rome")
    readings = signal[1200:2200].plus(2, since=300).plus(3, since=700)
    assert events_on_both(readings, "--bundle", bundle) == ["change", "relearned"] * 2


def test_an_incident_and_a_limit_open_and_close(events_on_both, tmp_path):

    bundle = laptops_bundle(tmp_path, PUMP[:2000], limits=["c0<25"])
    readings = PUMP[2000:3000].plus(-10, since=300).plus(10, since=600)
    assert events_on_both(readings, "--bundle", bundle).count("recovered") == 2


def test_with_no_bundle_it_fits_its_own(events_on_both):
    readings = PUMP[:1500].plus(-10, since=800).holding(5, since=1200, until=1300, channel=1)
    assert events_on_both(readings) == ["change", "relearned", "stuck", "recovered"]


@pytest.mark.parametrize("name", ["self-fitted", "queued"])
def test_a_released_state_folder_opens(arm_python, broker, name):
    fixture = FIXTURES / "v1" / "agents" / name
    agents.assert_as_released(agent_cases.CASES[name], fixture, broker, arm_python)

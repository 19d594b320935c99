import os

import pytest

from edge_agent.detectors import DETECTORS
from edge_agent.gateway.commands.trial import try_bundle, try_first_fit
from edge_agent.gateway.config import FirstFitSettings, Section
from tests.support import pump
from tests.support.processes import Process, broken_agent, complete, module

PIPED = ["[streams.pump]", "stdin = true", 'bundle = "pump.bundle"']


def check(*flags):
    return complete(module("edge_agent", "check", *flags))


def test_a_sound_setup_passes_and_its_false_alarms_are_added_up(broker, write_config):
    learners = [f"[streams.s{n}]\nsubscribe = 's{n}'\nfalse_alarms = '1/10d'" for n in (1, 2)]
    result = check("--config", write_config(*PIPED, *learners, url=broker.url), "--wait", "0s")
    assert result.returncode == 0 and "went there and back (MQTT 5)" in result.stdout
    assert "at most 6 in 30 days from 3 streams" in result.stdout


@pytest.mark.parametrize(("protocol", "message"), [("5", "denies"), ("3.1.1", "did not return")])
def test_a_denied_topic_is_found_under_either_protocol(
    protocol, message, stopped_broker, write_config
):
    broker = stopped_broker.start(stopped_broker.set_access("topic read #"))
    config = write_config(*PIPED, url=broker.url, broker=[f"protocol = '{protocol}'"])
    result = check("--config", config)
    assert result.returncode == 1 and message in result.stdout


def test_an_absent_broker_and_port_are_both_reported(stopped_broker, tmp_path):
    result = check("--broker", stopped_broker.url, "--serial", tmp_path / "absent")
    assert (result.returncode, result.stdout.count("FAIL")) == (1, 2)


def test_a_bundle_can_be_checked_alone(bundle_file):
    assert check("--bundle", bundle_file).returncode == 0
    bundle_file.write_bytes(b"nothing")
    assert check("--bundle", bundle_file).returncode == 2


@pytest.mark.parametrize(
    ("data", "wait", "status", "message"),
    [
        (b"\n".join([b"", *pump.lines(pump.readings((5, 0))), b""]), "1m", 0, "readings of 'flow'"),
        (b"\xf0\x00\xfe" * 200, "3s", 1, "baud rate"),
    ],
    ids=["readings", "wrong-baud"],
)
def test_a_port_is_listened_to(data, wait, status, message, port, bundle_file):
    flags = ["--bundle", bundle_file, "--serial", port.path, "--wait", wait]
    with Process(module("edge_agent", "check", *flags)) as process:
        port.wait_for_reader()
        port.write(data)
        assert process.wait() == status and message in "\n".join(process.output)


def test_a_name_that_the_locale_cannot_spell_is_escaped():
    command = module("edge_agent", "check", "--stdin", "--name", "Mühle")
    result = complete(command, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and r"M\xfchle" in result.stdout


@pytest.mark.parametrize("detector", DETECTORS)
def test_each_detector_passes_its_trial_with_a_relearning(detector):
    bundle = try_first_fit(Section("pump", first_fit=FirstFitSettings(detector)))
    assert try_bundle(bundle).status()["relearnings"]


@pytest.mark.parametrize("method", ["update", "relearn"])
@pytest.mark.parametrize("has_bundle", [True, False])
def test_a_detector_that_cannot_run_is_found(method, has_bundle, bundle_file):
    detector = type(pump.bundle().model.start())
    flags = ["--bundle", bundle_file] if has_bundle else ["--stdin"]
    result = complete(
        broken_agent(f"{detector.__module__}:{detector.__name__}.{method}", "check", *flags)
    )
    assert (result.returncode, result.stderr) == (1, "")
    assert "cannot run here: internal error: ZeroDivisionError" in result.stdout


def test_a_first_fit_that_would_always_be_refused_is_found(write_config):
    stream = ["[streams.pump]", "stdin = true", "false_alarms = '1/11'"]
    result = check("--config", write_config(*stream))
    assert result.returncode == 1 and "at most one in 100" in result.stdout

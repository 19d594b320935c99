import re
import sysconfig

import pytest

from tests.support.processes import complete, module


def test_the_demo_shows_a_fault_its_relearning_and_its_end_without_mosquitto():
    pytest.importorskip("amqtt", reason="amqtt is not installed")
    result = complete(module("firmware_sim", "demo"), env={"PATH": sysconfig.get_path("scripts")})
    assert result.returncode == 0, result.stderr
    assert "amqtt is listening" in result.stdout
    events = re.findall(r"reading \d+: (\w+) +(\w+)", result.stdout)
    assert events[:2] == [("warning", "change"), ("info", "relearned")]
    assert {severity for severity, _ in events[1:]} == {"info"} and events[-1][1] == "recovered"
    assert re.search(r"recovered +flow is back to normal at 3[12][\d.]*, after 4\d", result.stdout)

import re
import sysconfig

import pytest

from tests.support.processes import complete, module


def test_the_demo_shows_two_changes_without_mosquitto():
    pytest.importorskip("amqtt", reason="amqtt is not installed")
    result = complete(module("firmware_sim", "demo"), env={"PATH": sysconfig.get_path("scripts")})
    assert result.returncode == 0, result.stderr
    assert "amqtt is listening" in result.stdout
    assert re.findall(r"reading \d+: (\w+)", result.stdout) == ["change", "relearned", "change"]

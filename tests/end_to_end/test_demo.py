import re
import sysconfig
import urllib.request

import pytest

from tests.support.processes import Process, complete, module, wait_until


def test_the_demo_shows_a_fault_its_relearning_and_its_end_without_mosquitto():
    pytest.importorskip("amqtt", reason="amqtt is not installed")
    result = complete(module("firmware_sim", "demo"), env={"PATH": sysconfig.get_path("scripts")})
    assert result.returncode == 0, result.stderr
    assert "amqtt is listening" in result.stdout
    events = re.findall(r"reading \d+: (\w+) +(\w+)", result.stdout)
    assert events[:2] == [("warning", "change"), ("info", "relearned")]
    assert {severity for severity, _ in events[1:]} == {"info"} and events[-1][1] == "recovered"
    assert re.search(r"recovered +flow is back to normal at 3[12][\d.]*, after 4\d", result.stdout)


def test_the_demo_can_stay_up_and_serve_the_page():
    pytest.importorskip("amqtt", reason="amqtt is not installed")
    with Process(module("firmware_sim", "demo", "--stay")) as demo:
        demo.wait_for(lambda: any("Open http" in line for line in demo.output), "the address")
        address = re.search(r"http://\S+", "\n".join(demo.output))[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        wait_until(lambda: b"<h3>pump</h3>" in direct.open(address).read())
        demo.stop()
    with pytest.raises(OSError, match="refused"):
        direct.open(address)

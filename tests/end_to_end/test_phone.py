"""From a serial line to a real ntfy server, and back by the notification's button."""

import re
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from edge_agent.gateway.notifications.http import NotDelivered
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import trial
from edge_agent.gateway.notifications.receivers import RECEIVERS
from edge_agent.gateway.notifications.tokens import LIFETIME_S, ButtonAnswer, Tokens
from edge_agent.gateway.storage.reader import StateReader
from tests.support import pump
from tests.support.mosquitto import free_port
from tests.support.processes import Process, complete, module
from tests.support.receivers import DIRECT, NTFY, Ntfy

pytestmark = pytest.mark.skipif(
    NTFY is None, reason="ntfy is not installed: run .ci/conda-program ntfy"
)


def press(action, token=None):
    """The status that a phone gets for an `http` action."""
    headers = {"Authorization": f"Bearer {token}"} if token else action["headers"]
    request = urllib.request.Request(action["url"], b"", headers, method="POST")
    try:
        with DIRECT.open(request) as response:
            return response.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_a_button_closes_its_incident_and_no_other_token_does(
    port, write_config, start_agent, tmp_path
):
    listen, state = f"127.0.0.1:{free_port()}", tmp_path / "state"
    (tmp_path / "password").write_text("correct horse\n")
    serve = ["web", "--state", state, "--listen", listen, "--allow-answers"]

    def summary():
        return StateReader(state).overview().streams[0]

    with Ntfy(tmp_path, "--visitor-request-limit-burst", "1000") as ntfy:
        config = write_config(
            *('state = "state"', f'page_url = "http://{listen}"', "answer_buttons = true"),
            *("[[notify]]", f'ntfy = "{ntfy.url}"', 'group_wait = "0.1s"'),
            *("[streams.pump]", f'serial = "{port.path}"', 'bundle = "pump.bundle"'),
        )
        agent = start_agent("--config", config)
        port.wait_for_reader()
        values = pump.readings((300, 0), (100, 1), (600, 0))
        port.write(b"\n".join([b"", *pump.lines(values), b""]))
        earlier, all_clear = ntfy.wait_for_messages(2)
        assert (earlier["priority"], all_clear["priority"]) == (4, 2) and "actions" not in all_clear
        values = pump.readings((100, 0), seed=2)
        values[:, 1] += 0.3
        port.write(b"\n".join([*pump.lines(values), b""]))
        alert = ntfy.wait_for_messages(3)[-1]
    assert alert["title"].startswith("pump: pressure is 2.")
    assert alert["click"] == f"http://{listen}/stream?name=pump"
    normal, _, mute = alert["actions"]
    (incident,) = summary()["incidents"]
    with Process(module("edge_agent", *serve, "--password-file", tmp_path / "password")) as web:
        web.wait_for_log("the page is at")
        answer = ButtonAnswer("pump", incident["id"], "accept")
        expired = Tokens(state).issue(answer, time.time() - LIFETIME_S - 2)
        of_another_gateway = Tokens(tmp_path).issue(answer)
        for token in "wrong", "correct horse", expired, of_another_gateway:
            assert press(normal, token) == 403
        assert press(earlier["actions"][2]) == 403  # Its incident is over.
        assert press(earlier["actions"][1]) == 200  # That one was a false alarm.
        assert [one["id"] for one in summary()["incidents"]] == [incident["id"]]
        assert not summary()["muted_for_s"]
        assert press(mute) == 200 and summary()["muted_for_s"] > 80000
        assert press(normal) == 200 and summary()["incidents"] == []
    token = normal["headers"]["Authorization"].split()[1]
    assert not [line for line in agent.log + web.log if token in line or "/alerts" in line]


def test_ntfy_shows_any_text_as_written_and_its_rate_limit_is_obeyed(tmp_path):
    texts = {"title": "=?UTF-8?B?SGk=?= Kühl 🧊 \\n", "message": "<b>a</b> **b** \\n\nX-Email: c"}
    with Ntfy(tmp_path, "--visitor-request-limit-burst", "2") as ntfy:
        receiver = RECEIVERS["ntfy"](ntfy.url, None)
        receiver.send(trial("gw") | texts, Links())
        assert ntfy.messages()[0].items() >= texts.items()
        with pytest.raises(NotDelivered, match="429") as refusal:
            for _ in range(9):
                receiver.send(trial("gw"), Links())
    assert refusal.value.retry_after_s >= 5


def test_the_guides_init_reaches_ntfy(broker, port, start_agent, tmp_path):
    guide = (Path(__file__).parents[2] / "docs" / "raspberry-pi.md").read_text()
    flags = re.search(r"sudo edge-agent init (.*)", guide.replace("\\\n", ""))[1].split()
    config = tmp_path / "agent.toml"
    with Ntfy(tmp_path, "--visitor-request-limit-burst", "1000") as ntfy:
        for flag, ours in (("--serial", port.path), ("--broker", broker.url), ("--ntfy", ntfy.url)):
            flags[flags.index(flag) + 1] = ours
        flags += ["--name", "pump-house", "--wait", "2s", "-o", config]
        with Process(module("edge_agent", "init", *flags)) as init:
            port.wait_for_reader()
            port.write(b"\n".join([b"", *pump.lines(pump.readings((40, 0))), b""]))
            assert init.wait() == 0, init.log
        tried = complete(module("edge_agent", "notify", "--config", config, "--test"))
        assert tried.stdout.split() == ["ok", "ntfy", "ok", "mqtt"]
        start_agent("--config", config)
        port.wait_for_reader()
        port.write(b"\n".join([b"", *pump.lines(pump.readings((700, 0), (50, 9))), b""]))
        titles = [one["title"] for one in ntfy.wait_for_messages(2)]
    assert titles[0] == "A test from pump-house" and ": ch1 is 7" in titles[1]

"""Each thing that can go wrong with the broker gives one line, and passes with its cause."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.mqtt.link import Connection, Link
from edge_agent.gateway.mqtt.session import Session
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.storage.reader import StateReader
from tests.support import pump
from tests.support.processes import complete, module, wait_until

LINES = pump.lines(pump.readings((300, 0), (1500, 1)))
PIPED = ["[streams.pump]", "stdin = true", 'bundle = "pump.bundle"']
SUBSCRIBED = ["[streams.pump]", 'subscribe = "in"', 'bundle = "pump.bundle"']


def wait_for_retries(broker, agent, text):
    agent.wait_for_log(text)
    attempts = len(broker.logged("New connection"))
    wait_until(lambda: len(broker.logged("New connection")) > attempts)


def test_a_broker_that_is_down_or_restarts_is_subscribed_to_anew(
    stopped_broker, write_config, start_agent
):
    agent = start_agent("--config", write_config(*SUBSCRIBED, url=stopped_broker.url))
    agent.wait_for_log("Connection refused")
    for count in (1, 2):
        client = stopped_broker.start().client()
        agent.wait_for_log("connected to the broker", count)
        client.publish("in", *LINES[:10])
        client.wait_for_state("pump", readings=10 * count)
        stopped_broker.stop()


def test_an_event_leaves_the_outbox_only_on_acknowledgement(broker, write_config, start_agent):
    config = write_config('state = "state"', *PIPED, url=broker.url, broker=['keepalive = "1s"'])
    agent = start_agent("--config", config)
    agent.wait_for_log("connected to the broker")
    broker.send_signal(signal.SIGSTOP)
    agent.write(LINES)
    agent.wait_for_events(2)
    agent.wait_for_log("lost the broker")
    agent.kill()
    broker.send_signal(signal.SIGKILL)
    broker.stop()
    subscriber = broker.start().client()
    assert start_agent("--config", config).end_input() == 0
    subscriber.wait_for_status("offline")
    assert subscriber.events == agent.events


def test_a_refused_password(stopped_broker, write_config, tmp_path, start_agent):
    broker = stopped_broker
    broker.settings = [broker.set_password("gw", "right-horse")]
    broker.start()
    (tmp_path / "password").write_text("wrong-horse\n")
    login = ['username = "gw"', 'password_file = "password"']
    agent = start_agent("--config", write_config(*PIPED, url=broker.url, broker=login))
    wait_for_retries(broker, agent, "refused the user name or password")
    (tmp_path / "new").write_text("right-horse\n")
    (tmp_path / "new").replace(tmp_path / "password")
    agent.wait_for_log("connected to the broker")
    assert len(agent.logged("error")) == 1 and not agent.logged("horse")


@pytest.fixture
def certificates(tmp_path):
    """Each signs itself, so each is its own authority."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    for name, host in [("server", "127.0.0.1"), ("client", "127.0.0.1"), ("other", "127.0.0.2")]:
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes "
        command += f"-subj /CN={name} -addext subjectAltName=IP:{host} "
        command += f"-keyout {name}.key -out {name}.crt"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)

    def use(name, role):
        for ending in (".crt", ".key"):
            shutil.copy(tmp_path / (name + ending), tmp_path / (role + ending))

    return use


@pytest.mark.parametrize(
    ("served", "trusted", "shown", "message"),
    [
        ("server", "other", "client", "its certificate is not trusted (self"),
        ("other", "other", "client", "IP address mismatch"),
        ("server", "server", "other", "client certificate"),
    ],
)
def test_a_wrong_certificate(
    served, trusted, shown, message, certificates, stopped_broker, write_config, start_agent
):
    broker, folder = stopped_broker, stopped_broker.folder
    for name, role in ((served, "served"), (trusted, "trusted"), (shown, "shown")):
        certificates(name, role)
    broker.start(
        f"certfile {folder}/served.crt",
        f"keyfile {folder}/served.key",
        f"cafile {folder}/client.crt",
        "require_certificate true",
    )
    files = ['ca_file = "trusted.crt"', 'cert_file = "shown.crt"', 'key_file = "shown.key"']
    config = write_config(*PIPED, url=broker.url.replace("mqtt", "mqtts"), broker=files)
    agent = start_agent("--config", config)
    agent.wait_for_log(message)
    wait_until(lambda: len(broker.logged("OpenSSL Error")) > 3)
    assert len(agent.logged("error")) == 1, agent.log
    broker.stop()
    for name, role in (("server", "served"), ("server", "trusted"), ("client", "shown")):
        certificates(name, role)
    broker.start()
    agent.wait_for_log("connected to the broker")
    agent.write(LINES)
    assert agent.end_input() == 0  # So the broker has acknowledged the events.


@pytest.mark.parametrize(
    ("host", "trusted", "message"),
    [
        ("localhost", "ca", "went there and back"),
        ("localhost", "other", "its certificate is not trusted"),
        ("127.0.0.1", "ca", "IP address mismatch"),
    ],
)
def test_an_authority_made_as_mosquittos_manual_shows_is_trusted_and_still_verified(
    host, trusted, message, certificates, stopped_broker, write_config, tmp_path
):
    """It has no key usage, and its certificates no extensions, which Python 3.13 would refuse."""
    for command in (
        "req -new -x509 -days 2 -extensions v3_ca -keyout ca.key -out ca.crt -nodes -subj /CN=CA",
        "genrsa -out broker.key 2048",
        "req -out broker.csr -key broker.key -new -subj /CN=localhost",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out broker.crt -days 2",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    broker = stopped_broker.start(
        f"certfile {tmp_path}/broker.crt", f"keyfile {tmp_path}/broker.key"
    )
    url = f"mqtts://{host}:{broker.port}"
    config = write_config(*PIPED, url=url, broker=[f'ca_file = "{trusted}.crt"'])
    result = complete(module("edge_agent", "check", "--config", config))
    assert message in result.stdout and result.returncode == ("there and back" not in message)


def test_a_denied_topic(stopped_broker, write_config, start_agent):
    broker = stopped_broker
    subscriber = broker.start(broker.set_access("topic read #")).client()
    config = write_config('state = "state"', *PIPED, url=broker.url)
    agent = start_agent("--config", config)
    status = module("edge_agent", "status", "--config", config)
    agent.write(LINES)
    agent.wait_for_events(2)
    agent.wait_for_log("denies the topic edge-agent/gw/pump/alert (not authorized)")
    said = complete(status).stdout
    assert "Alerts cannot go out to the broker." in said and "gw/pump/alert (not auth" in said
    broker.set_access("topic readwrite #")
    broker.reload()
    assert subscriber.wait_for_events(2) == agent.events
    assert len(agent.logged("denies the topic edge-agent/gw/pump")) == 1
    subscriber.wait_for_status("online")
    assert len(agent.logged("denies the topic edge-agent/gw/status")) == 1
    wait_until(lambda: "Alerts can go out to the broker." in complete(status).stdout)


def test_a_denied_subscription_is_an_input_that_fails(
    stopped_broker, write_config, start_agent, tmp_path
):
    if not (plugins := list(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))):
        pytest.skip("only Mosquitto's dynamic security plugin denies a subscription")
    allowed = [{"acltype": "subscribePattern", "topic": "open/#", "allow": True}]
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "subscribe": False},
        "roles": [{"rolename": "all", "acls": allowed}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "all"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    stopped_broker.start(f"plugin {plugins[0]}", f"plugin_opt_config_file {tmp_path}/rules.json")
    topics = {"a": "open/a", "b": "shut/b", "c": "shut/+"}
    tables = [f'[streams.{name}]\nsubscribe = "{topic}"' for name, topic in topics.items()]
    agent = start_agent(
        "--config", write_config('state = "state"', *tables, url=stopped_broker.url)
    )
    agent.wait_for_log("connected to the broker")
    faults = StateReader(tmp_path / "state").overview().input_faults
    assert faults == dict.fromkeys("bc", "the broker denies the subscription to shut/+")


def test_an_exception_in_a_callback_does_not_leave_the_link_deaf(broker, monkeypatch, caplog):
    def fail_once(*_):
        monkeypatch.undo()
        raise RuntimeError("a fault of ours")

    monkeypatch.setattr(Session, "_on_subscribe", fail_once)
    inbox = Inbox()
    link = Link(Broker("127.0.0.1", broker.port), "gw", inbox)
    link.subscribe(["in"])
    link.start()
    wait_until(lambda: any(isinstance(item, Connection) for item in inbox.take(1)))
    link.stop()
    assert "a fault of ours" in caplog.text


def test_two_agents_of_one_name_do_not_push_each_other_off(broker, write_config, start_agent):
    config = write_config(*SUBSCRIBED, url=broker.url)
    agents = [start_agent("--config", config) for _ in range(2)]
    for agent in agents:
        agent.wait_for_log("connected to the broker")
    broker.client().publish("in", *LINES)
    for agent in agents:
        agent.wait_for_events(2)
        assert not agent.logged("lost")


@contextlib.contextmanager
def without_mqtt5(port, answer):
    """A door to the broker, at which MQTT 5 gets this answer and is shut out."""

    def copy(source, target):
        with contextlib.suppress(OSError), source:
            while data := source.recv(65536):
                target.sendall(data)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                client, _ = door.accept()
                if b"MQTT\x05" in client.recv(4096, socket.MSG_PEEK):
                    with client:
                        client.recv(4096)
                        client.sendall(answer)
                    continue
                inner = socket.create_connection(("127.0.0.1", port))
                for pair in ((client, inner), (inner, client)):
                    threading.Thread(target=copy, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as door:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://127.0.0.1:{door.getsockname()[1]}"


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refusal", "hang-up"])
def test_an_old_broker_is_spoken_to_in_mqtt_3(answer, broker, write_config, start_agent):
    client = broker.client()
    with without_mqtt5(broker.port, answer) as url:
        agent = start_agent("--config", write_config(*SUBSCRIBED, url=url))
        agent.wait_for_log("(MQTT 3.1.1)")
        client.publish("in", *LINES)
        assert len(client.wait_for_events(2)) == 2 and not agent.logged("error")


def test_a_broker_that_takes_no_anonymous_client_asks_for_a_login(stopped_broker, start_agent):
    stopped_broker.settings = []
    agent = start_agent("--stdin", "--broker", stopped_broker.start().url)
    wait_for_retries(stopped_broker, agent, "user name or password (not authorized)")
    assert len(agent.logged("error")) == 1


def test_what_a_restarted_broker_forgot_is_published_again(broker, write_config, start_agent):
    agent = start_agent("--config", write_config(*PIPED, url=broker.url))
    agent.write(LINES[:10])
    broker.client().wait_for_state("pump", readings=10)
    broker.stop()
    client = broker.start().client()
    client.wait_for_status("online")
    client.wait_for_state("pump", readings=10)

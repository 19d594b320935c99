"""A real Mosquitto on a free local port, and a client that remembers what it receives."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess

import paho.mqtt.client as paho

from tests.support.processes import Process, wait_until

PROGRAM = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def new_client(client_id="", **options):
    api = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []
    return paho.Client(*api, client_id=client_id, **options)


class Mosquitto:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.settings = ["allow_anonymous true"]
        self._process = None
        self._clients = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        if self._process:
            self._process.kill()

    def start(self, *more_settings):
        self.settings += more_settings
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *self.settings]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self._process = Process([PROGRAM, "-c", self.folder / "mosquitto.conf"])
        self._process.wait_for_log(" running")
        return self

    def stop(self):
        self._process.stop()

    def reload(self):
        reloads = len(self._process.logged("Reloading"))
        self._process.popen.send_signal(signal.SIGHUP)
        self._process.wait_for_log("Reloading", reloads + 1)

    def send_signal(self, number):
        self._process.popen.send_signal(number)

    def logged(self, text):
        return self._process.logged(text)

    def set_password(self, user, password):
        """Returns the setting that makes Mosquitto use it."""
        path = self.folder / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", path, user, password], check=True)
        return f"password_file {path}"

    def set_access(self, *rules):
        (self.folder / "access").write_text("\n".join(rules) + "\n")
        return f"acl_file {self.folder / 'access'}"

    def client(self, topic="edge-agent/#", session=None):
        self._clients.append(Client(self.port, topic, session))
        return self._clients[-1]


class Client:
    """With a `session`, the broker keeps its messages while it is away."""

    def __init__(self, port, topic, session=None):
        self.messages = []
        subscribed = []
        client = self._client = new_client(session or "", clean_session=not session)
        client.reconnect_delay_set(0.1, 0.1)
        client.max_inflight_messages_set(0)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        wait_until(lambda: subscribed, "a subscription")

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload):
        self._client.publish(topic, payload)

    def publish(self, topic, *payloads, retain=False):
        """Returns once the broker has them all."""
        for payload in payloads[:-1]:
            self._client.publish(topic, payload, retain=retain)
        last = self._client.publish(topic, payloads[-1], qos=1, retain=retain)
        wait_until(last.is_published, "the broker's acknowledgement")

    def payloads(self, ending):
        return [one.payload for one in list(self.messages) if one.topic.endswith(ending)]

    @property
    def events(self):
        return [json.loads(payload) for payload in self.payloads("/alert")]

    def wait_for_events(self, count):
        wait_until(lambda: len(self.events) >= count, lambda: f"{count} events: {self.events}")
        return self.events

    def wait_for_status(self, status):
        wait_until(lambda: self.payloads("/status")[-1:] == [status.encode()], status)

    def state(self, stream):
        payloads = self.payloads(f"/{stream}/state")
        return json.loads(payloads[-1]) if payloads and payloads[-1] else {}

    def wait_for_state(self, stream, **fields):
        def has_fields():
            state = self.state(stream)
            return state if state and all(state[key] == fields[key] for key in fields) else None

        return wait_until(has_fields, lambda: f"{fields} in {self.state(stream)}")

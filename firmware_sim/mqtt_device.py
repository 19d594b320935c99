"""Plays firmware on a broker."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as paho

from firmware_sim.errors import Failure, UsageError
from firmware_sim.firmware import Firmware, Send

_ANSWER_WITHIN_S = 10.0
_MOST_UNACKNOWLEDGED = 100


@contextmanager
def connected(url: str) -> Iterator[Any]:
    """A paho client, of version 1.6 or 2, whose network thread is running."""
    try:
        parts = urlsplit(url)
        tls = {"mqtt": False, "mqtts": True}[parts.scheme]
        host, port = parts.hostname or "localhost", parts.port or (8883 if tls else 1883)
    except (KeyError, ValueError):
        raise UsageError("write the broker's address as mqtt://HOST:PORT") from None
    api: Any = getattr(paho, "CallbackAPIVersion", None)
    client = paho.Client(api.VERSION2) if api else paho.Client()
    if tls:
        client.tls_set()
    if parts.username:
        client.username_pw_set(unquote(parts.username), unquote(parts.password or ""))
    answered = threading.Event()
    client.on_connect = lambda *_: answered.set()
    try:
        client.connect(host, port)
    except OSError as error:
        raise Failure(f"cannot connect to {host}:{port}: {error.strerror or error}") from None
    client.loop_start()
    try:
        if not (answered.wait(_ANSWER_WITHIN_S) and client.is_connected()):
            raise Failure(f"the broker {host}:{port} refused the connection")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def play(firmware: Firmware, url: str, topic: str, unplugged_s: float = 1.0) -> None:
    """With `{channel}` in the topic, each value goes as a bare number to a topic of its own."""
    if not topic or "+" in topic or "#" in topic:
        raise UsageError("the topic must not be empty, or hold + or #")
    pending: deque[Any] = deque()
    with connected(url) as client:
        for step in firmware.play():
            if not isinstance(step, Send):
                time.sleep(unplugged_s)
                continue
            for name, payload in _messages(firmware, step, topic):
                pending.append(client.publish(name, payload, qos=1))
            _await(pending, _MOST_UNACKNOWLEDGED)
        _await(pending, 0)


def _messages(firmware: Firmware, step: Send, topic: str) -> Iterator[tuple[str, bytes]]:
    if "{channel}" not in topic:
        yield topic, step.payload
        return
    for at, (name, text) in enumerate(zip(firmware.signal.names, step.row or (), strict=False)):
        if at != firmware.signal.time_at:
            level = name.translate(str.maketrans("/+#", "___"))
            yield topic.replace("{channel}", level), text.encode()


def _await(pending: deque[Any], most: int) -> None:
    while len(pending) > most:
        message = pending.popleft()
        if message.rc == paho.MQTT_ERR_SUCCESS:
            message.wait_for_publish(_ANSWER_WITHIN_S)
        if message.rc != paho.MQTT_ERR_SUCCESS or not message.is_published():
            raise Failure("lost the broker")

"""One connection to the broker, on paho 1.6 or 2.

Each connection has a paho client of its own. paho thus never sends a message again after a
reconnect, which leaves the outbox as the only one to do so. It runs no thread either: the owner
calls `poll`, so an exception reaches the owner instead of leaving the process deaf.
"""

from __future__ import annotations

import contextlib
import select
import socket
import ssl
import time
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.subscribeoptions import SubscribeOptions

from edge_agent.errors import InputError
from edge_agent.gateway.mqtt.capabilities import Capabilities
from edge_agent.gateway.mqtt.packet_reader import PacketReader
from edge_agent.gateway.mqtt.settings import Broker

TOO_LARGE = "too large"

_ANSWER_WITHIN_S = 10.0
_READ_BYTES = 96 * 1024  # More than a TLS record, so none is left waiting where select cannot see.
_BAD_LOGIN = "it refused the user name or password"
_CONNECT_REFUSALS = {
    **dict.fromkeys((4, 134), _BAD_LOGIN),
    **dict.fromkeys((5, 135), f"{_BAD_LOGIN} (not authorized), or the client id"),
    **dict.fromkeys((2, 133), "it refused the client id"),
    **dict.fromkeys((3, 136, 137), "it is unavailable"),
}
_UNSUPPORTED_VERSION = (1, 132)
_TAKEN_OVER = 142
_PUBLISH_REFUSALS = {135: "not authorized", 149: TOO_LARGE, 151: "quota exceeded"}
_NEVER_SUBSCRIBED = "edge-agent/barrier"
_HANG_UPS = (ConnectionResetError, BrokenPipeError, ssl.SSLEOFError, ssl.SSLZeroReturnError)


class BrokerError(Exception):
    """The connection failed or ended. The message is the reason."""


class WrongVersion(BrokerError):
    pass


class HungUp(BrokerError):
    """The broker closed the connection without a word, as some do when offered MQTT 5."""


class _AskedTooMuch(BrokerError):
    """The connection must be made again, within these capabilities."""

    def __init__(self, capabilities: Capabilities) -> None:
        super().__init__("it keeps changing its limits")
        self.capabilities = capabilities


class _BulkReadingClient(paho.Client):
    """Overrides a private method, which is why pyproject.toml bounds paho's version."""

    reader: PacketReader
    failure: OSError | None = None

    def _sock_recv(self, bufsize: int) -> bytes:
        pending = self.reader.for_paho
        if not pending:
            try:
                chunk = super()._sock_recv(_READ_BYTES)
            except BlockingIOError:
                raise
            except OSError as error:
                self.failure = error
                return b""
            if not chunk:
                return b""
            self.reader.feed(chunk)
            if not pending:
                raise BlockingIOError
        data = bytes(pending[:bufsize])
        del pending[:bufsize]
        return data


def _code(reason: Any) -> int:
    return getattr(reason, "value", reason)


class Session:
    """Connects, or raises BrokerError. All calls must come from one thread."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        version5: bool,
        will: str | None,
        capabilities: Capabilities | None = None,
    ) -> None:
        self.version5 = version5
        asked = self.capabilities = capabilities or Capabilities(broker.keepalive_s)
        self._acknowledged: list[int] = []
        self._subscribed: list[tuple[int, bool]] = []
        self._answer: int | None = None
        self._disconnect_reason: object = None
        versioned = hasattr(paho, "CallbackAPIVersion")
        api: Any = (paho.CallbackAPIVersion.VERSION2,) if versioned else ()  # type: ignore[attr-defined]
        protocol = paho.MQTTv5 if version5 else paho.MQTTv311
        options: Any = {"client_id": client_id, "protocol": protocol, "reconnect_on_failure": False}
        client = self._client = _BulkReadingClient(*api, **options)
        self._reader = client.reader = PacketReader(has_properties=version5)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = client.on_unsubscribe = self._on_acknowledgement
        client.max_inflight_messages_set(asked.in_flight)
        if will:
            client.will_set(will, "offline", qos=int(asked.has_qos_1), retain=asked.has_retain)
        try:
            self._connect(broker)
        except BaseException:
            self.abandon()
            raise

    def _connect(self, broker: Broker) -> None:
        client, asked = self._client, self.capabilities
        try:
            if broker.username:
                client.username_pw_set(broker.username, broker.read_password())
            if context := broker.tls_context():
                client.tls_set_context(context)
            client.connect(broker.host, broker.port, asked.keepalive_s)
            connection: Any = client.socket()
            if connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, InputError) as error:
            raise _connect_failure(error, broker.tls) from None
        deadline = time.monotonic() + _ANSWER_WITHIN_S
        with contextlib.suppress(BrokerError):
            while self._answer is None and time.monotonic() < deadline:
                self.poll(0.5)
        if self._answer in _UNSUPPORTED_VERSION:
            raise WrongVersion(f"it does not speak MQTT {'5' if self.version5 else '3.1.1'}")
        if self._answer and (fewer := asked.after_refusal(self._answer)) != asked:
            raise _AskedTooMuch(fewer)
        if self._answer:
            raise BrokerError(_CONNECT_REFUSALS.get(self._answer, f"refusal {self._answer}"))
        if self._answer is None:
            raise _connect_failure(client.failure, broker.tls)
        granted = self.capabilities
        # paho takes these two only before it connects.
        if (granted.keepalive_s, granted.in_flight) != (asked.keepalive_s, asked.in_flight):
            self.close()
            raise _AskedTooMuch(granted)

    def poll(self, timeout_s: float, wake: socket.socket | None = None) -> None:
        """Wait for the broker or for `wake`, and do the reading and writing that is due."""
        client = self._client
        connection: Any = client.socket()
        if connection is None:
            raise self._lost()
        try:
            watched = [connection, wake] if wake else [connection]
            writing = [connection] if client.want_write() else []
            readable, _, _ = select.select(watched, writing, [], timeout_s)
            failed: int = client.loop_read() if connection in readable else 0
            while self._reader.for_paho and not failed and client.socket():
                failed = client.loop_read()
            if client.want_write():
                failed = failed or client.loop_write()
            failed = failed or client.loop_misc()
        except OSError:
            raise self._lost() from None
        except (ValueError, LookupError):
            raise BrokerError("it sent something that is not MQTT") from None
        if failed:
            raise self._lost()

    def publish(self, topic: str, payload: str | bytes, qos: int = 0, retain: bool = False) -> int:
        """The message id. The message is only queued: see `take_acknowledgements`."""
        allowed = self.capabilities
        sent = self._client.publish(
            topic, payload, qos * allowed.has_qos_1, retain and allowed.has_retain
        )
        if qos and not allowed.has_qos_1:
            # A broker reads in order, so its answer to any later packet shows that it has this one.
            return self._client.unsubscribe(_NEVER_SUBSCRIBED)[1] or 0
        return sent.mid

    def subscribe(self, topic_filter: str, qos: int = 0, keep_retain_flag: bool = False) -> int:
        if self.version5:
            options = SubscribeOptions(qos, retainAsPublished=keep_retain_flag)
            return self._client.subscribe(topic_filter, options=options)[1] or 0
        return self._client.subscribe(topic_filter, qos)[1] or 0

    def unsubscribe(self, topic_filter: str) -> None:
        self._client.unsubscribe(topic_filter)

    def take_messages(self) -> list[tuple[bytes, bytes, bool]]:
        messages, self._reader.messages = self._reader.messages, []
        return messages

    def take_acknowledgements(self) -> list[tuple[int, str | None]]:
        """Message ids, each with the reason why the broker refused it, or None."""
        ids, self._acknowledged = self._acknowledged, []
        codes = [(mid, self._reader.refusals.pop(mid, 0)) for mid in ids]
        return [
            (mid, _PUBLISH_REFUSALS.get(code, f"reason {code}") if code else None)
            for mid, code in codes
        ]

    def take_subscriptions(self) -> list[tuple[int, bool]]:
        """Message ids, each with whether the broker granted the subscription."""
        answers, self._subscribed = self._subscribed, []
        return answers

    def close(self) -> None:
        """Disconnect in good order, so that the broker drops the will."""
        with contextlib.suppress(BrokerError, OSError):
            self._client.disconnect()
            for _ in range(10):
                self.poll(0.1)
        self.abandon()

    def abandon(self) -> None:
        if connection := self._client.socket():
            connection.close()

    def _lost(self) -> BrokerError:
        if self._disconnect_reason == _TAKEN_OVER:
            return BrokerError("another client connected with the same client_id")
        return BrokerError("the connection was closed")

    def _on_connect(
        self, _client: Any, _data: Any, _flags: Any, reason: Any, connack: Any = None
    ) -> None:
        self._answer = _code(reason)
        if not self._answer:
            self.capabilities = self.capabilities.as_granted(connack)

    def _on_disconnect(self, _client: Any, _data: Any, *details: Any) -> None:
        self._disconnect_reason = _code(details[-2] if len(details) > 1 else details[0])

    def _on_subscribe(self, _client: Any, _data: Any, mid: int, reasons: Any, *_: Any) -> None:
        self._subscribed.append((mid, all(_code(reason) < 0x80 for reason in reasons)))

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            topic = message.topic.encode()
            self._reader.messages.append((topic, bytes(message.payload), bool(message.retain)))

    def _on_acknowledgement(self, _client: Any, _data: Any, mid: int, *_: Any) -> None:
        self._acknowledged.append(mid)


def _connect_failure(error: Exception | None, tls: bool) -> BrokerError:
    """`error` is None if the broker closed the connection in good order, or never answered."""
    if why := getattr(error, "verify_message", None):
        return BrokerError(f"its certificate is not trusted ({why})")
    reason = (getattr(error, "reason", None) or "").lower().replace("_", " ")
    # A refused client certificate shows as an alert, a reset or an early end, by mere timing.
    hung_up = (
        error is None
        or isinstance(error, _HANG_UPS)
        or any(word in reason for word in ("certificate", "unknown ca", "decrypt error", "eof"))
    )
    if hung_up and tls:
        return HungUp("it hung up: does it accept our client certificate, and TLS on this port?")
    if hung_up:
        return HungUp(
            "it did not answer: is it an MQTT broker, and does it want TLS (mqtts://)? "
            "Under MQTT 3.1.1 it must also allow QoS 1 and retained messages"
        )
    if reason:
        return BrokerError(f"TLS failed ({reason})")
    return BrokerError(getattr(error, "strerror", None) or str(error))


def _negotiated(broker: Broker, client_id: str, will: str | None) -> Session:
    """Under MQTT 5. Each of the broker's answers may show one more thing that it does not allow."""
    capabilities = None
    for _ in range(3):
        try:
            return Session(broker, client_id, True, will, capabilities)
        except _AskedTooMuch as error:
            capabilities = error.capabilities
    return Session(broker, client_id, True, will, capabilities)


def connect(broker: Broker, client_id: str, will: str | None = None, had5: bool = False) -> Session:
    """Prefer MQTT 5, which reports a refused publish. `had5` if this broker has spoken it."""
    if broker.protocol == "3.1.1":
        return Session(broker, client_id, False, will)
    for last_try in (False, True):  # One hang-up may be a broker that is just restarting.
        try:
            return _negotiated(broker, client_id, will)
        except WrongVersion:
            if broker.protocol == "5":
                raise
            break
        except HungUp:
            if had5 or (last_try and broker.protocol == "5"):
                raise
    return Session(broker, client_id, False, will)

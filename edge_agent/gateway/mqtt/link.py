"""The thread that keeps a connection to the broker, and reconnects for ever."""

from __future__ import annotations

import contextlib
import math
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.gateway.inbox import Inbox, Published
from edge_agent.gateway.logs import Backoff, LastingFault, Throttle, log
from edge_agent.gateway.mqtt.sending import Outgoing, Sender
from edge_agent.gateway.mqtt.session import BrokerError, Session, connect
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.mqtt.topics import without_overlap
from edge_agent.gateway.system_clock import SYSTEM_CLOCK

_STABLE_AFTER_S = 5.0
_SUBSCRIBE_AGAIN_S = 30.0


class Connection:
    """Posted to the inbox once subscribed. What is sent on a connection that has ended vanishes."""

    def __init__(self, link: Link, version5: bool) -> None:
        self.link = link
        self.version5 = version5
        self.queue: deque[Outgoing] = deque()

    def send(self, message: Outgoing) -> None:
        self.queue.append(message)
        self.link.wake()


class Disconnected(NamedTuple):
    connection: Connection


class Acknowledged(NamedTuple):
    connection: Connection
    token: str
    refusal: str | None


class Link:
    def __init__(self, broker: Broker, gateway: str, inbox: Inbox, will: str | None = None) -> None:
        self.broker = broker
        self.fault = LastingFault()
        self.denied: dict[str, float] = {}  # Subscriptions, and when to ask for them again.
        # The random part keeps two agents of one name from pushing each other off for ever.
        self._client_id = broker.client_id or f"edge-agent-{gateway[:40]}-{os.urandom(4).hex()}"
        self._inbox = inbox
        self._will = will
        self._wanted: dict[str, bool] = {}
        self._throttle = Throttle()
        self._drawbacks: list[str] = []
        self._stopping = threading.Event()
        self._woken, self._waker = socket.socketpair()
        self._woken.setblocking(False)
        self._waker.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def subscribe(self, filters: Sequence[str], commands: str | None = None) -> None:
        """Replace the subscriptions. That for `commands` is QoS 1, and keeps the retain flag."""
        merged = without_overlap([*filters, commands] if commands else filters)
        self._wanted = {one: one == commands for one in merged}
        self.wake()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # Full means that it will wake anyway.
            self._waker.send(b"!")

    def _run(self) -> None:
        backoff = Backoff(0.25, 10)
        had5 = False
        while not self._stopping.is_set():
            connected_at = math.inf
            try:
                session = connect(self.broker, self._client_id, self._will, had5)
                had5, connected_at = session.version5, time.monotonic()
                self._serve(session)
            except Exception as error:  # Whatever it is, a thread that ends leaves the agent deaf.
                verb = "cannot connect to" if connected_at == math.inf else "lost"
                reason = error if isinstance(error, BrokerError) else repr(error)
                self.fault.report(f"{verb} the broker {self.broker}: {reason}")
            if time.monotonic() - connected_at > _STABLE_AFTER_S:
                backoff.reset()
            # Spread out, so that many gateways do not all return to a restarted broker at once.
            self._stopping.wait(backoff.next_s() * (1 - os.urandom(1)[0] / 1024))
        self._woken.close()
        self._waker.close()

    def _serve(self, session: Session) -> None:
        connection = Connection(self, session.version5)
        subscriptions = _Subscriptions(session, self.denied)
        sender = Sender(session, connection.queue, self._throttle)
        announced = False
        try:
            while True:
                stopping = self._stopping.is_set()
                settled = subscriptions.follow(self._wanted)
                if settled and not announced:
                    announced = True
                    self._announce(session, connection)
                sender.send(at_once=stopping)
                if stopping:
                    return session.close()
                try:
                    session.poll(1.0, self._woken)
                finally:
                    self._hand_over(session, connection, sender)
                with contextlib.suppress(BlockingIOError):
                    self._woken.recv(4096)
        finally:
            session.abandon()
            self._inbox.post(Disconnected(connection))

    def _announce(self, session: Session, connection: Connection) -> None:
        self.fault.clear()
        version = "5" if session.version5 else "3.1.1"
        log.info("connected to the broker %s (MQTT %s)", self.broker, version)
        drawbacks = session.capabilities.drawbacks()
        for text in drawbacks if drawbacks != self._drawbacks else ():
            log.warning("the broker %s: %s", self.broker, text)
        self._drawbacks = drawbacks
        self._inbox.post(connection)

    def _hand_over(self, session: Session, connection: Connection, sender: Sender) -> None:
        for token, refusal in sender.answers():
            self._inbox.post(Acknowledged(connection, token, refusal))
        if messages := session.take_messages():
            self._inbox.put_messages(Published(messages, SYSTEM_CLOCK.now()))


class _Subscriptions:
    """Brings one session's subscriptions in line with those that are wanted."""

    def __init__(self, session: Session, denied: dict[str, float]) -> None:
        self._session = session
        self._denied = denied
        self._current: dict[str, bool] = {}
        self._asked: dict[int, str] = {}

    def follow(self, wanted: dict[str, bool]) -> bool:
        """True if no answer is outstanding."""
        now = time.monotonic()
        for mid, granted in self._session.take_subscriptions():
            topic_filter = self._asked.pop(mid, "")
            if not granted:
                if topic_filter not in self._denied:
                    log.error("the broker denies the subscription to %s", topic_filter)
                self._denied[topic_filter] = now + _SUBSCRIBE_AGAIN_S
            elif self._denied.pop(topic_filter, None):
                log.info("the broker now allows the subscription to %s", topic_filter)
        due = [one for one, when in self._denied.items() if when <= now and one in self._current]
        if wanted is not self._current:
            for topic_filter in self._current.keys() - wanted.keys():
                self._session.unsubscribe(topic_filter)
            due += [one for one in wanted if one not in self._current]
            self._current = wanted
        for topic_filter in (one for one in due if one in wanted):
            for_commands = wanted[topic_filter]
            mid = self._session.subscribe(topic_filter, int(for_commands), for_commands)
            self._asked[mid] = topic_filter
            if topic_filter in self._denied:
                self._denied[topic_filter] = math.inf
        return not self._asked

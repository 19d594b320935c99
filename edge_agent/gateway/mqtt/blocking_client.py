"""A short conversation with the broker, for `ctl`, `check` and `deploy`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from edge_agent.gateway.mqtt.session import TOO_LARGE, BrokerError, Session, connect
from edge_agent.gateway.mqtt.settings import Broker

_ANSWER_WITHIN_S = 5.0
_SLOWEST_BYTES_PER_S = 10_000


class Denied(BrokerError):
    pass


class TooLarge(BrokerError):
    pass


class BlockingClient:
    """Every method raises BrokerError if the broker refuses or goes away."""

    def __init__(self, session: Session) -> None:
        self.version5 = session.version5
        self.capabilities = session.capabilities
        self._session = session

    def subscribe(self, topic_filter: str) -> None:
        self._session.subscribe(topic_filter)
        for _ in self._polls(_ANSWER_WITHIN_S):
            for _, granted in self._session.take_subscriptions():
                if not granted:
                    raise BrokerError(f"it denies the subscription to {topic_filter}")
                return
        raise BrokerError("it did not answer")

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        payload = payload.encode() if isinstance(payload, str) else payload
        too_large = TooLarge(f"it takes no message of {len(payload)} bytes")
        if len(payload) > self.capabilities.room_on(topic):
            raise too_large
        mid = self._session.publish(topic, payload, 1, retain)
        for _ in self._polls(_ANSWER_WITHIN_S + len(payload) / _SLOWEST_BYTES_PER_S):
            if mid in (answers := dict(self._session.take_acknowledgements())):
                if answers[mid] == TOO_LARGE:
                    raise too_large
                if answers[mid]:
                    raise Denied(f"it denies the topic {topic} ({answers[mid]})")
                return
        raise BrokerError("it did not answer")

    def messages(self, timeout_s: float) -> Iterator[tuple[str, bytes, bool]]:
        """Topic, payload and retain flag of all that arrives in this time."""
        for _ in self._polls(timeout_s):
            # More may arrive while the caller publishes, between two of these.
            while batch := self._session.take_messages():
                for topic, payload, retained in batch:
                    yield topic.decode(errors="replace"), payload, retained

    def _polls(self, timeout_s: float) -> Iterator[None]:
        deadline = time.monotonic() + timeout_s
        yield
        while (left_s := deadline - time.monotonic()) > 0:
            self._session.poll(min(left_s, 1))
            yield


@contextmanager
def blocking_client(broker: Broker, will: str | None = None) -> Iterator[BlockingClient]:
    broker.check_files()
    session = connect(broker, str(broker.as_visitor().client_id), will)
    try:
        yield BlockingClient(session)
    finally:
        session.close()

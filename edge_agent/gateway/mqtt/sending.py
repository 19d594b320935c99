"""Publishes a connection's queue within the broker's limit on size.

Some brokers do not announce that limit, and only refuse what is over it. So a message that is
larger than any taken so far goes alone and asks for an answer, and the limit is learned from that.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.session import TOO_LARGE, Session
from edge_agent.gateway.mqtt.shortening import shortened

_SURELY_TAKEN = 256  # Bytes.
_NEXT_TRY = 0.9  # Of the size that was refused.


class Outgoing(NamedTuple):
    """With a token, it is sent at QoS 1 and answered with `Acknowledged`."""

    topic: str
    payload: str
    retain: bool = False
    token: str | None = None


class _Probe(NamedTuple):
    mid: int
    message: Outgoing
    size: int


class Sender:
    def __init__(self, session: Session, queue: deque[Outgoing], throttle: Throttle) -> None:
        self._session, self._queue, self._throttle = session, queue, throttle
        self._tokens: dict[int, str] = {}
        self._unsendable: list[str] = []
        self._probe: _Probe | None = None
        self._taken, self._room = _SURELY_TAKEN, session.capabilities.packet_bytes

    def send(self, at_once: bool = False) -> None:
        """With `at_once` it waits for no answer, as the connection is about to close."""
        while self._queue and (at_once or not self._probe):
            message = self._queue.popleft()
            if (payload := self._fitted(message)) is None:
                self._unsendable += filter(None, [message.token])
                continue
            size = len(payload.encode())
            is_probe = size > self._taken
            qos = int(is_probe or message.token is not None)
            mid = self._session.publish(message.topic, payload, qos, message.retain)
            if message.token:
                self._tokens[mid] = message.token
            if is_probe:
                self._probe = _Probe(mid, message, size)

    def answers(self) -> Iterator[tuple[str, str | None]]:
        """Tokens, each with the reason why its message was refused, or None."""
        while self._unsendable:
            yield self._unsendable.pop(0), TOO_LARGE
        for mid, refusal in self._session.take_acknowledgements():
            token = self._tokens.pop(mid, None)
            if (probe := self._probe) and probe.mid == mid:
                self._probe = None
                if refusal == TOO_LARGE:
                    self._room = max(int(probe.size * _NEXT_TRY), self._taken)
                    self._queue.appendleft(probe.message)
                    continue
                if not refusal:
                    self._taken = probe.size
            if token:
                yield token, refusal

    def _fitted(self, message: Outgoing) -> str | None:
        room = min(self._room, self._session.capabilities.room_on(message.topic))
        payload = shortened(message.payload, room)
        if payload is not message.payload:
            outcome = "cannot send" if payload is None else "shortening"
            text = (
                f"the broker takes only about {room} bytes: {outcome} a message on {message.topic}"
            )
            self._throttle.warn(outcome, text)
        return payload

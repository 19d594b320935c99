"""Events on their way to the broker. Each leaves only when the broker has acknowledged it."""

from __future__ import annotations

import time
from collections import defaultdict

from edge_agent.gateway.logs import Backoff, Throttle, log
from edge_agent.gateway.mqtt.sending import Outgoing
from edge_agent.gateway.storage.database import Queued
from edge_agent.gateway.storage.store import Store

_IN_FLIGHT = 20


class Outbox:
    def __init__(self, store: Store, limit: int) -> None:
        self.limit = limit
        self.dropped = 0
        self._store = store
        self._in_flight: set[str] = set()
        self._refused_until: dict[str, float] = {}  # By topic.
        self._denials: dict[str, str] = {}
        self._backoffs: defaultdict[str, Backoff] = defaultdict(lambda: Backoff(1, 15))
        self._throttle = Throttle()

    def __len__(self) -> int:
        return len(self._store.events)

    @property
    def denial(self) -> str | None:
        """Why the broker does not take some of the events."""
        return next(iter(self._denials.values()), None)

    def add(self, event_id: str, topic: str, payload: str) -> None:
        self._store.add_event(event_id, Queued(topic, payload))
        while len(self) > self.limit:
            self._store.remove_event(next(iter(self._store.events)))
            self.dropped += 1
            self._throttle.warn(
                "full",
                f"the outbox is full at {self.limit} events: dropping the oldest "
                f"({self.dropped} so far)",
            )

    def due(self) -> list[Outgoing]:
        """The oldest events that are not yet on their way, which now count as being so."""
        now = time.monotonic()
        due: list[Outgoing] = []
        probed = set()
        for event_id, (topic, payload) in self._store.events.items():
            if len(self._in_flight) >= _IN_FLIGHT:
                break
            if not topic or topic in probed:
                continue
            if topic in self._refused_until:  # Ask with its oldest event alone, to keep the order.
                probed.add(topic)
                if now < self._refused_until[topic]:
                    continue
            if event_id not in self._in_flight:
                self._in_flight.add(event_id)
                due.append(Outgoing(topic, payload, token=event_id))
        return due

    def acknowledge(self, event_id: str, refusal: str | None) -> None:
        self._in_flight.discard(event_id)
        if event_id not in self._store.events:
            return
        topic = self._store.events[event_id].topic
        if refusal:
            if topic not in self._denials:
                self._denials[topic] = f"the broker denies the topic {topic} ({refusal})"
                self._throttle.warn("denied", f"{self._denials[topic]}: keeping its events", topic)
            if self._refused_until.get(topic, 0) <= time.monotonic():
                self._refused_until[topic] = time.monotonic() + self._backoffs[topic].next_s()
            return
        self._store.remove_event(event_id)
        if self._denials.pop(topic, None):
            del self._refused_until[topic], self._backoffs[topic]
            log.info("the broker now takes the topic %s", topic)

    def start_over(self) -> None:
        """After a reconnect, whatever was on its way is sent again."""
        self._in_flight.clear()
        self._refused_until = dict.fromkeys(self._refused_until, time.monotonic())

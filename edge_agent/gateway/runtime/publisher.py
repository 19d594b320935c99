"""All that the agent says on MQTT: events, notifications, states, its own status, and discovery."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from typing import Any

from edge_agent.gateway.config import Config
from edge_agent.gateway.logs import LastingFault
from edge_agent.gateway.mqtt.home_assistant import discovery
from edge_agent.gateway.mqtt.link import Acknowledged, Connection
from edge_agent.gateway.mqtt.sending import Outgoing
from edge_agent.gateway.mqtt.topics import notification_topic, status_topic, stream_topic
from edge_agent.gateway.mqtt.update import ANSWER, UpdateReply
from edge_agent.gateway.notifications.http import NotDelivered
from edge_agent.gateway.notifications.notification import Notification
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.announced import Announced
from edge_agent.gateway.storage.outbox import Outbox
from edge_agent.monitor.events import SCHEMA

_REPEAT_STATUS_S = 5.0
_STATES_IN_A_TURN = 200
_CLEARED = "cleared/"  # Begins a token. No event's id does.
_NOTIFICATION = "notification/"


class Publisher:
    def __init__(self, config: Config, outbox: Outbox, fleet: Fleet, announced: Announced) -> None:
        self.config = config
        self.announced = announced
        self.connection: Connection | None = None
        self._lost_at = -math.inf
        self.has_published_offline = False
        self._status_denied = LastingFault()
        self._repeat_status_at = math.inf
        self._outbox = outbox
        self._fleet = fleet
        self._urgent: dict[Stream, None] = {}
        self._changed: dict[Stream, None] = {}
        self._next_round = 0.0
        self._announced: set[str] = set()
        self._answers: dict[str, UpdateReply] = {}
        self._notifying: tuple[Outgoing, Callable[[Exception | None], None]] | None = None

    @property
    def denial(self) -> str | None:
        """A denied status shows a wrong access list before the first alert does."""
        return (self._outbox.denial or self._status_denied.latest) if self.connection else None

    def connected(self, connection: Connection) -> None:
        self.disconnected()  # A new broker's connection may come before the old one's end.
        self.connection = connection
        for stream in (one for one in self._fleet if one.section.patterns):
            stream.reader.excuse(time.monotonic() - self._lost_at)
        self._outbox.start_over()
        self.publish_status("online")
        self.announce_all()  # A broker may have restarted with nothing retained.
        while self._answers:
            self.answer_update(*self._answers.popitem())
        if self._notifying:
            self._send(self._notifying[0])

    def disconnected(self) -> None:
        if self.connection:
            self.connection, self._lost_at = None, time.monotonic()

    def answer_update(self, name: str, answer: UpdateReply) -> None:
        """A retained update can arrive before the connection is announced, so its answer waits."""
        if self.connection:
            self._send(Outgoing(stream_topic(self.config.name, name, ANSWER), answer.to_payload()))
        else:
            self._answers[name] = answer

    def send_notification(
        self, notification: Notification, finish: Callable[[Exception | None], None]
    ) -> None:
        topic, token = notification_topic(self.config.name), _NOTIFICATION + notification["id"]
        self._notifying = Outgoing(topic, json.dumps(notification), token=token), finish
        self._send(self._notifying[0])

    def acknowledged(self, answer: Acknowledged) -> None:
        if answer.token.startswith(_NOTIFICATION):
            if self._notifying and self._notifying[0].token == answer.token:
                (message, finish), self._notifying = self._notifying, None
                cause = f"the broker denies the topic {message.topic} ({answer.refusal})"
                finish(NotDelivered(cause) if answer.refusal else None)
        elif answer.token == "offline":
            self.has_published_offline = True
        elif answer.token == "online":
            self._status_answered(answer.refusal)
        elif answer.token.startswith(_CLEARED):
            name = answer.token.removeprefix(_CLEARED)
            if not answer.refusal and name not in self._announced:
                self.announced.prefixes.pop(name, None)
        elif answer.connection is self.connection or not answer.refusal:
            self._outbox.acknowledge(answer.token, answer.refusal)

    def hear(self, topic: str, payload: bytes) -> None:
        if topic == status_topic(self.config.name) and payload == b"offline":
            self.publish_status("online")  # The will of a connection from before a power cut.
        elif topic == f"{self.config.home_assistant}/status" and payload == b"online":
            self.announce_all()

    def publish_status(self, status: str) -> None:
        self.has_published_offline, self._repeat_status_at = False, math.inf
        self._send(Outgoing(status_topic(self.config.name), status, retain=True, token=status))

    def repeat_denied_status(self) -> None:
        if time.monotonic() > self._repeat_status_at:
            self.publish_status("online")

    def announce_all(self) -> None:
        self._announced.clear()
        self._changed.clear()
        self._urgent = {stream: None for stream in self._fleet if stream.is_known}
        for name in self.announced.prefixes.keys() - {stream.name for stream in self._urgent}:
            self.withdraw(name)

    def changed(self, stream: Stream, urgent: bool = False) -> None:
        if stream.is_known and self.connection:
            urgent = urgent or stream.name not in self._announced
            (self._urgent if urgent else self._changed)[stream] = None

    def withdraw(self, name: str) -> None:
        """Clear what the broker retains of a stream that is gone."""
        self._urgent = {stream: None for stream in self._urgent if stream.name != name}
        self._changed = {stream: None for stream in self._changed if stream.name != name}
        self._announced.discard(name)
        self._clear_discovery(name, self.announced.prefixes.get(name, ""))
        state_topic = stream_topic(self.config.name, name, "state")
        self._send(Outgoing(state_topic, "", retain=True, token=_CLEARED + name))

    def send_events(self) -> None:
        if self.connection and self._outbox:
            for message in self._outbox.due():
                self.connection.send(message)

    def send_states(self, everything: bool = False) -> None:
        now = time.monotonic()
        if now >= self._next_round or everything:
            self._next_round = now + self.config.state_every_s
            self._urgent |= self._changed
            self._changed = {}
        if not self._urgent or self.connection is None:
            return
        if len(self.connection.queue) > _STATES_IN_A_TURN and not everything:
            return  # The link is behind, and a later state will do as well.
        due = [stream for stream in self._urgent if not stream.busy]
        for stream in due if everything else due[:_STATES_IN_A_TURN]:
            del self._urgent[stream]
            if stream.name not in self._announced:
                self._announce(stream.name)
            topic = stream_topic(self.config.name, stream.name, "state")
            self._send(Outgoing(topic, json.dumps(self._state(stream)), retain=True))

    def _status_answered(self, refusal: str | None) -> None:
        """So a wrong access list shows at the start, and not only with the first alert."""
        topic = status_topic(self.config.name)
        if refusal:
            self._status_denied.report(f"the broker denies the topic {topic} ({refusal})")
            self._repeat_status_at = time.monotonic() + _REPEAT_STATUS_S
        elif self._status_denied:
            self._status_denied.clear(f"the broker now takes the topic {topic}")
            self.announce_all()

    def _state(self, stream: Stream) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "gateway": self.config.name,
            "stream": stream.name,
            **stream.status(),
            "allow_updates": self.config.allow_updates,
            "gateway_counters": {
                "queued_events": len(self._outbox),
                "dropped_events": self._outbox.dropped,
                "refused_messages": self._fleet.refused,
            },
        }

    def _announce(self, name: str) -> None:
        config, prefixes = self.config, self.announced.prefixes
        prefix = config.home_assistant or ""
        if prefixes.get(name, prefix) != prefix:
            self._clear_discovery(name, prefixes[name])
        self._announced.add(name)
        prefixes[name] = prefix
        entities = discovery(prefix, config.name, name, config.allow_commands) if prefix else {}
        for topic, payload in entities.items():
            self._send(Outgoing(topic, payload, retain=True))

    def _clear_discovery(self, name: str, prefix: str) -> None:
        for topic in discovery(prefix, self.config.name, name, buttons=False) if prefix else ():
            self._send(Outgoing(topic, "", retain=True))

    def _send(self, message: Outgoing) -> None:
        if self.connection:
            self.connection.send(message)

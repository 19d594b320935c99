"""Sorts what has arrived into one list of messages for each stream."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from edge_agent.gateway.config import Section
from edge_agent.gateway.inbox import Lines, Published
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.topics import ROOT
from edge_agent.parsing.intake import Message
from edge_agent.parsing.limits import MAX_NAME_LENGTH, MAX_PAYLOAD_BYTES
from edge_agent.parsing.payloads import starts_map
from edge_agent.parsing.text import excerpt

_CACHED_TOPICS = 20_000
_LONGEST_CACHED_TOPIC = 256


class Address(NamedTuple):
    section: str
    device: str = ""


class Router:
    """What agents publish is never a reading, although a subscription to # brings it back."""

    def __init__(self, sections: Iterable[Section], discovery_prefix: str | None = None) -> None:
        self._sections = [section for section in sections if section.patterns]
        reserved = f"{ROOT}/[^/]+/(status|check|[^/]+/(alert|state|command))"
        if discovery_prefix:
            reserved += f"|{re.escape(discovery_prefix)}/(status|.*/config)"
        self._reserved = re.compile(reserved)
        self._routes: dict[bytes, list[tuple[Address, str | None]]] = {}
        self._throttle = Throttle()

    @property
    def filters(self) -> list[str]:
        return [pattern.filter for section in self._sections for pattern in section.patterns]

    def sort(
        self, arrived: Lines | Published, into: dict[Address, list[Message]]
    ) -> list[tuple[bytes, bytes]]:
        """Returns the topic and payload of each new message that is for no stream."""
        arrival = arrived.arrival
        if isinstance(arrived, Lines):
            messages = into.setdefault(Address(arrived.section), [])
            messages += [(payload, arrival, None) for payload in arrived.payloads]
            return []
        others = []
        for topic, payload, retained in arrived.messages:
            if retained:  # The broker repeats it at each subscription: it is old.
                continue
            routes = self._routes.get(topic)
            if routes is None:
                routes = self._find(topic)
            if not routes:
                others.append((topic, payload))
            for address, channel in routes:
                messages = into.setdefault(address, [])
                if b"\n" in payload and channel is None and _is_table(payload):
                    messages += [(line, arrival, None) for line in payload.splitlines()]
                else:
                    messages.append((payload, arrival, channel))
        return others

    def _find(self, topic: bytes) -> list[tuple[Address, str | None]]:
        text = topic.decode(errors="replace")
        routes = []
        for section in () if self._reserved.fullmatch(text) else self._sections:
            matches = filter(None, (pattern.match(text) for pattern in section.patterns))
            for device, channel in dict.fromkeys(matches):
                if len(section.stream_name(device).encode()) > MAX_NAME_LENGTH and device:
                    message = f"ignoring {excerpt(topic)}: it is too long to name a stream"
                    self._throttle.warn("long", message)
                else:
                    routes.append((Address(section.name, device), channel))
        if len(self._routes) >= _CACHED_TOPICS:
            self._routes.clear()
        if len(topic) <= _LONGEST_CACHED_TOPIC:
            self._routes[topic] = routes
        return routes


def _is_table(payload: bytes) -> bool:
    """Several lines in one message, rather than one map or list that spans lines."""
    if len(payload) > MAX_PAYLOAD_BYTES or starts_map(payload[0]):
        return False
    first = payload.partition(b"\n")[0].strip()
    return first[:1] not in (b"{", b"[", b"") or first.count(b"{") == first.count(b"}") > 0

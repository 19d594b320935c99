"""Sorts what has arrived into one list of messages for each stream."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from edge_agent.gateway.config import Section
from edge_agent.gateway.inbox import Lines, Published
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.topics import ROOT
from edge_agent.gateway.mqtt.update import ANSWER, UPDATE, is_update_topic
from edge_agent.parsing.forms.maps import starts_map
from edge_agent.parsing.limits import MAX_NAME_LENGTH, MAX_PAYLOAD_BYTES
from edge_agent.parsing.stream.intake import Message
from edge_agent.parsing.stream.splitting import DeviceSplitter, may_be_rtl_433
from edge_agent.parsing.text import excerpt

_CACHED_TOPICS = 20_000
_LONGEST_CACHED_TOPIC = 256


class Address(NamedTuple):
    section: str
    device: str = ""


class Router:
    """What agents publish is never a reading, although a subscription to # brings it back."""

    def __init__(
        self,
        sections: Iterable[Section],
        discovery_prefix: str | None = None,
        has_channels: Callable[[Address], bool] = lambda address: False,
    ) -> None:
        self._by_name = {section.name: section for section in sections}
        self._sections = [section for section in self._by_name.values() if section.patterns]
        self._has_channels = has_channels
        self._splitters: dict[Address, DeviceSplitter] = {}
        self._headers: dict[str, str] = {}
        of_stream = f"[^/]+/(alert|state|command|{UPDATE}|{ANSWER})"
        reserved = f"{ROOT}/[^/]+/(status|check|notification|{of_stream})"
        if discovery_prefix:
            reserved += f"|{re.escape(discovery_prefix)}/(status|.*/config)"
        self._reserved = re.compile(reserved)
        self._routes: dict[bytes, list[tuple[Address, str | None]]] = {}
        self._throttle = Throttle()

    def filters(self, may_share: bool) -> list[str]:
        patterns = (pattern for section in self._sections for pattern in section.patterns)
        return [pattern.share * may_share + pattern.filter for pattern in patterns]

    def expect_header(self, section: str, header: str) -> None:
        """Rows are split by a column of the header, which the device will not repeat for us."""
        self._headers[section] = header

    def sort(
        self, arrived: Lines | Published, into: dict[Address, list[Message]]
    ) -> list[tuple[bytes, bytes]]:
        """Returns the topic and payload of each new message that is for no stream."""
        arrival = arrived.arrival
        if isinstance(arrived, Lines):
            messages: list[Message] = [(payload, arrival, None) for payload in arrived.payloads]
            self._deliver(Address(arrived.section), messages, b"".join(arrived.payloads), into)
            return []
        others = []
        for topic, payload, retained in arrived.messages:
            # The broker repeats it at each subscription, so it is old. Only an update waits there.
            if retained and not is_update_topic(topic):
                continue
            routes = self._routes.get(topic)
            if routes is None:
                routes = self._find(topic)
            if not routes:
                others.append((topic, payload))
            for address, channel in routes:
                if b"\n" in payload and channel is None and _is_table(payload):
                    messages = [(line, arrival, None) for line in payload.splitlines()]
                else:
                    messages = [(payload, arrival, channel)]
                self._deliver(address, messages, payload, into)
        return others

    def _deliver(
        self,
        address: Address,
        messages: list[Message],
        content: bytes,
        into: dict[Address, list[Message]],
    ) -> None:
        section = self._by_name.get(address.section)
        if section is None or not (
            section.device_by
            or (
                section.for_device(address.device).finds_channels
                and may_be_rtl_433(content)
                and not self._has_channels(address)
            )
        ):
            into.setdefault(address, []).extend(messages)
            return
        for device, own in self._splitter(section, address).split(messages).items():
            name = ".".join(filter(None, (address.device, device)))
            if not section.excludes(name):
                into.setdefault(Address(section.name, name), []).extend(own)

    def _splitter(self, section: Section, address: Address) -> DeviceSplitter:
        if address not in self._splitters:
            if len(self._splitters) >= _CACHED_TOPICS:
                self._splitters.clear()
            splitter = self._splitters[address] = DeviceSplitter(
                section.device_by,
                section.shape.form,
                lambda kind, text: self._throttle.warn(
                    kind, f"{section.name}: {text}", section.name
                ),
            )
            if section.name in self._headers:
                splitter.expect_header(self._headers[section.name])
        return self._splitters[address]

    def _find(self, topic: bytes) -> list[tuple[Address, str | None]]:
        text = topic.decode(errors="replace")
        routes = []
        for section in () if self._reserved.fullmatch(text) else self._sections:
            matches = filter(None, (pattern.match(text) for pattern in section.patterns))
            for device, channel in dict.fromkeys(matches):
                if section.excludes(device):
                    continue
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

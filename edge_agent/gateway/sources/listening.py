"""Decodes a config's sources without watching them, for `record` and `check`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Config, Section
from edge_agent.gateway.inbox import EndOfInput, Inbox, Lines, Published
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.sources.inputs import Inputs, Signal, post_signals
from edge_agent.gateway.sources.routing import Address
from edge_agent.parsing.stream.intake import Block, Intake, Message


@dataclass
class DecodedStream:
    name: str
    section: Section
    device: str
    intake: Intake
    at: float = field(default_factory=time.monotonic)


class Listener:
    def __init__(self, config: Config, bundles: dict[str, Bundle]) -> None:
        self.streams: dict[Address, DecodedStream] = {}
        self.ended = False
        self._config = config
        self._bundles = bundles
        self._sections = {section.name: section for section in config.sections}
        self._throttle = Throttle()
        inbox = self._inbox = Inbox()
        post_signals(inbox, reloads=False)
        self.inputs = Inputs(inbox, self._has_channels)
        self.inputs.configure(config)

    def poll(self, timeout_s: float = 0.1) -> Iterator[tuple[DecodedStream, Block]]:
        batches: dict[Address, list[Message]] = {}
        for item in self.inputs.take(timeout_s):
            if isinstance(item, Lines | Published):
                self.inputs.router.sort(item, batches)
            elif item is Signal.STOP or (isinstance(item, EndOfInput) and len(self._sections) == 1):
                self.ended = True
        for address, messages in batches.items():
            if stream := self._find(address):
                stream.at = time.monotonic()
                if block := stream.intake.feed(messages):
                    yield stream, block
        for stream in self.streams.values():
            overdue = time.monotonic() - stream.at > stream.section.shape.join_within_s
            if overdue and stream.intake.is_joining and (block := stream.intake.flush()):
                yield stream, block

    def finish(self) -> Iterator[tuple[DecodedStream, Block]]:
        self.inputs.stop_sources()
        self.inputs.stop_link()
        yield from self.poll(0)
        while self._inbox.has_burst:
            yield from self.poll(0)
        for stream in self.streams.values():
            if block := stream.intake.flush():
                yield stream, block

    def has_readings(self, section: str) -> bool:
        return any(
            stream.intake.has_numbers
            for address, stream in self.streams.items()
            if address.section == section
        )

    def _has_channels(self, address: Address) -> bool:
        return address in self.streams and bool(self.streams[address].intake.channels)

    def _find(self, address: Address) -> DecodedStream | None:
        if address not in self.streams:
            if len(self.streams) >= self._config.max_streams:
                self._throttle.warn("full", "ignoring new streams: max_streams is reached")
                return None
            section = self._sections[address.section]
            name = section.stream_name(address.device)
            own = section.for_device(address.device)
            intake = Intake(
                own.shape_with(self._bundles.get(own.label), address.device),
                lambda kind, message: self._throttle.warn(kind, f"{name}: {message}", name),
            )
            self.streams[address] = DecodedStream(name, section, address.device, intake)
        return self.streams[address]

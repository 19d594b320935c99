"""The threads that a config asks for: one for each port or pipe, and one for the broker."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Sequence
from enum import Enum

from edge_agent.gateway.config import Config, Section
from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.live import BROKER_AWAY
from edge_agent.gateway.logs import log
from edge_agent.gateway.mqtt.link import Link
from edge_agent.gateway.mqtt.topics import status_topic, stream_topic, without_overlap
from edge_agent.gateway.mqtt.update import UPDATE
from edge_agent.gateway.sources.ports import SerialSource, Source, StdinSource
from edge_agent.gateway.sources.routing import Address, Router

_ENDED = "its input has ended"
_BYTES_WITHOUT_A_READING = 1024


class Signal(Enum):
    STOP = "stop"
    RELOAD = "reload"


def post_signals(inbox: Inbox, reloads: bool) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: inbox.post(Signal.STOP))
    signal.signal(signal.SIGHUP, lambda *_: inbox.post(Signal.RELOAD if reloads else Signal.STOP))


class Inputs:
    """`has_channels` says whether a stream is already running, and so must not be split."""

    def __init__(self, inbox: Inbox, has_channels: Callable[[Address], bool]) -> None:
        self._has_channels = has_channels
        self.sources: dict[str, Source] = {}
        self.link: Link | None = None
        self.router = Router(())
        self._inbox = inbox
        self._hinted: set[Source] = set()
        self._bytes_at_reload: dict[Source, int] = {}
        self._held: list[object] = []

    def take(self, timeout_s: float) -> list[object]:
        held, self._held = self._held, []
        return held + self._inbox.take(0 if held else timeout_s)

    def configure(self, config: Config, as_gateway: bool = False) -> None:
        """Start and stop what has changed. A port that stays is not reopened: that resets it."""
        wanted = {one.name: one for one in config.sections if not one.patterns}
        outdated = [
            name
            for name, source in self.sources.items()
            if name not in wanted or _port(source.section) != _port(wanted[name])
        ]
        self._stop([self.sources.pop(name) for name in outdated])
        for source in self.sources.values():
            source.resume()  # Its streams may be new ones.
        self._bytes_at_reload = {source: source.bytes_read for source in self.sources.values()}
        new = [
            _source_for(wanted[name], self._inbox) for name in wanted if name not in self.sources
        ]
        for source in new:
            self.sources[source.section.name] = source
            source.start()
        for source in new:
            source.wait_until_tried()

        self.router = Router(config.sections, config.home_assistant, self._has_channels)
        if self.link and self.link.broker != config.broker:
            self.stop_link()
        # A visitor that joined a shared subscription would take readings from the agent.
        filters, commands, will = self.router.filters(may_share=as_gateway), None, None
        if as_gateway:
            commands, will = stream_topic(config.name, "+", "command"), status_topic(config.name)
            filters.append(will)
            if config.allow_updates:
                filters.append(stream_topic(config.name, "+", UPDATE))
            if config.home_assistant:
                filters.append(f"{config.home_assistant}/status")
        if self.link:
            self.link.subscribe(filters, commands)
        elif config.broker:
            self.link = Link(config.broker, config.name, self._inbox, will)
            self.link.subscribe(filters, commands)
            self.link.start()

    @property
    def broker_fault(self) -> str | None:
        return self.link.fault.latest if self.link else None

    def faults(self, config: Config, is_connected: bool) -> dict[str, str]:
        """For each table of the config whose readings cannot arrive, the reason."""
        found = {}
        for name, source in self.sources.items():
            if cause := source.fault.latest or (None if source.is_running else _ENDED):
                found[name] = cause
        for denied in list(self.link.denied) if self.link else ():
            for section in config.sections:  # Its own filters may have been merged into this one.
                if any(
                    without_overlap([denied, one.filter]) == [denied] for one in section.patterns
                ):
                    found[section.name] = f"the broker denies the subscription to {denied}"
        away = [one.name for one in config.sections if one.patterns and not is_connected]
        return found | dict.fromkeys(away, BROKER_AWAY)

    def check_baud_rates(self, has_readings: Callable[[str], bool]) -> None:
        for name, source in self.sources.items():
            section = source.section
            count = source.bytes_read - self._bytes_at_reload.get(source, 0)
            noisy = section.serial and count > _BYTES_WITHOUT_A_READING
            if noisy and source not in self._hinted and not has_readings(name):
                self._hinted.add(source)
                log.warning("%s", baud_rate_hint(section))

    def stop_sources(self) -> None:
        self._stop(list(self.sources.values()))

    def stop_link(self) -> None:
        self._stop([self.link] if self.link else [])
        self.link = None

    def _stop(self, threads: Sequence[Source | Link]) -> None:
        for thread in threads:
            thread.stop()
        # One that is in the middle of connecting is left to end by itself.
        deadline = time.monotonic() + 1.5
        while any(thread.is_running for thread in threads) and time.monotonic() < deadline:
            self._held += self._inbox.take(0.01)  # It may be waiting for room.


def baud_rate_hint(section: Section) -> str:
    return (
        f"{section.serial} sends bytes but no reading: "
        f"is its baud rate really {section.baud}, and does it send these channels? "
        "Check its parity too."
    )


def _source_for(section: Section, inbox: Inbox) -> Source:
    if section.modbus:
        from edge_agent.gateway.sources.modbus import ModbusSource  # It needs an extra.

        return ModbusSource(section, section.modbus, inbox)
    line = section.serial_line
    return SerialSource(section, line, inbox) if line else StdinSource(section, inbox)


def _port(section: Section) -> object:
    return section.serial_line, section.modbus

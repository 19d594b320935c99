"""Listens to serial ports, and finds each one's baud rate."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from edge_agent.budget import format_duration
from edge_agent.errors import InputError
from edge_agent.gateway.commands.init.found import FoundStream, channels_of
from edge_agent.gateway.config import Config, load_config
from edge_agent.gateway.sources.listening import DecodedStream, Listener

COMMON_BAUD_RATES = (115200, 9600, 57600, 38400, 19200)

_BY_ID = Path("/dev/serial/by-id")
_BYTES_WITHOUT_A_NUMBER = 2048  # More than a banner, so the baud rate is wrong.


def plugged_in() -> list[Path]:
    return sorted(_BY_ID.glob("*"))


def stable_paths(ports: Sequence[str]) -> list[str]:
    """Each port by its name in /dev/serial/by-id/, if it has one: that survives replugging."""
    by_id = {os.path.realpath(link): link for link in plugged_in()}
    paths: dict[str, str] = {}
    for port in ports:
        device, path = os.path.realpath(port), Path(port).absolute()
        if not port or path.is_file() or path.is_dir():
            raise InputError(f"{port!r} is not a serial port")
        if device in paths:
            raise InputError(f"the serial port {port} is given twice")
        paths[device] = str(path if path.is_symlink() else by_id.get(device, path))
    return list(paths.values())


def listen(
    paths: Sequence[str], bauds: Sequence[int], line: Mapping[str, str | int], wait_s: float
) -> list[FoundStream]:
    """A port that sends bytes but no reading is tried at the next baud rate."""
    found: dict[str, FoundStream] = {}
    left = list(paths)
    for tried, baud in enumerate(bauds, 1):
        if not left:
            break
        keys = {path: {"serial": path, "baud": baud, **line} for path in left}
        listener = _listen_at(_config_of(keys), wait_s)
        left = []
        for path, source in zip(keys, listener.inputs.sources.values(), strict=True):
            streams = _streams_of(listener, source.section.name)
            channels, problem = channels_of(streams), ""
            if not channels and source.bytes_read:
                left.append(path)
                rates = ", ".join(map(str, bauds[:tried]))
                problem = f"it sends bytes but no reading at {rates} baud (see --baud, --parity)"
                if cause := next(filter(None, (one.intake.complaint for one in streams)), None):
                    problem += f": {cause}"
            elif not channels:
                problem = f"it sent nothing in {format_duration(wait_s)} (see --wait)"
            # With no reading at any rate, the first is as good a guess as any.
            chosen = keys[path] if channels else keys[path] | {"baud": bauds[0]}
            found[path] = FoundStream(path, chosen, channels, problem)
    return list(found.values())


def _config_of(keys: Mapping[str, Mapping[str, str | int]]) -> Config:
    configs = [load_config({**one, "stream": str(at)}) for at, one in enumerate(keys.values())]
    return replace(configs[0], sections=tuple(one.sections[0] for one in configs))


def _listen_at(config: Config, wait_s: float) -> Listener:
    listener = Listener(config, {})
    sources = listener.inputs.sources

    def is_settled(name: str) -> bool:
        is_noise = sources[name].bytes_read > _BYTES_WITHOUT_A_NUMBER
        heard = channels_of(_streams_of(listener, name))
        return "" in heard or (is_noise and not listener.has_readings(name))

    deadline, fault = time.monotonic() + wait_s, None
    while not (fault or listener.ended or all(map(is_settled, sources))):
        list(listener.poll())
        fault = next(filter(None, (one.fault.latest for one in sources.values())), None)
        if time.monotonic() > deadline:
            break
    list(listener.finish())
    if listener.ended:
        raise KeyboardInterrupt
    if fault:
        raise InputError(fault.removesuffix(": waiting for it to return"))
    return listener


def _streams_of(listener: Listener, section: str) -> list[DecodedStream]:
    return [one for address, one in listener.streams.items() if address.section == section]

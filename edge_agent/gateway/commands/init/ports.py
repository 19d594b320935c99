"""Listens to serial ports, and finds each one's baud rate."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge_agent.budget import format_duration
from edge_agent.errors import InputError
from edge_agent.gateway.commands.init.found import FoundStream, channels_of
from edge_agent.gateway.config import Config, load_config
from edge_agent.gateway.sources.listening import DecodedStream, Listener
from edge_agent.parsing.text import excerpt, is_binary, printable

COMMON_BAUD_RATES = (115200, 9600, 57600, 38400, 19200)

_BY_ID = Path("/dev/serial/by-id")


class _Heard(NamedTuple):
    """From one port at one baud rate. `text` is its last line, if most of it was legible."""

    channels: dict[str, tuple[str, ...]]
    has_bytes: bool
    text: bytes
    complaint: str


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
    legible: dict[str, FoundStream] = {}
    left = list(paths)
    for tried, baud in enumerate(bauds, 1):
        if not left:
            break
        if tried > 1:
            print(printable(f"Trying {', '.join(left)} at {baud} baud."), flush=True)
        keys = {path: {"serial": path, "baud": baud, **line} for path in left}
        heard = _listen_at(_config_of(keys), wait_s)
        left = []
        for path, one in zip(keys, heard, strict=True):
            if one.channels:
                found[path] = FoundStream(path, keys[path], one.channels)
                continue
            if one.text:
                problem = f"it sends text at {baud} baud, but no reading, as in {excerpt(one.text)}"
                problem += f": {one.complaint}" if one.complaint else ""
                legible.setdefault(path, FoundStream(path, keys[path], {}, problem))
            problem = f"it sent nothing in {format_duration(wait_s)} (see --wait)"
            if one.has_bytes or tried > 1:  # A slow sensor may have skipped this round.
                left.append(path)
                rates = ", ".join(map(str, bauds[:tried]))
                problem = f"it sends bytes but no reading at {rates} baud (see --baud, --parity)"
            # With no text at any rate, the first is as good a guess as any.
            guess = FoundStream(path, keys[path] | {"baud": bauds[0]}, {}, problem)
            found[path] = legible.get(path, guess)
    return list(found.values())


def _config_of(keys: Mapping[str, Mapping[str, str | int]]) -> Config:
    configs = [load_config({**one, "stream": str(at)}) for at, one in enumerate(keys.values())]
    return replace(configs[0], sections=tuple(one.sections[0] for one in configs))


def _listen_at(config: Config, wait_s: float) -> list[_Heard]:
    listener = Listener(config, {})
    sources = listener.inputs.sources

    def is_settled(name: str) -> bool:
        return "" in channels_of(_streams_of(listener, name))

    first_lines: dict[str, list[bytes]] = {}
    deadline, fault = time.monotonic() + wait_s, None
    while not (fault or listener.ended or all(map(is_settled, sources))):
        list(listener.poll())
        for address, stream in listener.streams.items():
            if held := stream.intake.held:  # Until it has chosen its channels.
                first_lines[address.section] = [line for line, _, _ in held]
        fault = next(filter(None, (one.fault.latest for one in sources.values())), None)
        if time.monotonic() > deadline:
            break
    list(listener.finish())
    if listener.ended:
        raise KeyboardInterrupt
    if fault:
        raise InputError(fault.removesuffix(": waiting for it to return"))
    return [
        _judge(_streams_of(listener, name), first_lines.get(name, []), source.bytes_read > 0)
        for name, source in sources.items()
    ]


def _judge(streams: Sequence[DecodedStream], lines: Sequence[bytes], has_bytes: bool) -> _Heard:
    texts = [one for one in lines if not is_binary(one)]
    is_text = 2 * sum(map(len, texts)) > sum(map(len, lines))
    # Now and then a line of noise passes for a reading.
    is_mostly_skipped = sum(one.intake.skipped - one.intake.readings for one in streams) > 0
    is_noise = bool(lines) and is_mostly_skipped and not is_text
    return _Heard(
        {} if is_noise else channels_of(streams),
        has_bytes,
        texts[-1] if is_text else b"",
        next(filter(None, (one.intake.complaint for one in streams)), ""),
    )


def _streams_of(listener: Listener, section: str) -> list[DecodedStream]:
    return [one for address, one in listener.streams.items() if address.section == section]

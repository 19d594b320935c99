"""What listening to a port or a subscription found."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from edge_agent.gateway.sources.listening import DecodedStream

_LONGEST_NAME = 40


class FoundStream(NamedTuple):
    """`keys` are those of its stream table. `problem` says why it gave no reading."""

    source: str
    keys: dict[str, str | int]
    channels: dict[str, tuple[str, ...]]  # Of each device. A single stream is the device "".
    problem: str = ""


def channels_of(streams: Iterable[DecodedStream]) -> dict[str, tuple[str, ...]]:
    return {one.device: one.intake.channels for one in streams if one.intake.readings}


def stream_name(text: str, taken: Collection[str]) -> str:
    """A free name that needs no escaping in a topic, a file name or a shell."""
    name = stem = "-".join(re.findall(r"\w+", text))[:_LONGEST_NAME].strip("-") or "sensor"
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name

"""Topic names and patterns, and the names of streams that come from topics."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, zip_longest
from typing import Self

from edge_agent.errors import InputError
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.text import escape

ROOT = "edge-agent"
CHANNEL = "{channel}"


def status_topic(gateway: str) -> str:
    return f"{ROOT}/{gateway}/status"


def notification_topic(gateway: str) -> str:
    return f"{ROOT}/{gateway}/notification"


def stream_topic(gateway: str, stream: str, leaf: str) -> str:
    return f"{ROOT}/{gateway}/{stream}/{leaf}"


def check_name(name: str, what: str) -> str:
    """A name that a user chose must be usable as one level of a topic."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"{what} must have 1 to {MAX_NAME_LENGTH} characters")
    if not name.isprintable():
        raise InputError(f"{what} {name!r} holds an invisible character")
    if any(sign in name for sign in "/+#"):
        raise InputError(f"{what} {name!r} goes into MQTT topics, so it cannot hold /, + or #")
    return name


@dataclass(frozen=True)
class Pattern:
    """A subscription. `+` and `#` levels name the device, and a `{channel}` level the channel.

    `share` is the `$share/GROUP/` of a shared subscription, which no message's topic has.
    """

    levels: tuple[str, ...]
    channel: str | None = None
    share: str = ""

    @classmethod
    def parse(cls, text: str, channel: str | None = None) -> Self:
        share, text = _without_share(text)
        if text.startswith("$share/"):
            raise InputError(f"{text!r} is not a shared subscription: write $share/GROUP/TOPIC")
        levels = tuple(text.split("/"))
        partial = any(len(level) > 1 and ("+" in level or "#" in level) for level in levels)
        if not text or not text.isprintable() or len(text) > 1000 or partial or "#" in levels[:-1]:
            raise InputError(
                f"{text!r} is not a topic: + and # stand for whole levels, and # comes last"
            )
        if text.count(CHANNEL) != levels.count(CHANNEL) or text.count(CHANNEL) + bool(channel) > 1:
            raise InputError(f"in {text!r}, {CHANNEL} may stand once, for a whole level")
        return cls(levels, channel, share)

    @property
    def filter(self) -> str:
        return "/".join("+" if level == CHANNEL else level for level in self.levels)

    @property
    def names_devices(self) -> bool:
        return "+" in self.levels or "#" in self.levels

    def match(self, topic: str) -> tuple[str, str | None] | None:
        """The device ("" if the pattern has no wildcard) and the channel that a topic names."""
        levels = topic.split("/")
        device, channel = [], self.channel
        for at, (wanted, level) in enumerate(zip_longest(self.levels, levels)):
            if wanted == "#":
                device += levels[at:]
                break
            if level is None or wanted not in (level, "+", CHANNEL):
                return None
            if wanted == "+":
                device.append(level)
            elif wanted == CHANNEL:
                channel = level
        several = "#" in self.levels or len(device) > 1
        name = ".".join(escape(level, "." if several else "") for level in device)
        return name or ("%" if self.names_devices else ""), channel


def _without_share(text: str) -> tuple[str, str]:
    share = re.match(r"\$share/[^/+#]+/", text)
    return (share[0], text[share.end() :]) if share else ("", text)


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Filters that cover these and share no topic, since a broker may send a copy for each."""
    merged = dict.fromkeys(filters)
    while True:
        wild = [one for one in merged if "+" in one or "#" in one or one.startswith("$share/")]
        pairs = [*combinations(wild, 2), *((a, b) for a in wild for b in merged if b not in wild)]
        for first, second in pairs:
            if (cover := _cover(first, second)) is not None:
                del merged[first], merged[second]
                merged[cover] = None
                break
        else:
            return list(merged)


def _cover(first: str, second: str) -> str | None:
    """A filter that covers both, if some topic matches both."""
    (share, first), (other_share, second) = _without_share(first), _without_share(second)
    share *= share == other_share
    if first.startswith("$") != second.startswith("$"):  # Wildcards do not reach the broker's own.
        return None
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return share + "/".join([*levels, "#"])
        if None in (one, other) or (one != other and "+" not in (one, other)):
            return None
        levels.append(one if one == other else "+")
    return share + "/".join(levels)

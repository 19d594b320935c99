"""The text of a new config. Whatever a device sent stays inside a string or a comment."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from edge_agent.errors import InputError
from edge_agent.gateway.commands.init.found import FoundStream
from edge_agent.parsing.text import printable

Keys = Mapping[str, str | int]

_MOST_DEVICES_SHOWN = 20
_HEAD = """\
# Settings of edge-agent. Every key is explained in /usr/share/doc/edge-agent/examples/agent.toml,
# which is systemd/agent.toml in the source. Apply a change with `systemctl reload edge-agent`."""
_NO_RECEIVER = """\
# For notifications on a phone, subscribe the ntfy app to a topic that nobody can guess.
#[[notify]]
#ntfy = "https://ntfy.sh/a-long-random-topic\""""


def config_text(
    top: Keys, broker: Keys, receivers: Sequence[Keys], streams: Mapping[str, FoundStream]
) -> str:
    parts = [_HEAD, _pairs(top)]
    parts += [f"[[notify]]\n{_pairs(one)}" for one in receivers] or [_NO_RECEIVER]
    parts += [f"[broker]\n{_pairs(broker)}"] if broker else []
    for name, found in streams.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
        comments = (f"# {line}" for line in describe(found))
        parts.append("\n".join([f"[streams.{key}]", _pairs(found.keys), *comments]))
    return "\n\n".join(parts) + "\n"


def describe(found: FoundStream) -> list[str]:
    """What was heard, as lines that are safe in a comment and on a terminal."""
    lines = [
        f"{device + ': ' if device else ''}readings of {', '.join(channels)}"
        for device, channels in sorted(found.channels.items())
    ]
    if (more := len(lines) - _MOST_DEVICES_SHOWN) > 0:
        lines[_MOST_DEVICES_SHOWN:] = [f"and {more} more"]
    return list(map(printable, lines or [found.problem]))


def _pairs(keys: Keys) -> str:
    return "\n".join(f"{key} = {_value(value)}" for key, value in keys.items())


def _value(value: str | int) -> str:
    if not isinstance(value, str):
        return str(value).lower()
    if re.search("[\ud800-\udfff]", value):
        raise InputError("a flag holds bytes that are not UTF-8 text")
    escaped = re.sub(r'["\\]', r"\\\g<0>", value)
    return f'"{"".join(one if one.isprintable() else _code(one) for one in escaped)}"'


def _code(character: str) -> str:
    return f"\\U{ord(character):08X}"

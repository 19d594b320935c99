"""A site's folder of recordings: which files they are, their streams' names, and their config."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from calibrate.reading.names import listed
from calibrate.reading.options import Warn
from edge_agent.errors import InputError

T = TypeVar("T")

SUFFIXES: tuple[str, ...] = (
    ".csv",
    ".tsv",
    ".txt",
    ".log",
    ".dat",
    ".lvm",
    ".json",
    ".jsonl",
    ".ndjson",
)
SUFFIXES += (".xlsx", ".parquet", ".gz", ".wav", ".msgpack")

_LONGEST_NAME = 60
_CONFIG = """\
# A start for edge-agent. Set the broker, and say where each stream's readings come from.
# Then try it with: edge-agent check --config agent.toml

state = "/var/lib/edge-agent"

[broker]
url = "mqtt://localhost:1883"
"""
_STREAM = """
[streams.{key}]
bundle = {bundle}
subscribe = {topic}  # Or, in its place: serial = "/dev/serial/by-id/..."
"""


def recordings_in(folder: Path, warn: Warn) -> dict[str, Path]:
    """By the name of each one's stream."""
    found, hidden = [], []
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        if path.suffix.lower() not in SUFFIXES or not path.is_file():
            continue
        if any(part.startswith((".", "~$")) for part in relative.parts):
            hidden.append(str(relative))
            continue
        while relative.suffix.lower() in SUFFIXES:
            relative = relative.with_suffix("")
        found.append((str(relative), path))
    if hidden:
        warn(f"{folder}: passed over the hidden {listed(hidden)}.")
    if not found:
        raise InputError(f"{folder} holds no recording: no file ends in {', '.join(SUFFIXES)}")
    return stream_names(found)


def stream_names(named: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Under names that differ, and that suit a topic and a file on any system."""
    found: dict[str, T] = {}
    taken: set[str] = set()
    for text, item in named:
        stem = re.sub(r"[^\w.-]+", "-", text)[-_LONGEST_NAME:].strip("-.") or "stream"
        name, number = stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        found[name] = item
        taken.add(name.casefold())
    return found


def starter_config(streams: Iterable[str]) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    return _CONFIG + "".join(
        _STREAM.format(
            key=quoted(name), bundle=quoted(f"{name}.bundle"), topic=quoted(f"sensors/{name}")
        )
        for name in streams
    )

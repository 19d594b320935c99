"""A site's folder of recordings: which files they are, their streams' names, and their config."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from edge_agent.errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat", ".json", ".jsonl", ".ndjson", ".xlsx", ".gz")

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


def recordings_in(folder: Path) -> dict[str, Path]:
    """By the name of each one's stream, which also suits a topic and a file on any system."""
    found: dict[str, Path] = {}
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        is_hidden = any(part.startswith((".", "~$")) for part in relative.parts)
        if is_hidden or path.suffix.lower() not in SUFFIXES or not path.is_file():
            continue
        while relative.suffix.lower() in SUFFIXES:
            relative = relative.with_suffix("")
        stem = re.sub(r"[^\w.-]+", "-", str(relative))[-_LONGEST_NAME:].strip("-.") or "stream"
        name, number = stem, 1
        while name.casefold() in map(str.casefold, found):
            number += 1
            name = f"{stem}-{number}"
        found[name] = path
    if not found:
        raise InputError(f"{folder} holds no recording: no file ends in {', '.join(SUFFIXES)}")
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

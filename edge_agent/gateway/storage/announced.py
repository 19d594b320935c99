"""Remembers which streams the broker retains messages of, so that they can be taken off again.

A stream may leave the config, or Home Assistant be turned off, while the agent is not running.
"""

from __future__ import annotations

import json
from pathlib import Path

from edge_agent.gateway.logs import LastingFault, log
from edge_agent.gateway.storage.small_file import write_json

_VERSION = 1


class Announced:
    """`prefixes` has each stream's discovery prefix, which is empty if it has none."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder / "announced.json" if folder else None
        self._fault = LastingFault()
        self.prefixes = _read(self._path) if self._path else {}
        self._saved = dict(self.prefixes)

    def save(self) -> None:
        if self._path is None or self.prefixes == self._saved:
            return
        if write_json(self._path, {"version": _VERSION, "streams": self.prefixes}, self._fault):
            self._saved = dict(self.prefixes)


def _read(path: Path) -> dict[str, str]:
    try:
        streams = json.loads(path.read_bytes())["streams"]
        if any(
            set(name) & set("/+#") or set(prefix) & set("+#") for name, prefix in streams.items()
        ):
            raise ValueError("it holds what is no topic")
        return {name: "" + prefix for name, prefix in streams.items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        log.warning("cannot use %s, so a removed stream may stay on the broker: %s", path, error)
        return {}

"""Remembers which streams the broker retains messages of, so that they can be taken off again.

A stream may leave the config, or Home Assistant be turned off, while the agent is not running.
"""

from __future__ import annotations

import json
import os
from pathlib import Path

from edge_agent.gateway.logs import LastingFault, log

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
        draft = self._path.with_suffix(".tmp")
        try:
            with draft.open("w", encoding="ascii") as file:
                json.dump({"version": _VERSION, "streams": self.prefixes}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            self._fault.report(f"cannot write {self._path}: {error.strerror}")
        else:
            self._fault.clear()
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

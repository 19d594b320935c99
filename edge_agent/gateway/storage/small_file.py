"""A small JSON file in the state folder, which is replaced whole."""

from __future__ import annotations

import json
import os
from pathlib import Path

from edge_agent.gateway.logs import LastingFault


def write_json(path: Path, content: object, fault: LastingFault, mode: int = 0o666) -> bool:
    """Whether it was written. If not, `fault` has told why."""
    draft = path.with_suffix(".tmp")
    try:
        draft.touch(mode)
        with draft.open("w", encoding="ascii") as file:
            json.dump(content, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        fault.report(f"cannot write {path}: {error.strerror}")
        return False
    fault.clear()
    return True

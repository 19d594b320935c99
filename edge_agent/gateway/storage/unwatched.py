"""The devices that send messages but no reading, so that `status` names them after a stop too."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TypedDict

from edge_agent.gateway.logs import LastingFault, log
from edge_agent.gateway.storage.small_file import write_json

_FILE_NAME = "unwatched.json"
_VERSION = 1


class UnwatchedDevice(TypedDict):
    """`sent` is the start of a message, quoted and escaped."""

    stream: str
    reason: str
    sent: str


def write_unwatched(folder: Path, devices: list[UnwatchedDevice], fault: LastingFault) -> bool:
    return write_json(folder / _FILE_NAME, {"version": _VERSION, "devices": devices}, fault)


def read_unwatched(folder: Path) -> list[UnwatchedDevice]:
    path = folder / _FILE_NAME
    try:
        return [
            {"stream": "" + one["stream"], "reason": "" + one["reason"], "sent": "" + one["sent"]}
            for one in json.loads(path.read_bytes())["devices"]
        ]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        log.warning("cannot use %s, so a device with no reading may go unlisted: %s", path, error)
        return []

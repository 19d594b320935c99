"""The systemd units that the Debian package installs, which wait for their config."""

from __future__ import annotations

import errno
import grp
import os
import socket
import subprocess
from pathlib import Path

from edge_agent.gateway.live import BROKER_AWAY
from edge_agent.gateway.storage.reader import StateReader

CONFIG = Path("/etc/edge-agent/agent.toml")
STATE = Path("/var/lib/edge-agent")
PAGE_PORT = 8080

_AGENT, _PAGE = "edge-agent.service", "edge-agent-web.service"
_GROUP = "edge-agent"


def reads(path: Path) -> bool:
    return os.path.realpath(path) == os.path.realpath(CONFIG)


def group() -> int | None:
    """Through it the service reads a config that is closed to other users."""
    try:
        return grp.getgrnam(_GROUP).gr_gid
    except KeyError:
        return None


def is_enabled(unit: str = _AGENT) -> bool:
    is_booted = Path("/run/systemd/system").is_dir()
    return is_booted and _systemctl("is-enabled", unit).returncode == 0


def is_page_port_taken() -> bool:
    """systemd calls the page started before it has its port, so `start` cannot tell."""
    if not is_enabled(_PAGE) or _systemctl("is-active", _PAGE).returncode == 0:
        return False
    try:
        socket.create_server(("127.0.0.1", PAGE_PORT)).close()
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return True
    return False


def start() -> list[str]:
    """Returns what went wrong. The service's sandbox may deny it a port that root could read."""
    for unit in filter(is_enabled, (_AGENT, _PAGE)):
        if _systemctl("restart", unit).returncode:
            return [f"{unit} did not start: `journalctl -u {unit}` has the cause"]
    overview = StateReader(STATE).overview()
    if overview.agent != "running":
        return [f"the service is {overview.agent}: `journalctl -u {_AGENT}` has the cause"]
    return [
        f"in the service, {cause}. If root can open it, see DEVICES in `man edge-agent`"
        for cause in overview.input_faults.values()
        if cause != BROKER_AWAY  # It may still be connecting.
    ]


def _systemctl(*arguments: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(["systemctl", *arguments], stdin=subprocess.DEVNULL, capture_output=True)

"""Tells systemd that the agent is ready, alive or stopping. Without systemd it does nothing."""

from __future__ import annotations

import contextlib
import math
import os
import socket
import time


class Systemd:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.period_s = int(microseconds) / 3e6 if microseconds.isdecimal() and ours else math.inf
        self._fed_at = -math.inf

    @property
    def is_listening(self) -> bool:
        return bool(self._address)

    def send(self, message: str) -> None:
        if self.is_listening:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as sender:
                sender.sendto(message.encode(), self._address)

    def feed_watchdog(self) -> None:
        """For the loop that does the work: a thread of its own would go on while that one hangs."""
        now = time.monotonic()
        if self.period_s < math.inf and now - self._fed_at >= self.period_s:
            self._fed_at = now
            self.send("WATCHDOG=1")

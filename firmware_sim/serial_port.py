"""Plays firmware on a pseudo-terminal, which a program opens as it would a USB adapter."""

from __future__ import annotations

import contextlib
import os
import select
import time
import tty
from pathlib import Path

from firmware_sim.errors import UsageError
from firmware_sim.firmware import Firmware, Send

_BOOT_S = 0.3  # Opening a port flushes it, and resets an Arduino.


class Port:
    """`link` is a name that stays when the port is replugged, like those in /dev/serial/by-id/."""

    def __init__(self, link: Path | None = None) -> None:
        if link and link.exists() and not link.is_symlink():
            raise UsageError(f"{link} exists, and is not a link")
        self._link = link
        self.plug()

    @property
    def path(self) -> str:
        return str(self._link or self._name)

    @property
    def descriptor(self) -> int:
        """Of our end."""
        return self._master

    def plug(self) -> None:
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self._name = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._poll = select.poll()
        self._poll.register(self._master, select.POLLOUT)
        self.is_plugged = True
        if self._link:
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(self._name)

    def unplug(self) -> None:
        if self.is_plugged:
            self.is_plugged = False
            if self._link:
                self._link.unlink(missing_ok=True)
            os.close(self._master)

    @property
    def has_reader(self) -> bool:
        return not any(events & select.POLLHUP for _, events in self._poll.poll(0))

    def wait_for_reader(self) -> None:
        while not self.has_reader:
            time.sleep(0.02)
        time.sleep(_BOOT_S)

    def write(self, data: bytes) -> None:
        """Waits for room and for a reader, so that a slow one loses nothing."""
        while data:
            if not self.has_reader:
                self.wait_for_reader()
            self._poll.poll(100)
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]

    def drain(self) -> None:
        """Wait until the reader has taken everything: unplugging discards the rest."""
        while self.has_reader:
            slave = os.open(self._name, os.O_RDONLY | os.O_NOCTTY)
            try:
                # The kernel hands over a few kilobytes at a time, so look more than once.
                if not any(self._is_waiting(slave) for _ in range(3)):
                    return
            finally:
                os.close(slave)

    @staticmethod
    def _is_waiting(slave: int) -> bool:
        time.sleep(0.02)
        return bool(select.select([slave], [], [], 0)[0])


def play(firmware: Firmware, port: Port, unplugged_s: float = 1.0) -> None:
    port.wait_for_reader()
    port.write(b"\r\n")  # So that the reader knows where the first line starts.
    for step in firmware.play():
        if isinstance(step, Send):
            port.write(step.payload + (b"\r\n" if step.is_text else b""))
            continue
        port.drain()
        port.unplug()
        time.sleep(unplugged_s)
        port.plug()
        port.wait_for_reader()
        port.write(b"\r\n")
    port.drain()

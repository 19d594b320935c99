"""Threads that read lines from a serial port or from standard input."""

from __future__ import annotations

import errno
import os
import select
import termios
import threading
import time
from typing import Any

import serial

from edge_agent.gateway.config import Section
from edge_agent.gateway.inbox import EndOfInput, Inbox, Lines
from edge_agent.gateway.logs import Backoff, LastingFault, log
from edge_agent.parsing.framing import Framer, JoinedMidway

_CHUNK_BYTES = 32 * 1024
_POLL_S = 0.2
_QUIET_S = 0.05  # Longer than a byte at 300 baud, or a USB adapter's latency.
_OPEN_HINTS = {
    errno.ENOENT: "it is not plugged in, or has another name (see /dev/serial/by-id/)",
    errno.EACCES: "permission denied (the user must be in the group dialout)",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


class PortError(Exception):
    pass


def open_port(path: str, baud: int) -> Any:
    try:
        return serial.Serial(path, baud, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        reason = _OPEN_HINTS.get(getattr(error, "errno", 0), error)
        raise PortError(f"cannot open the serial port {path}: {reason}") from None


class Source:
    def __init__(self, section: Section, inbox: Inbox) -> None:
        self.section = section
        self.bytes_read = 0
        self.fault = LastingFault()
        self.may_read = threading.Event()  # The main loop clears it while the stream is behind.
        self.may_read.set()
        self._inbox = inbox
        self._tried = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=section.name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait_until_tried(self) -> None:
        """So that whoever hears that the agent is ready finds the port open."""
        self._tried.wait(2)

    def stop(self) -> None:
        self._stopping.set()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def _run(self) -> None:
        raise NotImplementedError

    def _read_to_end(self, descriptor: int, framer: Framer | JoinedMidway) -> None:
        """Take whatever is waiting: reading a line at a time costs a system call for each byte."""
        while not self._stopping.is_set():
            if self.may_read.wait(_POLL_S) and _is_readable(descriptor, _POLL_S):
                try:
                    chunk = os.read(descriptor, _CHUNK_BYTES)
                except BlockingIOError:
                    continue
                if not chunk:
                    return
                self.bytes_read += len(chunk)
                self._deliver(framer.feed(chunk))

    def _deliver(self, payloads: list[bytes]) -> None:
        if payloads:
            self._inbox.put_lines(Lines(self.section.name, payloads, time.time()))


class StdinSource(Source):
    def _run(self) -> None:
        self._tried.set()
        framer = Framer()
        try:
            self._read_to_end(0, framer)
            if not self._stopping.is_set():
                self._deliver(framer.finish())
        except OSError as error:
            self.fault.report(f"cannot read standard input: {error.strerror}")
        if not self._stopping.is_set():
            self._inbox.post(EndOfInput(self.section.name))


class SerialSource(Source):
    def _run(self) -> None:
        path, baud = str(self.section.serial), self.section.baud
        backoff = Backoff(0.1, 2)
        unplugged = False
        while not self._stopping.is_set():
            before = self.bytes_read
            try:
                with open_port(path, baud) as port:
                    framer = JoinedMidway(was_quiet=not _is_readable(port.fileno(), _QUIET_S))
                    self.fault.clear()
                    log.info("reading %s at %d baud", path, baud)
                    self._tried.set()
                    self._read_to_end(port.fileno(), framer)
            except PortError as error:
                if not (unplugged and _OPEN_HINTS[errno.ENOENT] in str(error)):
                    self.fault.report(str(error))
            except OSError:
                unplugged = self._report_unplugged(path)
            else:
                unplugged = self._report_unplugged(path)
            self._tried.set()
            if self.bytes_read > before:
                backoff.reset()
            self._stopping.wait(backoff.next_s())

    def _report_unplugged(self, path: str) -> bool:
        if not self._stopping.is_set():
            self.fault.report(f"the serial port {path} was unplugged: waiting for it to return")
        return True


def source_for(section: Section, inbox: Inbox) -> Source:
    return StdinSource(section, inbox) if section.stdin else SerialSource(section, inbox)


def _is_readable(descriptor: int, timeout_s: float) -> bool:
    return bool(select.select([descriptor], [], [], timeout_s)[0])

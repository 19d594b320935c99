"""Threads that read lines from a serial port or from standard input."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import select
import termios
import threading
from typing import Any

from edge_agent.gateway.config import Section
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.inbox import EndOfInput, Inbox, Lines
from edge_agent.gateway.logs import Backoff, LastingFault, Throttle, log
from edge_agent.gateway.system_clock import SYSTEM_CLOCK
from edge_agent.parsing.messages.framing import Framer, JoinedMidway

_CHUNK_BYTES = 32 * 1024
_POLL_S = 0.2
_QUIET_S = 0.05  # Longer than a byte at 300 baud, or a USB adapter's latency.
_PSEUDO_TERMINALS = range(136, 144)  # Their major device numbers on Linux.
_OPEN_HINTS = {
    errno.ENOENT: "it is not plugged in, or has another name (see /dev/serial/by-id/)",
    errno.EACCES: "permission denied (the user must be in the group dialout)",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


class PortError(Exception):
    pass


def open_port(line: SerialLine) -> Any:
    import serial  # An agent with no port does without its memory.

    try:
        port = serial.Serial(line.path, **line.options, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        reason = _OPEN_HINTS.get(getattr(error, "errno", 0), error)
        raise PortError(f"cannot open the serial port {line}: {reason}") from None
    keep_others_out(port.fileno())
    return port


def keep_others_out(descriptor: int) -> None:
    """pyserial's lock binds only those who ask for it. The kernel's binds all but root.

    A pseudo-terminal would keep it after we were killed, and lock our own restart out.
    """
    with contextlib.suppress(OSError):  # The first read tells of a port that has just gone.
        if os.major(os.fstat(descriptor).st_rdev) not in _PSEUDO_TERMINALS:
            fcntl.ioctl(descriptor, termios.TIOCEXCL)


class Source:
    def __init__(self, section: Section, inbox: Inbox) -> None:
        self.section = section
        self.bytes_read = 0
        self.fault = LastingFault()
        self.may_read = threading.Event()
        self._behind: set[str] = set()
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

    def pause_for(self, stream: str, is_behind: bool) -> None:
        """The source is not read while any of its streams is behind."""
        (self._behind.add if is_behind else self._behind.discard)(stream)
        (self.may_read.clear if self._behind else self.may_read.set)()

    def resume(self) -> None:
        self._behind.clear()
        self.may_read.set()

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
                    chunk = None
                if not chunk:
                    if self._has_ended(descriptor, chunk):
                        return
                    framer = self._after_theft(framer)
                    continue
                self.bytes_read += len(chunk)
                self._deliver(framer.feed(chunk))

    def _has_ended(self, descriptor: int, chunk: bytes | None) -> bool:
        return chunk is not None

    def _after_theft(self, framer: Framer | JoinedMidway) -> Framer | JoinedMidway:
        """There were bytes to read, and another program has taken them."""
        return framer

    def _deliver(self, payloads: list[bytes]) -> None:
        if payloads:
            self._inbox.put_lines(Lines(self.section.name, payloads, SYSTEM_CLOCK.now()))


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
    def __init__(self, section: Section, line: SerialLine, inbox: Inbox) -> None:
        super().__init__(section, inbox)
        self._line = line
        self._throttle = Throttle()

    def _has_ended(self, descriptor: int, chunk: bytes | None) -> bool:
        """An unplugged port reads as empty too, but it also hangs up."""
        poll = select.poll()
        poll.register(descriptor, select.POLLIN)
        return any(events & ~select.POLLIN for _, events in poll.poll(0))

    def _after_theft(self, framer: Framer | JoinedMidway) -> Framer | JoinedMidway:
        # Reopening the port would not help, and would reset an Arduino.
        message = f"another program is reading {self._line} too, so lines are lost: stop it"
        self._throttle.warn("theft", message)
        return Framer(is_within_a_line=True)

    def _run(self) -> None:
        path, baud = self._line.path, self._line.baud
        backoff = Backoff(0.1, 2)
        unplugged = False
        while not self._stopping.is_set():
            before = self.bytes_read
            try:
                with open_port(self._line) as port:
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


def _is_readable(descriptor: int, timeout_s: float) -> bool:
    return bool(select.select([descriptor], [], [], timeout_s)[0])

"""Polls a Modbus unit, through pymodbus, and hands on each answer as a JSON message.

Each unit has a thread. Units on one line or at one address share a `Bus`, and take turns on it.
"""

from __future__ import annotations

import json
import logging
import math
import socket
import struct
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from edge_agent.gateway.config import Section
from edge_agent.gateway.config.modbus import Modbus, Register, TcpAddress
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import describe_error, log
from edge_agent.gateway.sources.ports import PortError, Source, keep_others_out, open_port
from edge_agent.parsing.text import quoted

_MOST_IN_A_REQUEST = 125
_MISSED_POLLS = 3  # These give missing values. After them the stream is left to fall silent.
_GOOD_POLLS = 10  # A line that drops every other answer has one fault, not thousands.
_RESTS_FOR_A_TIMEOUT = 10  # So that a dead unit takes a tenth of its neighbours' line at most.
_READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_EXCEPTIONS = {
    1: "illegal function: is the table right?",
    2: "illegal data address: addresses count from 0",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to it",
    11: "it does not answer its gateway",
}

# It would log every failed poll. We say the same once, with the stream's name.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False


class _NoAnswer(Exception):
    """Nothing can be read from the unit for now."""

    def __init__(self, message: str, has_waited: bool = False) -> None:
        super().__init__(message)
        self.has_waited = has_waited


class _Refusal(Exception):
    """The unit has answered one request with an exception."""


class Bus:
    _open: ClassVar[dict[SerialLine | TcpAddress, Bus]] = {}
    _opening: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, link: SerialLine | TcpAddress) -> None:
        self._link = link
        self._client: Any = None
        self._turn = threading.Lock()
        self._users = 0

    @classmethod
    @contextmanager
    def shared(cls, link: SerialLine | TcpAddress) -> Iterator[Bus]:
        with cls._opening:
            bus = cls._open.setdefault(link, cls(link))
            bus._users += 1
        try:
            yield bus
        finally:
            with cls._opening:
                bus._users -= 1
                if not bus._users:
                    del cls._open[link]
                    bus._close()

    def read(self, unit: Modbus, table: str, address: int, count: int) -> list[int]:
        with self._turn:
            try:
                reader = getattr(self._connected(unit.timeout_s), _READERS[table])
                answer = reader(address, count=count, device_id=unit.unit)
            except (ConnectionException, OSError):
                self._close()
                raise _NoAnswer(f"lost the connection to {self._link}") from None
            except ModbusException:
                if isinstance(self._link, TcpAddress):
                    self._close()  # The server may have restarted, or may yet answer late.
                raise _NoAnswer(f"unit {unit.unit} on {self._link} does not answer", True) from None
        if answer.isError():
            code = answer.exception_code
            raise _Refusal(f"exception {code} ({_EXCEPTIONS.get(code, 'not a standard one')})")
        values = answer.bits[:count] if table in ("coil", "discrete") else answer.registers
        if len(values) != count:
            raise _Refusal("the wrong number of registers")
        return list(map(int, values))

    def _connected(self, timeout_s: float) -> Any:
        if self._client and self._client.connected:
            return self._client
        self._close()
        link = self._link
        client: Any
        options: dict[str, Any] = {"timeout": timeout_s, "retries": 0}
        if isinstance(link, TcpAddress):
            client = ModbusTcpClient(link.host, port=link.port, **options)
        else:
            client = ModbusSerialClient(link.path, **link.options, **options)
        if not client.connect():
            raise _NoAnswer(_why_closed(link, timeout_s))
        if isinstance(link, SerialLine) and client.socket:
            keep_others_out(client.socket.fileno())
        self._client = client
        return client

    def _close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def _why_closed(link: SerialLine | TcpAddress, timeout_s: float) -> str:
    """pymodbus says only that it failed, so we try once more ourselves."""
    try:
        if isinstance(link, SerialLine):
            open_port(link).close()
        else:
            socket.create_connection(link, timeout_s).close()
    except PortError as error:
        return str(error)
    except OSError as error:
        return f"cannot connect to {link}: {error.strerror or error}"
    return f"cannot open {link} with these settings"


class ModbusSource(Source):
    def __init__(self, section: Section, unit: Modbus, inbox: Inbox) -> None:
        super().__init__(section, inbox)
        self._unit = unit
        self._requests = _requests(unit.registers)
        self._missed = self._good_polls = 0
        self._has_answered = False

    def _run(self) -> None:
        unit, due = self._unit, time.monotonic()
        log.info("polling unit %d on %s every %gs", unit.unit, unit.link, unit.period_s)
        with Bus.shared(unit.link) as bus:
            while not self._stopping.wait(max(due - time.monotonic(), 0)):
                try:
                    rest_s = self._poll(bus) if self.may_read.is_set() else 0.0
                except Exception as error:  # Whatever a unit answers, polling must go on.
                    rest_s = unit.timeout_s
                    self._note(f"internal error: {describe_error(error)}")
                self._tried.set()
                # Polls that were missed are not made up for.
                due = max(due + unit.period_s, time.monotonic() + rest_s)

    def _poll(self, bus: Bus) -> float:
        """Gives how long to leave the line to others."""
        values: dict[str, float | None] = {one.name: None for one in self._unit.registers}
        problem, rest_s, answers = None, 0.0, 0
        for registers in self._requests:
            first, last = registers[0], registers[-1]
            try:
                words = bus.read(self._unit, first.table, first.address, last.end - first.address)
            except _Refusal as refusal:
                names = quoted([one.name for one in registers])
                problem = problem or f"unit {self._unit.unit} answers {refusal} for {names}"
            except _NoAnswer as failure:
                problem = str(failure)
                if failure.has_waited and self._missed >= _MISSED_POLLS:
                    rest_s = _RESTS_FOR_A_TIMEOUT * self._unit.timeout_s
                break
            else:
                answers += 1
                for one in registers:
                    own = words[one.address - first.address : one.end - first.address]
                    values[one.name] = value_of(one, own)
        self._note(problem)
        self._missed = 0 if answers else self._missed + 1
        if self._missed <= _MISSED_POLLS and (answers or self._has_answered):
            self._has_answered = True
            self._deliver([json.dumps(values).encode()])
        return rest_s

    def _note(self, problem: str | None) -> None:
        """One line when a fault begins, and one when it has stayed away for a while."""
        self._good_polls = 0 if problem else self._good_polls + 1
        if problem and not self.fault:
            self.fault.report(f"{self.section.name}: {problem}")
        elif self._good_polls == _GOOD_POLLS:
            self.fault.clear(f"{self.section.name}: unit {self._unit.unit} answers again")


def value_of(register: Register, words: Sequence[int]) -> float | None:
    ordered = words if register.word_order == "big" else words[::-1]
    (raw,) = struct.unpack(f">{register.code}", struct.pack(f">{len(words)}H", *ordered))
    # Without the digits that a float32 or a scale of 0.1 only seems to have.
    number = float(f"{raw:.7g}") if register.type == "float32" else raw
    value = float(f"{number * register.scale + register.offset:.15g}")
    return value if math.isfinite(value) else None


def _requests(registers: Sequence[Register]) -> list[list[Register]]:
    """Neighbours are read together. Many devices refuse a request that spans a gap."""
    requests: list[list[Register]] = []
    for one in sorted(registers, key=lambda one: (one.table, one.address)):
        last = requests[-1] if requests else None
        follows = last and (last[-1].table, last[-1].end) == (one.table, one.address)
        if last and follows and one.end - last[0].address <= _MOST_IN_A_REQUEST:
            last.append(one)
        else:
            requests.append([one])
    return requests

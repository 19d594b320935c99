"""One Modbus line or TCP address, through pymodbus. Its units take turns on it."""

from __future__ import annotations

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from edge_agent.gateway.config.modbus import Modbus, TcpAddress
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.sources.ports import PortError, keep_others_out, open_port

_MOST_LATE_ANSWERS = 8  # A line that is never quiet must not hold its units up for ever.
_NO_PATH, _NO_ANSWER = 10, 11  # The exceptions by which a TCP gateway speaks for its unit.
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


class NoAnswer(Exception):
    """Nothing can be read from the unit for now."""

    def __init__(self, message: str, has_waited: bool = False) -> None:
        super().__init__(message)
        self.has_waited = has_waited


class Refusal(Exception):
    """The unit has answered one request with an exception."""


class _Request(NamedTuple):
    table: str
    address: int
    size: int


class Bus:
    _open: ClassVar[dict[SerialLine | TcpAddress, Bus]] = {}
    _opening: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, link: SerialLine | TcpAddress) -> None:
        self._link = link
        self._client: Any = None
        self._turn = threading.Lock()
        self._users = 0
        self._unanswered: dict[int, set[_Request]] = {}  # For each unit.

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
        request, where = _Request(table, address, count), f"unit {unit.unit} on {self._link}"
        ask = self._ask_over_tcp if isinstance(self._link, TcpAddress) else self._ask_over_rtu
        with self._turn:
            try:
                answer = ask(unit, request)
            except (ConnectionException, OSError):
                self._close()
                raise NoAnswer(f"lost the connection to {self._link}") from None
            except ModbusException:
                if isinstance(self._link, TcpAddress):
                    self._close()  # The server may have restarted, or may yet answer late.
                else:
                    self._unanswered.setdefault(unit.unit, set()).add(request)
                raise NoAnswer(f"{where} does not answer", True) from None
        if answer.isError():
            code = answer.exception_code
            text = f"exception {code} ({_EXCEPTIONS.get(code, 'not a standard one')})"
            if code in (_NO_PATH, _NO_ANSWER):
                raise NoAnswer(f"{where} does not answer: {text}", True)
            raise Refusal(text)
        values = answer.bits[:count] if table in ("coil", "discrete") else answer.registers
        if len(values) != count:
            raise Refusal("the wrong number of registers")
        return list(map(int, values))

    def _ask_over_tcp(self, unit: Modbus, request: _Request) -> Any:
        """Many servers close an idle connection, which shows only when it is next used."""
        if self._client:
            try:
                return self._ask(unit, request)
            except (ConnectionException, OSError):
                self._close()
        return self._ask(unit, request)

    def _ask_over_rtu(self, unit: Modbus, request: _Request) -> Any:
        """An RTU answer does not name its request, so after a timeout it may be an earlier one's.

        pymodbus drops only what has come before it sends. So the line is drained until it is quiet,
        and the request is repeated unless the late answer would be for the same registers.
        """
        answer = self._ask(unit, request)
        if unanswered := self._unanswered.get(unit.unit):
            if all(self._client.recv(None) for _ in range(_MOST_LATE_ANSWERS)):
                raise NoAnswer(f"{self._link} is never quiet: is there another master?", True)
            del self._unanswered[unit.unit]
            if unanswered != {request}:
                return self._ask(unit, request)
        return answer

    def _ask(self, unit: Modbus, request: _Request) -> Any:
        reader = getattr(self._connected(unit.timeout_s), _READERS[request.table])
        return reader(request.address, count=request.size, device_id=unit.unit)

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
            raise NoAnswer(_why_closed(link, timeout_s))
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

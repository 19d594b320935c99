"""A stream's `modbus` table: where its unit is, and which registers to read."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple
from urllib.parse import urlsplit

from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.gateway.config import serial_line
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.config.tables import ConfigTable
from edge_agent.parsing.text import is_safe_name

_CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f"}
_CODES |= {"uint64": "Q", "int64": "q", "float64": "d"}
_TABLES = ("holding", "input", "coil", "discrete")
_WORD_ORDERS = ("big", "little")
# As in pyproject.toml. Older ones take other arguments, and 3.0 ignores ours and polls unit 0.
_OLDEST_PYMODBUS, _FIRST_UNTRIED = (3, 16), (4,)


class TcpAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Register:
    name: str
    address: int
    table: str = "holding"
    type: str = "uint16"
    word_order: str = "big"
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()  # Before the scale.

    @property
    def code(self) -> str:
        """Its type, as `struct` spells it."""
        return _CODES[self.type]

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(f">{self.code}") // 2


@dataclass(frozen=True)
class Modbus:
    link: SerialLine | TcpAddress
    unit: int
    period_s: float
    timeout_s: float
    registers: tuple[Register, ...]


def read_modbus(table: ConfigTable) -> Modbus:
    port, address = table.text("port"), table.text("address", _address)
    link = address or serial_line.read_line(table, port or "", 9600)
    if address and (stray := [key for key in serial_line.KEYS if key in table]):
        raise table.error(f"{stray[0]} goes with port")
    named = table.table("registers")
    modbus = Modbus(
        link=link,
        unit=table.whole("unit", 1, 0 if address else 1, 255),
        period_s=table.text("period", _duration) or 10.0,
        timeout_s=table.text("timeout", _duration) or 1.0,
        registers=tuple(_register(name, named) for name in named),
    )
    table.refuse_unread()
    if bool(port) == bool(address):
        raise table.error("give either port, for RTU, or address, for TCP")
    if not 0 < len(modbus.registers) <= MAX_CHANNELS:
        raise table.error(
            f"name 1 to {MAX_CHANNELS} registers, as registers.power = {{ address = 0 }}"
        )
    return modbus


def check_units(units: Iterable[tuple[str, Modbus]]) -> None:
    """For all streams that poll, by name."""
    first: dict[str, tuple[str, Modbus]] = {}
    for name, unit in units:
        _check_pymodbus(name)
        other_name, other = first.setdefault(str(unit.link), (name, unit))
        if (other.link, other.timeout_s) != (unit.link, unit.timeout_s):
            raise InputError(
                f"{other_name!r} and {name!r} share {unit.link}, so they must agree on "
                "baud, parity, stop_bits and timeout"
            )


def _check_pymodbus(stream: str) -> None:
    try:
        version = str(getattr(import_module("pymodbus"), "__version__", "of an unknown version"))
    except ImportError:
        found = ""
    else:
        if _OLDEST_PYMODBUS <= tuple(map(int, re.findall(r"\d+", version))) < _FIRST_UNTRIED:
            return
        found = f", as pymodbus {version} will not do (it must be 3.16 or a later 3)"
    raise InputError(
        f"{stream}: Modbus needs edge-change-agent[modbus]{found}. In the project's folder, run: "
        "pip install '.[modbus]'. With the Debian package, see EXTRAS in man edge-agent"
    )


def _register(name: str, registers: ConfigTable) -> Register:
    if not is_safe_name(name):
        raise registers.error(f"{name!r} cannot name a channel")
    if registers.holds(name, int):
        return Register(name, registers.whole(name, 0, 0, 65535))
    table = registers.table(name)
    register = Register(
        name=name,
        address=table.whole("address", -1, 0, 65535),
        table=table.choice("table", _TABLES),
        type=table.choice("type", tuple(_CODES)),
        word_order=table.choice("word_order", _WORD_ORDERS),
        scale=_number(table, "scale", 1.0),
        offset=_number(table, "offset", 0.0),
        missing=tuple(table.items("missing", float)),
    )
    table.refuse_unread()
    if register.address < 0 or register.end > 65536:
        raise table.error("it needs an address, and must end by 65535")
    if register.table in ("coil", "discrete") and "type" in table:
        raise table.error("a coil or a discrete input is one bit, and has no type")
    return register


def _number(table: ConfigTable, key: str, default: float) -> float:
    found = table.items(key, float) or [default]
    if len(found) > 1 or not math.isfinite(found[0]):
        raise table.error(f"{key} must be a number")
    return found[0]


def _duration(text: str) -> float:
    if not 0.001 <= (seconds := parse_duration(text)) <= 86400:
        raise InputError("it must be from 0.001s to 1d")
    return seconds


def _address(text: str) -> TcpAddress:
    try:
        parts = urlsplit(text if "://" in text else f"tcp://{text}")
        if parts.scheme != "tcp" or not parts.hostname or parts.path:
            raise ValueError
        parts.hostname.encode("idna")
        return TcpAddress(parts.hostname, parts.port or 502)
    except ValueError:
        raise InputError("write it as HOST or HOST:PORT") from None

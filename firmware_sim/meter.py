"""Plays a signal as a Modbus meter, through pymodbus's server, over TCP or on a pseudo-terminal.

Each channel is a float32, high word first, at addresses 0, 2, 4 and so on, as a holding and as an
input register. A unit moves on to its next reading whenever address 0 is read, so a poller of any
speed sees them all. After the last, it answers that it has failed.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import os
import struct
import tty
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from firmware_sim.errors import Failure, UsageError
from firmware_sim.serial_port import Port
from firmware_sim.signals import Signal

try:
    from pymodbus.constants import ExcCodes
    from pymodbus.server import ModbusSerialServer, ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice
except ImportError:
    raise UsageError(
        "a meter needs edge-change-agent[modbus]. In the project's folder, run: "
        "pip install '.[modbus]'"
    ) from None


def serve(signal: Signal, units: Sequence[int], listen: str | None, link: Path | None) -> None:
    """Prints the address or the port, then a config for the agent, and serves until stopped."""
    logging.getLogger("pymodbus").addHandler(logging.NullHandler())
    devices = [_device(signal, unit) for unit in units]
    if listen:
        asyncio.run(_over_tcp(devices, listen, _config(signal, units, f'address = "{listen}"')))
        return
    port = Port(link)
    try:
        asyncio.run(_on_a_line(devices, port, _config(signal, units, f'port = "{port.path}"')))
    finally:
        port.unplug()


def _channels(signal: Signal) -> list[int]:
    return [at for at in range(len(signal.names)) if at != signal.time_at]


def _config(signal: Signal, units: Sequence[int], where: str) -> str:
    registers = "".join(
        f'registers."{signal.names[at]}" = {{ address = {2 * place}, type = "float32" }}\n'
        for place, at in enumerate(_channels(signal))
    )
    table = '\n[streams.meter{0}.modbus]\n{1}\nunit = {0}\nperiod = "1s"\n'
    return "".join(table.format(unit, where) + registers for unit in units)


def _device(signal: Signal, unit: int) -> Any:
    channels, rows = _channels(signal), iter(signal.rows())

    async def advance(
        _function: int, _start: int, address: int, _count: int, registers: list[int], _values: Any
    ) -> Any:
        if address == 0:
            if (row := next(rows, None)) is None:
                return ExcCodes.DEVICE_FAILURE
            words = [word for at in channels for word in _words(row[at] if at < len(row) else "")]
            registers[: len(words)] = words
        return None

    block = SimData(0, count=2 * len(channels), datatype=DataType.REGISTERS)
    return SimDevice(unit, [block], action=advance)


def _words(cell: str) -> tuple[int, ...]:
    try:
        return struct.unpack(">2H", struct.pack(">f", float(cell)))
    except (ValueError, OverflowError):
        return _words(str(math.nan))


async def _over_tcp(devices: list[Any], listen: str, config: str) -> None:
    host, _, port = listen.rpartition(":")
    if not host or not port.isdigit() or not 0 < int(port) < 65536:
        raise UsageError("write --listen as HOST:PORT, such as 127.0.0.1:5020")
    server = ModbusTcpServer(devices, address=(host, int(port)), ignore_missing_devices=True)
    await _run(server, listen, config)


async def _on_a_line(devices: list[Any], port: Port, config: str) -> None:
    """The server and the agent each open a terminal, and we are the cable between the two."""
    with _terminal() as (inner, inner_name), _held_open(port.path):
        loop = asyncio.get_running_loop()
        for source, target in ((inner, port.descriptor), (port.descriptor, inner)):
            loop.add_reader(source, _pass_on, source, target)
        server = ModbusSerialServer(devices, port=inner_name, ignore_missing_devices=True)
        await _run(server, port.path, config)


async def _run(server: Any, where: str, config: str) -> None:
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise Failure(f"cannot serve on {where}: is it in use?") from None
    print(f"{where}\n{config}", end="", flush=True)
    await asyncio.Event().wait()


def _pass_on(source: int, target: int) -> None:
    with contextlib.suppress(BlockingIOError):
        os.write(target, os.read(source, 4096))


@contextlib.contextmanager
def _terminal() -> Iterator[tuple[int, str]]:
    master, slave = os.openpty()
    tty.setraw(slave)
    try:
        yield master, os.ttyname(slave)
    finally:
        os.close(master)
        os.close(slave)


@contextlib.contextmanager
def _held_open(path: str) -> Iterator[None]:
    """Otherwise our end would report a hang-up whenever no agent has the port open."""
    descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        yield
    finally:
        os.close(descriptor)

"""A serial port's settings, for a stream of lines and for Modbus alike."""

from __future__ import annotations

from typing import Any, NamedTuple

from edge_agent.gateway.config.tables import ConfigTable

KEYS = ("baud", "parity", "stop_bits")

_PARITIES = {"none": "N", "even": "E", "odd": "O"}


class SerialLine(NamedTuple):
    path: str
    baud: int = 115200
    parity: str = "none"
    stop_bits: int = 1

    def __str__(self) -> str:
        return self.path

    @property
    def options(self) -> dict[str, Any]:
        """As pyserial and pymodbus take them."""
        return {"baudrate": self.baud, "parity": _PARITIES[self.parity], "stopbits": self.stop_bits}


def read_line(table: ConfigTable, path: str, usual_baud: int) -> SerialLine:
    return SerialLine(
        path,
        table.whole("baud", usual_baud, 50, 16_000_000),
        table.choice("parity", tuple(_PARITIES)),
        table.whole("stop_bits", 1, 1, 2),
    )

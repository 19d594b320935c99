"""A smart meter's P1 telegram (DSMR): `/MAKER`, lines such as `1-0:32.7.0(231.5*V)`, and `!CRC`."""

import re
from collections.abc import Iterator

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.values.fields import Fields, Metadata, own_time
from edge_agent.parsing.values.times import DeviceClock

_HEADER = r"/[A-Za-z]{3}\d[^/!\n]{0,96}+(?![^\n])"
_DEVICE, _CODE = r"(\d{1,3}-\d{1,3}):", r"(\d{1,3}\.\d{1,3}\.\d{1,3})(?:\*255)?(?=\()"
START = f"{_HEADER}|{_DEVICE}{_CODE}"

_STARTS, _IS_HEADER = re.compile(START.encode()), re.compile(_HEADER.encode())
# Before DSMR 4, the gas meter's value stands on a line of its own.
_OBJECT = re.compile(rf"^(?:{_DEVICE})?{_CODE}((?:\s*+\([^()]*+\))++)", re.M)
_END = re.compile(rb"\r\n!([0-9A-Fa-f]{0,4}) *\Z")
_STAMP = re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)([SW])")
_AMOUNT = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,9})?)\*(\w+)")
_LINE_END = b"\r\n"
_MOST_LINES = 256

_POWERS = ("power_delivered", "power_returned", "reactive_delivered", "reactive_returned")
_NAMES = {f"{at}.7.0": name for at, name in enumerate(_POWERS, 1)} | {"14.7.0": "frequency"}
_NAMES |= {
    f"{20 * phase + at}.7.0": f"{name}_l{phase}"
    for phase in (1, 2, 3)
    for at, name in (*enumerate(_POWERS, 1), (11, "current"), (12, "voltage"))
}
_ENERGIES = {"1.8": "energy_delivered", "2.8": "energy_returned"}
_M_BUS_VALUES = ("24.2.1", "24.2.3", "24.3.0")
_M_BUS_TYPES = {"3": "gas", "4": "heat", "7": "water"}


class Assembler:
    def __init__(self) -> None:
        self._lines: list[bytes] = []

    @property
    def is_open(self) -> bool:
        return bool(self._lines)

    def take(self, line: bytes) -> list[bytes] | None:
        line = line.strip(b"\0")
        if not (self._lines or _STARTS.match(line)):
            return None
        is_foreign = line and b"(" not in line and not _STARTS.match(line)
        if is_foreign and len(self._lines) == 1 and _IS_HEADER.match(self._lines[0]):
            return [self._lines.pop(), line]  # It was another device's banner.
        cut = self.close() if _IS_HEADER.match(line) else []
        if line:
            self._lines.append(line)
        return self.close() if line[:1] == b"!" or len(self._lines) > _MOST_LINES else cut

    def close(self) -> list[bytes]:
        lines, self._lines = self._lines, []
        # The empty line after the header counts in the checksum.
        return [_LINE_END.join([lines[0], b"", *lines[1:]])] if lines else []


def parse(payload: bytes) -> Fields | None:
    """None unless it is a telegram. What is no measurement is metadata, under its OBIS code."""
    if not _STARTS.match(payload.partition(_LINE_END)[0]):
        return None
    if payload[:1] != b"/" or not (end := _END.search(payload)):
        raise BadPayload("the P1 telegram is cut short")
    objects = {
        (device or "1-0", code): re.findall(r"\(([^()]*)\)", values)
        for device, code, values in _OBJECT.findall(payload.decode("latin-1"))
    }
    stamp = objects.pop(("0-0", "1.0.0"), [""])[0]
    # Meters before DSMR 4 send neither a time nor a checksum.
    if (stamp or end[1]) and int(end[1] or b"-1", 16) != _crc(payload[: end.start(1)]):
        raise BadPayload("the P1 telegram's checksum is wrong")
    if not objects:
        raise BadPayload("the P1 telegram holds no OBIS code")
    fields: Fields = {"time": _time(stamp)} if stamp else {}
    for (device, code), values in objects.items():
        name, value = f"{device}:{code}", values[-1].replace("*", " ")
        if code in _M_BUS_VALUES:
            kind = _M_BUS_TYPES.get(objects.get((device, "24.1.0"), [""])[0].lstrip("0"), "meter")
            total = f"{kind}{device.partition('-')[2]}_total"
            fields[total] = value
            fields[own_time(total)] = _read_at(values[0])
        elif device == "1-0" and code in _NAMES:
            fields[_NAMES[code]] = value
        else:
            fields[name] = (
                value if code.split(".")[1] == "7" and device != "0-0" else Metadata(value)
            )
    return fields | dict(_energies(objects))


def _energies(objects: dict[tuple[str, str], list[str]]) -> Iterator[tuple[str, str]]:
    """The sums over the tariffs, since each tariff's own total stands still for half the day."""
    for code, name in _ENERGIES.items():
        found = [objects.get(("1-0", f"{code}.{tariff}"), [""])[0] for tariff in range(5)]
        parts = list(map(_AMOUNT.fullmatch, filter(None, found[:1] if found[0] else found)))
        if (amounts := [one for one in parts if one]) and len(amounts) == len(parts):
            decimals = max(len(one[1].partition(".")[2]) for one in amounts)
            yield name, f"{sum(float(one[1]) for one in amounts):.{decimals}f} {amounts[0][2]}"


def _read_at(stamp: str) -> float | None:
    """When an M-Bus meter was read. Before DSMR 4, its stamp names no season."""
    return DeviceClock().read(_time(stamp if stamp[-1:].isalpha() else f"{stamp}W"))


def _time(stamp: str) -> str:
    """W and S are Central European winter and summer time."""
    if not (parts := _STAMP.fullmatch(stamp)):
        return stamp
    return "20{}-{}-{}T{}:{}:{}+0{}:00".format(*parts.groups()[:6], 1 + (parts[7] == "S"))


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def _crc(data: bytes) -> int:
    """CRC-16/ARC."""
    crc = 0
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc

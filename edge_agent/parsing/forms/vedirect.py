"""Victron's VE.Direct: blocks of `LABEL<tab>value` lines, whose bytes add up to a multiple of 256.

Each line is sent after its CR LF, and the last is `Checksum`, with any one byte for its value.
"""

import re

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.values.fields import Fields, Metadata

LAST_LABEL = b"Checksum\t"

# The labels of each unit, and how many of the device's steps make one.
_UNITS = {
    ("V", 1000): "V V2 V3 VS VM VPV",
    ("V", 100): "AC_OUT_V DC_IN_V",
    ("A", 1000): "I I2 I3 IL",
    ("A", 10): "AC_OUT_I DC_IN_I",
    ("W", 1): "P PPV DC_IN_P",
    ("VA", 1): "AC_OUT_S",
    ("Ah", 1000): "CE",
    ("%", 10): "SOC DM",
    ("°C", 1): "T",
}
_MEASURED = {label: unit for unit, labels in _UNITS.items() for label in labels.split()}
_STATES = ("Alarm", "Relay", "LOAD", "ERR", "AR", "WARN")
_OTHERS = (r"H\d\d?", "HSDS", "TTG", "CS", "MPPT", "OR", "MODE", "MON", "FWE?", "PID")
_LABELS = "|".join([*_MEASURED, *_STATES, *_OTHERS])
START = rf"(?:{_LABELS})\t(?:-?\d+|---|O[Nn]|O[Ff][Ff]|0x\w+)(?![^:\n])|(?:SER#|BMV|Checksum)\t"

_START = re.compile(START.encode())
_HEX_MESSAGE = re.compile(rb":[0-9A-F]{3,}+$")
_WHOLE = re.compile(r"-?\d{1,12}")
_LINE_END = b"\r\n"
_LOST_BYTES = b"\r\n\0"  # As a checksum, they are gone by the time that a line is read.
_MOST_LINES = 64  # The protocol allows 22.


class Assembler:
    """Lines such as `V<tab>12` may be another device's, until a checksum follows them."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self._is_sure = self._is_disproved = self._was_interrupted = False

    @property
    def is_open(self) -> bool:
        return self._is_sure or bool(self._lines)

    def take(self, line: bytes) -> list[bytes] | None:
        is_last = line.startswith(LAST_LABEL)
        if self._is_sure or is_last:
            return self._add(line)
        if self._is_disproved or not (self._lines or _START.match(line)):
            return None
        labels = [one.partition(b"\t")[0] for one in (*self._lines, line)]
        is_foreign = not (b"\t" in line or self._was_interrupted or _HEX_MESSAGE.search(line))
        if (line and is_foreign) or labels[-1] in labels[:-1] or len(labels) > _MOST_LINES:
            self._is_disproved = True
            return [*self.close(), line]
        self._is_sure = line.startswith(b"PID\t0x")
        return self._add(line)

    def close(self) -> list[bytes]:
        lines, self._lines = self._lines, []
        return (
            [_LINE_END.join([*lines, LAST_LABEL + b"none"])] if self._is_sure and lines else lines
        )

    def _add(self, line: bytes) -> list[bytes]:
        # A message of the HEX protocol may come anywhere, and the line then goes on after it.
        if self._was_interrupted and self._lines and (self._lines[-1] + line).count(b"\t") < 2:
            line = self._lines.pop() + line
        text = _HEX_MESSAGE.sub(b"", line)
        self._was_interrupted = text != line
        if text.startswith(LAST_LABEL):
            lines, self._lines = self._lines, []
            self._is_sure, self._is_disproved = bool(lines), False
            return [_LINE_END.join([*lines, text])]
        if text:
            self._lines.append(text)
        if len(self._lines) <= _MOST_LINES:
            return []
        block, self._is_sure = self.close(), False
        return block


def parse(payload: bytes) -> Fields | None:
    """None unless it is a block. Its history, settings and modes are metadata."""
    body, found, checksum = payload.rpartition(_LINE_END + LAST_LABEL)
    if not found:
        return None
    wanted = -sum(_LINE_END + body.removeprefix(_LINE_END) + found) % 256
    if checksum != bytes([wanted]) and (checksum or wanted not in _LOST_BYTES):
        raise BadPayload("its VE.Direct checksum is wrong, or the block is cut short")
    lines = (line.partition("\t") for line in body.decode("latin-1").split("\r\n"))
    return {label: _value(label, text) for label, tab, text in lines if tab}


def _value(label: str, text: str) -> str:
    if label not in _MEASURED:
        return text if label in _STATES else Metadata(text)
    unit, steps = _MEASURED[label]
    return f"{int(text) / steps} {unit}" if _WHOLE.fullmatch(text) else text

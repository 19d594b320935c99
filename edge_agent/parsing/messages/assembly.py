"""Gathers the lines of a form that spans several into one payload. Other lines pass through."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Protocol

from edge_agent.parsing.forms import AUTO, dsmr, toa5, vedirect

_ANY_START = re.compile(rf"\n\0*+(?:{dsmr.START}|{toa5.START}|{vedirect.START})".encode())


class FormAssembler(Protocol):
    @property
    def is_open(self) -> bool:
        """Whether the next line is its business, whatever that line is."""

    def take(self, line: bytes) -> list[bytes] | None:
        """The payloads that this line completes, or None if it is not of this form."""

    def close(self) -> list[bytes]:
        """What it still holds at the end of the input."""


class Assembly:
    def __init__(self, form: str = AUTO) -> None:
        assemblers: dict[str, FormAssembler] = {
            "dsmr": dsmr.Assembler(),
            "csv": toa5.Assembler(),
            "vedirect": vedirect.Assembler(),
        }
        self._assemblers = [one for name, one in assemblers.items() if form in (AUTO, name)]

    def concerns(self, lines: Sequence[bytes]) -> bool:
        """A short cut: if not, `take` would give each of these lines back as it is."""
        is_open = any(one.is_open for one in self._assemblers)
        return is_open or bool(_ANY_START.search(b"\n".join([b"", *lines])))

    def take(self, line: bytes) -> list[bytes]:
        if b"\n" in line or not self.concerns([line]):  # The first is a whole payload already.
            return [line]
        for assembler in [one for one in self._assemblers if one.is_open] or self._assemblers:
            if (payloads := assembler.take(line)) is not None:
                return payloads
        return [line]

    def close(self) -> list[bytes]:
        return [payload for one in self._assemblers for payload in one.close()]

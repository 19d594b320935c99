"""Campbell Scientific's TOA5: rows under four lines, of the logger, names, units and processing."""

import re

from edge_agent.parsing.forms.rows import find_delimiter, split_row
from edge_agent.parsing.values.fields import holds_number

START = r'(?:\xef\xbb\xbf)?"?TOA5"?[,;\t]'

_START = re.compile(START.encode())
_NAMES, _HEADER_LINES = 2, 4


class Assembler:
    """Of the header it passes on only the names, which leaves an ordinary table."""

    def __init__(self) -> None:
        self._number = _HEADER_LINES  # Of the latest line.

    @property
    def is_open(self) -> bool:
        return self._number < _HEADER_LINES

    def take(self, line: bytes) -> list[bytes] | None:
        if _START.match(line):
            self._number = 1
            return []
        if not (self.is_open and line):
            return None
        self._number += 1
        if self._number == _NAMES:
            return [line]
        text = line.decode("latin-1")
        if 2 * sum(map(holds_number, cells := split_row(text, find_delimiter(text)))) < len(cells):
            return []
        self.close()  # Somebody has deleted the rest of the header.
        return [line]

    def close(self) -> list[bytes]:
        self._number = _HEADER_LINES
        return []

"""The CSV that `record` and `export` write, and that `fit` reads."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from edge_agent.arrays import Array
from edge_agent.parsing.text import escape, is_safe_name
from edge_agent.parsing.values.dates import zone_in


def header_line(time_column: str | None, channels: Sequence[str]) -> str:
    # The times are in UTC now, whatever zone the device's own name for them gives.
    named = time_column or ""
    names = [named if is_safe_name(named) and not zone_in(named) else "time"]
    # An apostrophe keeps a spreadsheet from running a name as a formula.
    names += [name if is_safe_name(name) else f"'{escape(name)}" for name in channels]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(names)
    return text.getvalue()


def lines(values: Array, times: Array) -> Iterator[str]:
    for moment, row in zip(times.tolist(), values.tolist(), strict=True):
        # Rounded, as `isoformat` would cut 0.0019999 down to 0.001.
        stamp = datetime.fromtimestamp(moment + 0.0005, UTC).isoformat(timespec="milliseconds")
        numbers = ("" if math.isnan(value) else repr(value) for value in row)
        yield f"{stamp.removesuffix('+00:00')}Z,{','.join(numbers)}\n"

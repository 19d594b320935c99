"""What there is to play: a scenario's readings, or a recording's rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from firmware_sim import bearing
from firmware_sim.errors import UsageError
from firmware_sim.scenarios import SCENARIOS

DESCRIPTIONS = {name: one.description for name, one in SCENARIOS.items()}
DESCRIPTIONS[bearing.NAME] = bearing.DESCRIPTION

_START = datetime(2026, 1, 1, tzinfo=UTC)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d")


@dataclass(frozen=True)
class Signal:
    """Rows are kept as text, so that a recording is played digit for digit.

    A field that is one of the `axes` holds a burst of samples, with commas between them.
    """

    names: list[str]
    rows: Callable[[], Iterator[list[str]]]
    delimiter: str = ","
    time_at: int | None = None
    axes: tuple[str, ...] = ()


def from_scenario(
    name: str, length: int, change_at: int | None, seed: int, period_s: float | None
) -> Signal:
    """With a period, each row begins with its time."""
    if name not in DESCRIPTIONS:
        nearest = get_close_matches(name, DESCRIPTIONS, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose {', '.join(DESCRIPTIONS)}"
        raise UsageError(f"{name!r} is neither a file nor a scenario: {hint}")
    if name == bearing.NAME:
        return _from_bearing(length, change_at, seed, period_s)
    scenario = SCENARIOS[name]
    values = scenario.generate(np.random.default_rng(seed), length, change_at)

    def rows() -> Iterator[list[str]]:
        for index, reading in enumerate(values):
            stamp = [] if period_s is None else [_stamp(index * period_s)]
            yield stamp + [f"{value:.6g}" for value in reading.tolist()]

    if period_s is None:
        return Signal(list(scenario.channels), rows)
    return Signal(["time", *scenario.channels], rows, time_at=0)


def _from_bearing(length: int, change_at: int | None, seed: int, period_s: float | None) -> Signal:
    def rows() -> Iterator[list[str]]:
        bursts = bearing.bursts(np.random.default_rng(seed), length, change_at)
        for index, (samples, temperature) in enumerate(bursts):
            stamp = [] if period_s is None else [_stamp(index * period_s)]
            axes = (",".join(map(str, one)) for one in samples.tolist())
            yield [*stamp, f"{temperature:.2f}", str(bearing.RATE_HZ), *axes]

    names = ["time"] * (period_s is not None) + ["temperature", "rate_hz", *bearing.AXES]
    return Signal(names, rows, time_at=None if period_s is None else 0, axes=bearing.AXES)


def _stamp(seconds: float) -> str:
    return (_START + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


def from_recording(path: Path) -> Signal:
    """A delimited text file, with or without a header line."""
    try:
        data = path.read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            text = data.decode("utf-16" if utf16 else "utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
        lines = [line for line in text.splitlines() if line.strip()]
        last = lines[-1] if lines else ""
        delimiter = next((sign for sign in ";\t, " if sign in last), ",")
        table = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except (OSError, csv.Error) as error:
        raise UsageError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(table) < 2 or not any(map(is_number, table[-1])):
        raise UsageError(f"{path} is not a delimited text file of readings")
    if any(map(is_number, table[0])):
        names = [f"ch{number}" for number in range(1, len(table[0]) + 1)]
    else:
        names = table.pop(0)
        is_numbered = all(len(row) == len(names) + 1 and row[0].isdigit() for row in table)
        if is_numbered and (len(names) > 1 or last.startswith('"')):
            table = [row[1:] for row in table]  # R's row numbers.
        if any(table[-1][len(names) :]):
            raise UsageError(
                f"the first line of {path} names fewer columns than its rows have: "
                "remove any title, and write decimal commas only between semicolons"
            )
    time_at = next((at for at, field in enumerate(table[0]) if _DATE.match(field)), None)
    return Signal(names, lambda: iter(table), delimiter, time_at)


def is_number(text: str) -> bool:
    return re.fullmatch(r"\s*[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?\s*", text) is not None

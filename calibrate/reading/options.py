"""What a user can say about a recording, and how large one may be."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from edge_agent.flags import parse_kinds
from edge_agent.parsing.values.numbers import Notation
from edge_agent.transforms.formulas import Formula
from edge_agent.transforms.waveform import Waveform

MAX_LINE_LENGTH = 256 * 1024
MAX_COLUMNS = 4096
MAX_CELLS = 200_000_000
MAX_LINES = 20_000_000
MAX_UNPACKED_BYTES = 2**30  # Of gzip, xlsx and Parquet.

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
TIME_FORMATS = ("day-first", "month-first", "spreadsheet", *SECONDS_IN)

_WAVEFORM = {"axes": "axes", "rate": "rate_hz", "window": "window", "counts_per_g": "counts_per_g"}

Warn = Callable[[str], None]
Progress = Callable[[float], None]


def ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Options:
    """The flags of the same names, and some that the commands set.

    `usual_time`, `usual_date_order`, `units` and `formulas` are a bundle's, and hold where the file
    leaves them open. A file that is `one_of_many` need not have every column in `ignore`.
    """

    channels: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    time: str | None = None
    usual_time: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    has_timezone: bool = False  # The user gave it, though it may be UTC.
    decimal: str | None = None
    encoding: str | None = None
    usual_date_order: str | None = None
    units: tuple[str, ...] = ()  # For each of `channels`.
    one_of_many: bool = False
    kinds: tuple[tuple[str, str], ...] = ()
    waveform: Waveform | None = None
    formulas: tuple[Formula, ...] = ()

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> Self:
        """A list may also be given as one text with commas. None stands for the default."""
        given = {key: value for key, value in flags.items() if value is not None}
        for key in given.keys() & {"channels", "ignore", "missing", "axes"}:
            items = given[key].split(",") if isinstance(given[key], str) else given[key]
            texts = map(str, items if isinstance(items, Iterable) else [items])
            given[key] = tuple(text.strip() for text in texts if text.strip())
        if "kinds" in given:
            given["kinds"] = parse_kinds(given["kinds"])
        if own := {field: given.pop(key) for key, field in _WAVEFORM.items() if key in given}:
            given["waveform"] = Waveform(**own)
        return cls(**given, has_timezone="timezone" in given)

    @property
    def sentinels(self) -> list[float]:
        """Those of `missing` that are numbers. The rest are words."""
        values = map(Notation().read, self.missing)
        return [value for value in values if value is not None and math.isfinite(value)]

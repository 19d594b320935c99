"""What a user can say about a recording, and how large one may be."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from calibrate.reading.numbers import Notation

MAX_LINE_LENGTH = 256 * 1024
MAX_COLUMNS = 4096
MAX_CELLS = 200_000_000

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
TIME_FORMATS = ("day-first", "month-first", "spreadsheet", *SECONDS_IN)

Warn = Callable[[str], None]
Progress = Callable[[float], None]


def ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Options:
    """The flags of the same names, and two that the commands set.

    `usual_time` is a column to prefer if the file has it. A file that is `one_of_many` need not
    have every column in `ignore`.
    """

    channels: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    time: str | None = None
    usual_time: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    decimal: str | None = None
    encoding: str | None = None
    one_of_many: bool = False

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> Self:
        """A list may also be given as one text with commas. None stands for the default."""
        given = {key: value for key, value in flags.items() if value is not None}
        for key in given.keys() & {"channels", "ignore", "missing"}:
            items = given[key].split(",") if isinstance(given[key], str) else given[key]
            texts = map(str, items if isinstance(items, Iterable) else [items])
            given[key] = tuple(text.strip() for text in texts if text.strip())
        return cls(**given)

    @property
    def sentinels(self) -> list[float]:
        """Those of `missing` that are numbers. The rest are words."""
        values = map(Notation().read, self.missing)
        return [value for value in values if value is not None and math.isfinite(value)]

"""Durations and false-alarm budgets, as users write them."""

import math
import re
from dataclasses import dataclass
from typing import Self

from edge_agent.errors import InputError

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800, "y": 365 * 86400}
_UNITS_S |= {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_UNITS_S |= {"month": 30 * 86400, "year": 365 * 86400}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"

LOOSEST_RATE = 1e-2
STRICTEST_RATE = 1e-15


def parse_duration(text: str) -> float:
    """Seconds in "90s", "15m", "2h", "30d", "1w", "1y" or "3 days"."""
    match = re.fullmatch(rf"({_NUMBER})?\s*([a-z]+)", text.strip().lower())
    if match:
        word = match[2] if match[2] in _UNITS_S or len(match[2]) < 4 else match[2].removesuffix("s")
        seconds = float(match[1] or 1) * _UNITS_S.get(word, math.nan)
        if 0 <= seconds <= 1e12:
            return seconds
    raise InputError(f"{text!r} is not a duration: write it like 90s, 15m, 2h or 30d")


def format_duration(seconds: float) -> str:
    for unit in ("day", "hour", "minute"):
        if seconds >= 2 * _UNITS_S[unit]:
            return f"{round(seconds / _UNITS_S[unit], 1):g} {unit}s"
    return f"{seconds:.3g} s"


@dataclass(frozen=True)
class Budget:
    """One false alarm in `every` seconds, or in `every` readings."""

    every: float
    in_time: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read "1/30d" or "1/100000"."""
        match = re.fullmatch(rf"({_NUMBER})\s*/\s*(.+)", text.strip().lower().replace("_", ""))
        try:
            if match:
                in_time = not re.fullmatch(_NUMBER, match[2])
                every = (parse_duration(match[2]) if in_time else float(match[2])) / float(match[1])
                if 0 < every < math.inf:
                    return cls(every, in_time)
        except (InputError, ZeroDivisionError):
            pass
        raise InputError(
            f"{text!r} is not a false-alarm budget: write 1/30d for one in 30 days, "
            "or 1/100000 for one in 100,000 readings"
        )

    def per_reading(self, period_s: float | None) -> float:
        readings = self.every
        if self.in_time:
            if period_s is None:
                raise InputError(
                    "a false-alarm budget in time needs a recording with times: "
                    "name the column with --time, or count in readings, like 1/100000"
                )
            readings /= period_s
        if readings * LOOSEST_RATE < 1:
            raise InputError(
                f"the budget allows a false alarm every {readings:.3g} readings: "
                f"ask for at most one in {1 / LOOSEST_RATE:.0f}"
            )
        return max(1 / readings, STRICTEST_RATE)

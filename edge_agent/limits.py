"""The limits that a user sets on a channel, as written: `temperature>-15 for 75m`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self, cast

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.budget import parse_duration
from edge_agent.channels import index_of
from edge_agent.errors import InputError
from edge_agent.stored import bounded, stored

Operator = Literal[">", ">=", "<", "<="]

MOST_LIMITS = 256

_FORM = re.compile(r"(.*\S)\s*([<>]=?)\s*(\S+)(?:\s+for\s+(\S.*))?", re.IGNORECASE | re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_TYPESET = str.maketrans({"≥": ">=", "≤": "<=", "\N{NO-BREAK SPACE}": " "})


@dataclass(frozen=True)
class Limit:
    """It is crossed when the comparison has held for `for_s` seconds."""

    channel: str = stored("channel")
    operator: Operator = stored("operator")
    value: float = bounded("value", -LARGEST_READING, LARGEST_READING)
    for_s: float = bounded("for_s", 0, 1e12, default=0.0)

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FORM.fullmatch(text.translate(_TYPESET).strip())
        number = match[3].replace("−", "-") if match else ""
        if not match or not _NUMBER.fullmatch(number) or abs(float(number)) > LARGEST_READING:
            raise InputError(f"{text!r} is not a limit: write it like {_nearest_form(text)!r}")
        try:
            for_s = parse_duration(match[4]) if match[4] else 0.0
        except InputError as error:
            raise InputError(f"in the limit {text!r}, {error}") from None
        return cls(match[1], cast(Operator, match[2]), float(number), for_s)

    def __str__(self) -> str:
        delay = f" for {self.for_s:.12g}s" if self.for_s else ""
        for unit, seconds in (("m", 60), ("h", 3600), ("d", 86400)):
            if self.for_s and self.for_s % seconds == 0:
                delay = f" for {self.for_s / seconds:.12g}{unit}"
        return f"{self.channel}{self.operator}{self.value:.12g}{delay}"

    @property
    def is_upper(self) -> bool:
        return self.operator.startswith(">")

    def excess(self, values: Array) -> Array:
        """How far each value is on the wrong side. It is negative on the right side."""
        return values - self.value if self.is_upper else self.value - values

    def is_exceeded(self, excess: Array) -> Array:
        return excess >= 0 if self.operator.endswith("=") else excess > 0

    def check(self, channels: Sequence[str]) -> None:
        """Raise InputError unless it names one of these channels."""
        index_of(self.channel, channels, f"the limit {str(self)!r}")


def parse_limits(texts: Iterable[str] | str) -> tuple[Limit, ...]:
    texts = [texts] if isinstance(texts, str) else texts
    limits = tuple(dict.fromkeys(Limit.parse(str(text)) for text in texts))
    if len(limits) > MOST_LIMITS:
        raise InputError(f"a stream takes at most {MOST_LIMITS} limits, not {len(limits)}")
    return limits


def _nearest_form(text: str) -> str:
    """What the user may have meant by `temperature above 8,5°C 10m`, or else an example."""
    loose = re.match(
        r"\s*(.*?\S)\s*(=?[<>]+=?|\babove\b|\bover\b|\bbelow\b|\bunder\b|=+)\s*"
        r"([+-]?\d+(?:[.,]\d+)?)\D*?(\d+\s*[a-z]+)?\s*$",
        text[:200],
        re.IGNORECASE,
    )
    if not loose:
        return "temperature>-15 for 75m"
    operator = "<" if re.search("<|below|under", loose[2], re.IGNORECASE) else ">"
    delay = f" for {loose[4]}" if loose[4] else ""
    return f"{loose[1]}{operator}{loose[3].replace(',', '.')}{delay}"

"""A detector's own parameters, and how they are read from `--set KEY=VALUE`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, ClassVar, Literal, Self, get_args, get_origin, get_type_hints

from edge_agent.errors import InputError
from edge_agent.stored import bounded, stored

MOST_RELEARNED = 100_000

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Settings:
    """Each field is a key. Numbers are declared with `bounded`, and None means "work it out"."""

    threshold_keys: ClassVar[tuple[str, ...]] = ()  # Those that a budget would overrule.

    relearn: int | None = bounded("relearn", 50, MOST_RELEARNED, default=None)
    prewhiten: Literal["auto", "none"] = stored("prewhiten", default="auto")

    @property
    def fewest_readings(self) -> int:
        return 50

    @property
    def usual_relearn(self) -> int:
        return 1000

    @classmethod
    def parse(cls, texts: Mapping[str, str]) -> Self:
        declared = {field.name: field.metadata for field in fields(cls)}
        hints, values = get_type_hints(cls), {}
        for key, text in texts.items():
            if key not in declared:
                nearest = get_close_matches(key, declared, n=1)
                hint = f"did you mean {nearest[0]!r}? It" if nearest else "it"
                raise InputError(
                    f"this detector has no setting {key!r}: {hint} has {', '.join(declared)}"
                )
            values[key] = _parse_value(key, str(text).strip().lower(), hints[key], declared[key])
        return cls(**values)


def _parse_value(key: str, text: str, hint: Any, limits: Mapping[str, float]) -> Any:
    if hint is bool:
        if text in _TRUTH:
            return _TRUTH[text]
        wanted = "true or false"
    elif get_origin(hint) is Literal:
        if text in get_args(hint):
            return text
        wanted = " or ".join(get_args(hint))
    else:
        whole = int in (hint, *get_args(hint))
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if limits["low"] <= number <= limits["high"] and (number.is_integer() or not whole):
            return int(number) if whole else number
        wanted = f"a {'whole ' * whole}number from {limits['low']:g} to {limits['high']:g}"
    raise InputError(f"the setting {key} must be {wanted}, not {text!r}")

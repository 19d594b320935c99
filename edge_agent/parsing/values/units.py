"""Units that follow a number, as in "21.5 °C", and those that rescale, as W does to kW."""

from __future__ import annotations

import re

# A number's unit, whether we know it or not. The 2 or 3 is that of m2 or m3.
ANY_UNIT = r"(?:[%°º*µμ℃℉]|[^\W\d_])[^\s\d]{0,7}[23]?"
KNOWN_UNIT = (
    r"(?i:[^\s\d]{0,4}[°º%/µμ²³℃℉][^\s\d]{0,5}[23]?|\*[cf]|deg(?:rees)? ?[cf]?|celsius|fahrenheit"
    r"|ppm|ppb|rpm|lux|lx|rh|[ckmh]?(?:[avwgmsl]|pa|bar|hz|wh|va|var|ohms?)|[cfkh]|psi|dbm?|inhg"
    r"|sec|seconds|min|volts?|amps?|watts?|percent)"
)

_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXES |= {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40, "": 1.0}
_BASES = "W Wh VA VAr var VAh A Ah V Hz Pa bar g m l L s J N Ω B b bit bps lx lux m/s B/s b/s Sv/h"
_SCALES = {
    prefix + base: (base, factor) for base in _BASES.split() for prefix, factor in _PREFIXES.items()
}
_SCALES |= dict.fromkeys(("min", "mins"), ("s", 60.0))
_SCALES |= dict.fromkeys(("h", "hour", "hours"), ("s", 3600.0))
_SCALES |= dict.fromkeys(("day", "days"), ("s", 86400.0))
_KNOWN = re.compile(KNOWN_UNIT)


def is_unit(text: str) -> bool:
    return text in _SCALES or bool(_KNOWN.fullmatch(text))


def base_of(unit: str) -> str:
    """W for kW. A unit that takes no prefix is its own base."""
    return _SCALES.get(unit, (unit, 1.0))[0]


def convert(number: float, unit: str, into: str) -> float | None:
    """None if the two do not measure the same thing. `into` is "" for a channel with no unit."""
    if unit == into or (not into and is_unit(unit)):
        return number
    if base_of(unit) != base_of(into):
        return None
    # Rounded, so that 1.28 kW is exactly 1280 W.
    return float(f"{number * _SCALES[unit][1] / _SCALES[into][1]:.15g}")

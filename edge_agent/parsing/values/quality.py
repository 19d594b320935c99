"""The quality or validity that a historian or a logger gives a value. A bad one is missing."""

from __future__ import annotations

import re
from collections.abc import Iterable

from edge_agent.parsing.names import spelled
from edge_agent.parsing.values.numbers import Notation

_GOOD = 192  # OPC's codes for good run from here to 255.
_QUALITY = r"(?:opc |data |value )?(?:quality|qual|status|(?:is )?(valid(?:ity)?))(?: code| flag)?"
_NAME = re.compile(rf"(?:(.*?) )??{_QUALITY}")


def rated_by(name: str, others: Iterable[str]) -> list[str]:
    """The fields that `name` may rate: `flow` for `flow_quality`, and all for `quality`."""
    match = _NAME.fullmatch(spelled(name))
    if not match:
        return []
    whose = (match[1], f"{match[1]} value")
    return [one for one in others if one != name and (not match[1] or spelled(one) in whose)]


def is_good_code(name: str, label: str) -> bool:
    """Only a field that has been seen to hold this is taken to hold OPC's codes, or a flag."""
    return Notation().read(label) == 1 if _is_flag(name) else label == str(_GOOD)


def is_bad(name: str, label: str, holds_codes: bool) -> bool:
    if _is_flag(name):
        return Notation().read(label) == 0
    if label.isascii() and label.isdigit():
        return holds_codes and len(label) < 4 and int(label) < _GOOD
    return label.casefold().startswith(("bad", "uncertain", "questionable"))


def _is_flag(name: str) -> bool:
    match = _NAME.fullmatch(spelled(name))
    return bool(match and match[2])

"""What a column's name says about it, and how a user's spelling finds a column."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from edge_agent.errors import InputError

_TIME = {"time", "timestamp", "datetime", "date", "ts", "t", "epoch", "unix", "unixtime", "utc"}
_TIME |= {"elapsed", "uptime", "millis", "micros", "seconds", "secs", "sec", "ms", "minutes"}
_TIME |= {"zeit", "datum", "fecha", "hora", "temps", "tijd"}
_COUNTER = {"count", "counter", "total", "cumulative", "energy", "kwh", "wh", "meter", "odometer"}
_COUNTER |= {"id", "index", "row", "record", "seq", "sequence", "sample", "fcnt"}
_SENSOR = {"entity", "sensor", "device", "topic", "tag", "tagname", "variable", "channel", "metric"}
_SENSOR |= {"field", "name", "key", "parameter", "signal", "series"}
_VALUE = {"value", "state", "reading", "val", "payload"}
_MOST_LISTED = 12


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def suggests_time(name: str) -> bool:
    words = words_in(name)
    # A capital T, or a t among other words, is more often a temperature.
    return name.split(" ")[0] in ("t", "t_s", "t_ms") or bool((_TIME - {"t"}) & set(words))


def suggests_counter(name: str) -> bool:
    return suggests_time(name) or bool(_COUNTER & set(words_in(name)))


def suggests_sensor_names(name: str) -> bool:
    words = set(words_in(name)) - {"id"}
    return bool(words) and words <= _SENSOR


def suggests_values(name: str) -> bool:
    return "".join(words_in(name)) in _VALUE


def position_of(wanted: str, names: Sequence[str]) -> int | None:
    """Exactly, or else apart from case, spaces and underscores if that leaves one name."""
    if wanted in names:
        return names.index(wanted)
    found = [at for at, name in enumerate(names) if _folded(name) == _folded(wanted)]
    return found[0] if len(found) == 1 else None


def find(wanted: str, names: Sequence[str], what: str) -> int:
    if (at := position_of(wanted, names)) is not None:
        return at
    nearest = get_close_matches(wanted, names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"it has no {what} {wanted!r}: its columns are {listed(names)}.{hint}")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + more


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "…")


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).casefold())

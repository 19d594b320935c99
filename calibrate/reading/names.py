"""How a user's spelling finds a column, and how messages list them."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from edge_agent.errors import InputError

_MOST_LISTED = 12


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

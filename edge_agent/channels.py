"""Finds the channel that a user has named."""

from collections.abc import Sequence
from difflib import get_close_matches

from edge_agent.errors import InputError


def index_of(name: str, channels: Sequence[str], setting: str) -> int:
    """Raises InputError, which begins with `setting` and gives the nearest right name."""
    if name in channels:
        return channels.index(name)
    by_case = {one.casefold(): one for one in channels}
    nearest = get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    hint = f"the channels are {', '.join(map(repr, channels[:12]))}"
    if nearest:
        hint = f"did you mean {by_case[nearest[0]]!r}?"
    raise InputError(f"{setting} names no channel: {hint}")

"""Provisional channels, so that neither a limit nor a sparse device waits for 8 to 32 messages.

The search for the channels goes on as for any stream. Until it ends, they are chosen anew at each
message, and all messages so far are read again. So an early choice leaves no trace in the last.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection

from edge_agent.parsing.stream.intake import Block, Intake

PATIENCE_S = 5.0  # A fast source has sent enough messages by then.


class Provisional:
    """`searching` is the intake that holds the messages back, while a twin stands in for it."""

    def __init__(self, limited: Collection[str], warn: Callable[[str, str], None]) -> None:
        self.searching: Intake | None = None
        self.first_message_at = math.inf  # On the monotonic clock.
        self._limited = limited
        self._warn = warn
        self._reported: set[str] = set()
        self._is_choosing = self._has_chosen = self._is_up_to_date = False

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self.first_message_at >= PATIENCE_S

    @property
    def has_had_message(self) -> bool:
        return self.first_message_at < math.inf

    def note_message(self) -> None:
        self.first_message_at = min(self.first_message_at, time.monotonic())
        self._is_up_to_date = False

    def take_back(self) -> Intake | None:
        searching, self.searching = self.searching, None
        self._has_chosen |= searching is not None
        return searching

    def choose(self, searching: Intake, at_once: bool) -> tuple[Intake, Block | None] | None:
        """A twin with channels and its readings, if they are due and there are any."""
        finder = searching.finder
        if self._is_up_to_date or not finder.has_numbers:
            return None
        is_due = at_once or self._has_chosen or self.is_overdue
        if not (is_due or finder.has_seen_any(self._limited) or finder.span_s >= PATIENCE_S):
            return None
        self._is_up_to_date = self._is_choosing = True
        try:
            twin, block = searching.provisional()
        finally:
            self._is_choosing = False
        if not twin.channels:
            searching.complaint = twin.complaint
            return None
        self.searching = searching
        return twin, block

    def warn(self, kind: str, message: str) -> None:
        """Messages that are read again must not be complained of again."""
        if message in self._reported:
            return
        if self._is_choosing and len(self._reported) < 256:
            self._reported.add(message)
            kind = f"provisional {kind}"  # So that it does not hold back the last word.
        self._warn(kind, message)

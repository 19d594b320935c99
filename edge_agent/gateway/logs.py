"""Logging that stays readable for a year: each fault is reported once, not once a second."""

from __future__ import annotations

import logging
import time
import traceback
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

log = logging.getLogger("edge-agent")


def describe_error(error: BaseException, with_text: bool = True) -> str:
    """An internal error in one line, with its place, which a bug report needs."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{repr(error)[:300] if with_text else type(error).__name__}{place}"


class LastingFault:
    """A fault that lasts: one line for each new cause, and one when it is over."""

    def __init__(self) -> None:
        self.causes: list[str] = []

    def __bool__(self) -> bool:
        return bool(self.causes)

    @property
    def latest(self) -> str | None:
        causes = self.causes  # Another thread may clear it meanwhile.
        return causes[-1] if causes else None

    def report(self, message: str) -> None:
        if message not in self.causes:
            self.causes = [*self.causes[-7:], message]
            log.error("%s", message)

    def clear(self, message: str | None = None) -> None:
        if self.causes and message:
            log.info("%s", message)
        self.causes = []


class Throttle:
    """Faults that repeat: one line of each kind in a period, for each of a few subjects."""

    def __init__(
        self, period_s: float = 600, subjects: int = 20, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._period_s = period_s
        self._subjects = subjects
        self._clock = clock
        self._since = clock()
        self._reported: defaultdict[str, set[str]] = defaultdict(set)

    def warn(self, kind: str, message: str, subject: str = "") -> None:
        now = self._clock()
        if now - self._since >= self._period_s:
            self._since = now
            self._reported.clear()
        reported = self._reported[kind]
        if subject not in reported and len(reported) < self._subjects:
            reported.add(subject)
            log.warning("%s", message)


class Backoff:
    """Waits that double up to a ceiling."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s

    def next_s(self) -> float:
        wait_s, self._next_s = self._next_s, min(2 * self._next_s, self._longest_s)
        return wait_s

    def reset(self) -> None:
        self._next_s = self._first_s

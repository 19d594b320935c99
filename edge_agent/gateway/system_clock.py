"""Reads the gateway's clock, and notices its steps by comparing it with the monotonic one."""

from __future__ import annotations

import threading
import time

from edge_agent.budget import format_duration
from edge_agent.gateway.logs import log
from edge_agent.timekeeping.keeper import Arrival

_SMALLEST_STEP_S = 1.0


class SystemClock:
    """Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._first_offset_s: float | None = None
        self._stepped_s = 0.0

    def now(self) -> Arrival:
        with self._lock:
            # A thread that is held up between the two clocks would see a step.
            while True:
                before, arrival = time.monotonic(), Arrival(time.time())
                if time.monotonic() - before < _SMALLEST_STEP_S / 4:
                    break
            if self._first_offset_s is None:
                self._first_offset_s = arrival - before
            step_s = arrival - before - self._first_offset_s - self._stepped_s
            if abs(step_s) >= _SMALLEST_STEP_S:
                self._stepped_s += step_s
                log.warning(
                    "the gateway's clock was set %s by %s: that counts as no time",
                    "forward" if step_s > 0 else "back",
                    format_duration(abs(step_s)),
                )
            arrival.stepped_s = self._stepped_s
            return arrival


SYSTEM_CLOCK = SystemClock()

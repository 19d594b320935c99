"""Requests an address every minute, so that an outside service can say when that stops."""

from __future__ import annotations

import math
import time

from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import LastingFault, describe_error
from edge_agent.gateway.notifications.http import Endpoint, NotDelivered
from edge_agent.gateway.runtime.worker import Worker

_EVERY_S = 60.0


class Heartbeat:
    def __init__(self, inbox: Inbox) -> None:
        self.endpoint: Endpoint | None = None
        self.fault: str | None = None
        self._worker, self._logged = Worker(inbox, "heartbeat"), LastingFault()
        self._next_at = -math.inf

    def beat(self) -> None:
        """For the loop that does the work, while it is watching."""
        if self.endpoint and time.monotonic() >= self._next_at and not self._worker.is_busy:
            self._next_at = time.monotonic() + _EVERY_S
            self._worker.submit(self.endpoint.request, self._finish)

    def _finish(self, _: None, error: Exception | None) -> None:
        if error is None:
            self.fault = None
            return self._logged.clear("the heartbeat is taken again")
        if not isinstance(error, NotDelivered):
            error = NotDelivered(f"internal error: {describe_error(error, with_text=False)}")
        self._next_at = max(self._next_at, time.monotonic() + error.retry_after_s)
        self.fault = str(error)
        self._logged.report(f"the heartbeat fails: {error}")

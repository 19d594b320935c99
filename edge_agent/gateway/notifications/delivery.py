"""Sends one receiver's notifications in order, each until it is taken."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from edge_agent.gateway.config.notify import ReceiverSettings
from edge_agent.gateway.logs import Backoff, LastingFault, describe_error
from edge_agent.gateway.notifications.grouping import GroupTimer
from edge_agent.gateway.notifications.http import TIMEOUT_S, NotDelivered
from edge_agent.gateway.notifications.notice import Notice
from edge_agent.gateway.notifications.notification import Notification
from edge_agent.gateway.notifications.queue import Queue
from edge_agent.monitor.incident import RANK

# It starts to send. The function that it gets is to be called on the main loop, with any error.
Send = Callable[[Notification, Callable[[Exception | None], None]], None]

_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 120.0
_HANGS_AFTER_S = 3 * TIMEOUT_S


class Delivery:
    def __init__(self, settings: ReceiverSettings, queue: Queue, send: Send) -> None:
        self.settings, self.queue, self._send = settings, queue, send
        self.fault: str | None = None
        self._timer = GroupTimer(settings.group_wait_s)
        self._logged = LastingFault()
        self._backoff = Backoff(_FIRST_RETRY_S, _LONGEST_RETRY_S)
        self._retry_at = 0.0
        self._sending_since: float | None = None
        for notice in queue.notices():
            self._timer.add(notice, time.monotonic())

    def reconfigure(self, settings: ReceiverSettings, send: Send) -> None:
        """The reload may have mended its address, so it is tried at once."""
        self.settings, self._send, self._timer.wait_s = settings, send, settings.group_wait_s
        self._retry_at = 0.0

    def wants(self, event: dict[str, Any]) -> bool:
        if event["event"] == "recovered":
            return self.queue.has_reported(event["stream"], event["incident_id"])
        return RANK[event["severity"]] >= RANK[self.settings.severity]

    def add(self, notice: Notice, limit: int) -> None:
        self.queue.add(notice, limit)
        self._timer.add(notice, time.monotonic())

    def group(self, at_once: bool) -> bool:
        """Whether it made a notification. Behind one that is unsent, events go on gathering."""
        if not self.queue.has_events or self.queue.has_notifications:
            return False
        if not (at_once or self._timer.is_due(time.monotonic())):
            return False
        self.queue.group()
        if not self.queue.has_events:
            self._timer.note_sent()
        return True

    def send(self) -> None:
        """The caller has committed the queue, so what is sent twice has the same id."""
        now = time.monotonic()
        if self._sending_since is not None:
            if now - self._sending_since > _HANGS_AFTER_S:
                self._report("it does not answer")
        elif self.queue.has_notifications and now >= self._retry_at:
            notification, self._sending_since = self.queue.first(), now
            self._send(notification, lambda error: self._finish(notification["id"], error))

    def status(self) -> dict[str, Any]:
        return {"name": self.settings.name, "waiting": len(self.queue), "fault": self.fault}

    def _finish(self, notification_id: str, error: Exception | None) -> None:
        self._sending_since = None
        if error is None:
            self.queue.acknowledge(notification_id)
            self.fault = None
            self._logged.clear(f"the receiver {self.settings.name} takes notifications again")
            self._backoff.reset()
            return
        if not isinstance(error, NotDelivered):  # Its text might hold the address.
            error = NotDelivered(f"internal error: {describe_error(error, with_text=False)}")
        self._retry_at = time.monotonic() + max(self._backoff.next_s(), error.retry_after_s)
        self._report(str(error))

    def _report(self, cause: str) -> None:
        self.fault = cause
        self._logged.report(f"cannot notify {self.settings.name}, and will try again: {cause}")

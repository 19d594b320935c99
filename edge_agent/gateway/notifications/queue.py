"""What one receiver has still to get. It lies in the outbox, and is committed with the events."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from typing import Any

from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.notifications.grouping import next_groups
from edge_agent.gateway.notifications.notice import Notice
from edge_agent.gateway.notifications.notification import Notification, notification_of
from edge_agent.gateway.storage.database import FOR_RECEIVER, Queued
from edge_agent.gateway.storage.store import Store

# An event waits for its group. A notification is ready to go, and no longer changes. A stream's
# open incidents are those that the receiver has heard of, and so will get an all-clear for.
_EVENT, _NOTIFICATION, _OPEN = "event", "notification", "open"


def receivers_in(store: Store) -> set[str]:
    return {row.topic.removeprefix(FOR_RECEIVER) for row in store.for_receivers.values()}


class Queue:
    def __init__(self, receiver: str, store: Store) -> None:
        self._receiver, self._store, self._throttle = receiver, store, Throttle()
        # The keys of its rows, oldest first. Their content stays packed in the store.
        self._keys: dict[str, dict[str, None]] = {_EVENT: {}, _NOTIFICATION: {}, _OPEN: {}}
        for row_id, row in store.for_receivers.items():
            if row.topic == FOR_RECEIVER + receiver:
                _, kind, key = row_id.split("/", 2)
                self._keys[kind][key] = None

    def __len__(self) -> int:
        return len(self._keys[_EVENT]) + len(self._keys[_NOTIFICATION])

    @property
    def has_events(self) -> bool:
        return bool(self._keys[_EVENT])

    @property
    def has_notifications(self) -> bool:
        return bool(self._keys[_NOTIFICATION])

    def notices(self) -> Iterator[Notice]:
        return (Notice(*self._get(_EVENT, key)) for key in self._keys[_EVENT])

    def has_reported(self, stream: str, incident_id: str | None) -> bool:
        return incident_id in self._open(stream)

    def add(self, notice: Notice, limit: int) -> None:
        reported = self._open(notice.stream) | {notice.event["incident_id"]}
        if notice.is_all_clear:
            reported.remove(notice.event["incident_id"])
        self._set_open(notice.stream, reported)
        self._put(_EVENT, notice.event["id"], notice)
        while len(self._keys[_EVENT]) > limit:
            self._remove(_EVENT, next(iter(self._keys[_EVENT])))
            message = f"{limit} events wait for the receiver {self._receiver}: dropping the oldest"
            self._throttle.warn("full", message)

    def keep_open(self, stream: str, incident_ids: Collection[str]) -> None:
        """The stream's other incidents have closed with no event, as by an answer."""
        self._set_open(stream, self._open(stream) & set(incident_ids))

    def group(self) -> None:
        """Turn the oldest events into notifications."""
        for group in next_groups(self.notices()):
            notification = notification_of(group)
            self._put(_NOTIFICATION, notification["id"], notification)
            for notice in group:
                self._remove(_EVENT, notice.event["id"])

    def first(self) -> Notification:
        return self._get(_NOTIFICATION, next(iter(self._keys[_NOTIFICATION])))

    def acknowledge(self, notification_id: str) -> None:
        self._remove(_NOTIFICATION, notification_id)

    def clear(self) -> None:
        for kind, keys in self._keys.items():
            for key in list(keys):
                self._remove(kind, key)

    def _open(self, stream: str) -> set[str]:
        return set(self._get(_OPEN, stream)) if stream in self._keys[_OPEN] else set()

    def _set_open(self, stream: str, incident_ids: set[str]) -> None:
        if not incident_ids:
            self._remove(_OPEN, stream)
        elif incident_ids != self._open(stream):
            self._put(_OPEN, stream, sorted(incident_ids))

    def _row_id(self, kind: str, key: str) -> str:
        return f"{self._receiver}/{kind}/{key}"

    def _get(self, kind: str, key: str) -> Any:
        return json.loads(self._store.for_receivers[self._row_id(kind, key)].payload)

    def _put(self, kind: str, key: str, content: object) -> None:
        self._keys[kind][key] = None
        row = Queued(FOR_RECEIVER + self._receiver, json.dumps(content))
        self._store.add_event(self._row_id(kind, key), row)

    def _remove(self, kind: str, key: str) -> None:
        self._keys[kind].pop(key, None)
        self._store.remove_event(self._row_id(kind, key))

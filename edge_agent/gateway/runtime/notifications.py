"""Gives each receiver the events that a person is to hear of, and keeps its delivery going."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from edge_agent.gateway.config import Config
from edge_agent.gateway.config.notify import MQTT, ReceiverSettings
from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import log
from edge_agent.gateway.notifications.delivery import Delivery, Send
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notice import Notice
from edge_agent.gateway.notifications.notification import Notification
from edge_agent.gateway.notifications.queue import Queue, receivers_in
from edge_agent.gateway.notifications.receivers import Receiver
from edge_agent.gateway.runtime.publisher import Publisher
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.runtime.summary import summary_of
from edge_agent.gateway.runtime.worker import Worker
from edge_agent.gateway.storage.store import Store
from edge_agent.monitor.events import Event


class Notifications:
    def __init__(self, store: Store, inbox: Inbox, publisher: Publisher) -> None:
        self._store, self._inbox, self._publisher = store, inbox, publisher
        self._deliveries: dict[str, Delivery] = {}
        self._workers: dict[str, Worker] = {}  # One each, so that none holds up another.
        self._limit = 0

    @property
    def waiting(self) -> dict[str, int]:
        """By receiver, how many events and notifications it has still to get."""
        return {name: len(one.queue) for name, one in self._deliveries.items() if one.queue}

    @property
    def is_flowing(self) -> bool:
        """Whether some receiver that has not failed has more to get."""
        return any(one.queue and not one.fault and self._can_send(one) for one in self._all)

    @property
    def _all(self) -> list[Delivery]:
        return list(self._deliveries.values())

    def configure(self, config: Config, receivers: Mapping[str, Receiver], links: Links) -> None:
        self._limit, earlier, self._deliveries = config.outbox_limit, self._deliveries, {}
        senders: dict[ReceiverSettings, Send] = {
            one: partial(self._send_by_worker, one.name, receivers[one.name], links)
            for one in config.notify.receivers
        }
        if config.broker:
            senders[config.notify.for_mqtt] = self._publisher.send_notification
        for settings, send in senders.items():
            if delivery := earlier.get(settings.name):
                delivery.reconfigure(settings, send)
            else:
                delivery = Delivery(settings, Queue(settings.name, self._store), send)
            self._deliveries[settings.name] = delivery
        for name in receivers_in(self._store) - self._deliveries.keys():
            queue = Queue(name, self._store)
            if queue:
                log.warning(
                    "the receiver %s is gone: dropping the %d it was to get", name, len(queue)
                )
            queue.clear()

    def add(self, stream: Stream, events: list[Event]) -> None:
        """After each step of a stream, also one that closed an incident with no event."""
        for event in events:
            if deliveries := [one for one in self._all if one.wants(event)]:
                notice = _notice_of(stream, event)
                for delivery in deliveries:
                    delivery.add(notice, self._limit)
        unfinished = (*stream.alerts.standing, *stream.mute.withheld)
        self.keep_open(stream.name, [one.get("incident_id", "") for one in unfinished])

    def keep_open(self, stream: str, incident_ids: list[str]) -> None:
        for delivery in self._all:
            delivery.queue.keep_open(stream, incident_ids)

    def group(self, at_once: bool) -> bool:
        """Whether there is a new notification to commit."""
        made = [one.group(at_once) for one in self._all if self._can_send(one)]
        return any(made)

    def send(self) -> None:
        for delivery in filter(self._can_send, self._all):
            delivery.send()

    def status(self) -> list[dict[str, Any]]:
        return [one.status() for one in self._all]

    def _can_send(self, delivery: Delivery) -> bool:
        """A broker that is away is reported as such, and not once more for its topic."""
        return delivery.settings.name != MQTT or self._publisher.connection is not None

    def _send_by_worker(
        self,
        name: str,
        receiver: Receiver,
        links: Links,
        notification: Notification,
        finish: Callable[[Exception | None], None],
    ) -> None:
        if name not in self._workers or self._workers[name].is_busy:  # Removed, and added again.
            self._workers[name] = Worker(self._inbox, "notify")
        job = partial(receiver.send, notification, links)
        self._workers[name].submit(job, lambda _, error: finish(error))


def _notice_of(stream: Stream, event: Event) -> Notice:
    summary, named = summary_of(stream), {entry["name"] for entry in event["channels"]}
    channels = [one for one in summary["channels"] if one["name"] in named]
    return Notice(
        {key: value for key, value in event.items() if key != "trace"},
        summary["title"],
        stream.section.name if stream.device else "",
        {one["name"]: one["unit"] for one in channels if one["unit"]},
        {one["name"]: one["normal"] for one in channels if one["normal"]},
        len(stream.alerts.standing),
    )

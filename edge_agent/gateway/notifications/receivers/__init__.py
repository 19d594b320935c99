"""The services that take notifications. A new one is a file, a line here, and a key in `KINDS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from edge_agent.errors import InputError
from edge_agent.gateway.config.notify import ReceiverSettings
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import Notification
from edge_agent.gateway.notifications.receivers.apprise import Apprise
from edge_agent.gateway.notifications.receivers.ntfy import Ntfy
from edge_agent.gateway.notifications.receivers.webhook import Webhook


class Receiver(Protocol):
    def send(self, notification: Notification, links: Links) -> None:
        """It runs on a thread of its own, and raises NotDelivered."""


# Each is made from its address and its token, and raises InputError if they will not do.
RECEIVERS: dict[str, Callable[[str, str | None], Receiver]] = {
    "ntfy": Ntfy,
    "webhook": Webhook,
    "apprise": Apprise,
}


def open_receiver(settings: ReceiverSettings) -> Receiver:
    try:
        token = settings.token.read() if settings.token else None
        return RECEIVERS[settings.kind](settings.address.read(), token)
    except InputError as error:
        raise InputError(f"the receiver {settings.name}: {error}") from None

"""Opens all that the settings of notifications name, or says why it cannot."""

from __future__ import annotations

from typing import NamedTuple

from edge_agent.errors import InputError
from edge_agent.gateway.config import Config
from edge_agent.gateway.notifications.http import Endpoint
from edge_agent.gateway.notifications.receivers import Receiver, open_receiver


class Outlets(NamedTuple):
    receivers: dict[str, Receiver]
    heartbeat: Endpoint | None


def open_outlets(config: Config) -> Outlets:
    """It reads the secrets, and sends nothing. Raises InputError."""
    settings = config.notify
    try:
        heartbeat = Endpoint.parse(settings.heartbeat.read()) if settings.heartbeat else None
    except InputError as error:
        raise InputError(f"heartbeat: {error}") from None
    return Outlets({one.name: open_receiver(one) for one in settings.receivers}, heartbeat)

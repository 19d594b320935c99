"""A POST of the notification as JSON."""

from __future__ import annotations

import json

from edge_agent.gateway.mqtt.shortening import shortened
from edge_agent.gateway.notifications.http import Endpoint
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import Notification

_MOST_BYTES = 10**6  # What nginx takes by default.


class Webhook:
    def __init__(self, address: str, token: str | None) -> None:
        self._endpoint = Endpoint.parse(address, token)

    def send(self, notification: Notification, links: Links) -> None:
        body = shortened(json.dumps(notification), _MOST_BYTES)
        assert body is not None
        self._endpoint.request(body.encode(), {"Idempotency-Key": f'"{notification["id"]}"'})

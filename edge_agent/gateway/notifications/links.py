"""Where a tap on a notification leads, and what its buttons send."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlencode

from edge_agent.gateway.notifications.notification import Notification
from edge_agent.gateway.notifications.tokens import ButtonAnswer, Tokens


class Button(NamedTuple):
    """The phone sends a POST to `url`, with the token as a bearer token."""

    label: str
    url: str
    token: str


@dataclass(frozen=True)
class Links:
    page_url: str | None = None
    tokens: Tokens | None = None

    def page_of(self, notification: Notification) -> str | None:
        streams = {event["stream"] for event in notification["events"]}
        if self.page_url and len(streams) == 1:
            return f"{self.page_url}stream?{urlencode({'name': streams.pop()})}"
        return self.page_url

    def buttons_of(self, notification: Notification) -> list[Button]:
        if self.tokens is None:
            return []
        return [
            Button(
                one["label"],
                f"{self.page_url}button",
                self.tokens.issue(ButtonAnswer(one["stream"], one["incident_id"], one["command"])),
            )
            for one in notification["answers"]
        ]

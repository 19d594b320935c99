"""Mail, chat and many other services, through the Apprise library."""

from __future__ import annotations

import logging
import re
from urllib.parse import unquote

from edge_agent.errors import InputError
from edge_agent.gateway.notifications.http import NotDelivered
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import Notification
from edge_agent.parsing.text import printable

_TYPES = {"critical": "failure", "warning": "warning", "info": "success"}


class Apprise:
    def __init__(self, address: str, token: str | None) -> None:
        try:
            import apprise
        except ImportError:
            raise InputError(
                "it needs Apprise: install edge-change-agent[notify]. "
                "With the Debian package, see EXTRAS in man edge-agent"
            ) from None
        service = apprise.Apprise.instantiate(address)
        if service is None:
            raise InputError("Apprise does not understand its address")
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE  # Or it is refused for ever.
        self._apprise = apprise.Apprise(service)
        self._secrets = re.findall(r"[^/:@?&=]{4,}", f"{address}/{unquote(address)}")[1:]

    def send(self, notification: Notification, links: Links) -> None:
        result = self._apprise.notify(
            "\n".join(filter(None, [notification["message"], links.page_of(notification)])),
            notification["title"],
            _TYPES[notification["severity"]],
            body_format="text",  # It is escaped for a service that takes HTML or Markdown.
            log_level=logging.WARNING,
        )
        if not result:
            cause = next((entry.message for entry in result.logs()), "it gives no reason")
            for secret in sorted(self._secrets, key=len, reverse=True):
                cause = cause.replace(secret, "…")
            raise NotDelivered(f"Apprise: {printable(cause[:200]).rstrip('.')}")

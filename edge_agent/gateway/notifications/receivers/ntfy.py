"""A topic of an ntfy server. Its JSON form keeps the text out of HTTP's headers."""

from __future__ import annotations

import base64
import json
import re
from dataclasses import replace

from edge_agent.errors import InputError
from edge_agent.gateway.notifications.http import Endpoint
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import Notification

# Priority 2 makes no sound, so an all-clear wakes nobody. A tag is shown as its emoji.
_STYLES = {
    "critical": (5, "rotating_light"),
    "warning": (4, "warning"),
    "info": (2, "white_check_mark"),
}


class Ntfy:
    def __init__(self, address: str, token: str | None) -> None:
        endpoint = Endpoint.parse(address, token)
        path, mark, query = endpoint.target.partition("?")
        root, _, self._topic = path.rstrip("/").rpartition("/")
        if not re.fullmatch(r"[-_A-Za-z0-9]{1,64}", self._topic):
            raise InputError("its address must end in a topic of up to 64 letters, digits, - and _")
        self._endpoint = replace(endpoint, target=f"{root}/{mark}{query}")

    def send(self, notification: Notification, links: Links) -> None:
        priority, tag = _STYLES[notification["severity"]]
        actions = [
            {
                "action": "http",
                "label": button.label,
                "url": button.url,
                "headers": {"Authorization": f"Bearer {button.token}"},
                "clear": True,
            }
            for button in links.buttons_of(notification)
        ]
        fields = {
            "topic": self._topic,
            "title": _as_written(notification["title"]),
            "message": notification["message"],
            "priority": priority,
            "tags": [tag],
            "click": links.page_of(notification),
            "actions": actions,
        }
        body = json.dumps({key: one for key, one in fields.items() if one}, ensure_ascii=False)
        self._endpoint.request(body.encode())


def _as_written(title: str) -> str:
    """The server decodes a title as RFC 2047 does, even in JSON."""
    return f"=?UTF-8?B?{base64.b64encode(title.encode()).decode()}?=" if "=?" in title else title

"""The settings of notifications: who gets them, and where their buttons lead."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from urllib.parse import urlsplit

from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.gateway.config.secrets import Secret, read_secret
from edge_agent.gateway.config.tables import ConfigTable
from edge_agent.gateway.mqtt.topics import check_name

KINDS = ("ntfy", "webhook", "apprise")
MQTT = "mqtt"

_LONGEST_GROUP_WAIT_S = 3600.0
_MOST_RECEIVERS = 16


@dataclass(frozen=True)
class ReceiverSettings:
    """One `[[notify]]` table. Its unsent notifications are kept under its `name`."""

    name: str
    kind: str
    address: Secret = Secret()
    token: Secret | None = None
    group_wait_s: float = 30.0
    severity: str = "warning"


@dataclass(frozen=True)
class NotifySettings:
    """`page_url` is where a phone finds the page. With `answer_buttons`, the page takes answers."""

    receivers: tuple[ReceiverSettings, ...] = ()
    heartbeat: Secret | None = None
    page_url: str | None = None
    answer_buttons: bool = False

    @property
    def for_mqtt(self) -> ReceiverSettings:
        """The topic is as quick as the quickest receiver."""
        waits_s = (one.group_wait_s for one in self.receivers)
        wait_s = min(waits_s, default=ReceiverSettings.group_wait_s)
        return ReceiverSettings(MQTT, MQTT, group_wait_s=wait_s)


def read_notify(top: ConfigTable) -> NotifySettings:
    tables, kinds = top.tables("notify"), Counter[str]()
    if len(tables) > _MOST_RECEIVERS:
        raise top.error(f"there may be at most {_MOST_RECEIVERS} [[notify]] tables")
    settings = NotifySettings(
        tuple(_receiver(table, kinds) for table in tables),
        read_secret(top, "heartbeat"),
        top.text("page_url", _page_url),
        top.switch("answer_buttons"),
    )
    names = Counter([MQTT, *(one.name for one in settings.receivers)])
    if taken := [name for name, count in names.items() if count > 1]:
        raise top.error(f"two receivers have the name {taken[0]!r}")
    if settings.answer_buttons and not settings.page_url:
        raise top.error("answer_buttons needs page_url, where a phone finds the page")
    return settings


def _receiver(table: ConfigTable, kinds: Counter[str]) -> ReceiverSettings:
    addresses = {kind: address for kind in KINDS if (address := read_secret(table, kind))}
    name = table.text("name", lambda text: check_name(text, "a receiver's name"))
    token_file, wait_s = table.path("token_file"), table.text("group_wait", parse_duration)
    severity = table.choice("severity", ("warning", "critical"))
    table.refuse_unread()
    if len(addresses) != 1:
        raise table.error(f"give exactly one of {', '.join(KINDS)}")
    ((kind, address),) = addresses.items()
    if token_file and kind == "apprise":
        raise table.error("Apprise takes its secrets in the address: put that in apprise_file")
    if wait_s is not None and not 0 <= wait_s <= _LONGEST_GROUP_WAIT_S:
        raise table.error("group_wait must be from 0s to 1h")
    kinds[kind] += 1
    return ReceiverSettings(
        name or (kind if kinds[kind] == 1 else f"{kind}-{kinds[kind]}"),
        kind,
        address,
        Secret(file=token_file) if token_file else None,
        ReceiverSettings.group_wait_s if wait_s is None else wait_s,
        severity,
    )


def _page_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        is_plain = parts.hostname and not (parts.username or parts.query or parts.fragment)
    except ValueError:
        is_plain = False
    if not (is_plain and parts.scheme in ("http", "https") and len(text) < 200 and " " not in text):
        raise InputError("write it as http://HOST:PORT/ or https://..., with no password")
    return text.rstrip("/") + "/"

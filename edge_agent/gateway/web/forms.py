"""The buttons with which a person answers on the page."""

from __future__ import annotations

from edge_agent.gateway.notifications.notification import LABELS, MUTE
from edge_agent.gateway.storage.reader import Summary
from edge_agent.pages.markup import Markup, tag


def for_incident(token: str | None, stream: str, incident_id: str) -> Markup:
    commands = {f"{verb} {incident_id}": LABELS[verb] for verb in ("accept", "false-alarm")}
    return _form(token, stream, commands)


def for_stream(token: str | None, summary: Summary) -> Markup:
    commands = {"mute 0": "End the mute"} if summary["muted_for_s"] else {MUTE: LABELS[MUTE]}
    return _form(token, summary["stream"], commands)


def _form(token: str | None, stream: str, commands: dict[str, str]) -> Markup:
    """With no token, the page takes no answers."""
    if token is None:
        return Markup()
    hidden = {"token": token, "stream": stream}
    return tag(
        "form",
        *(tag("input", type="hidden", name=key, value=one) for key, one in hidden.items()),
        *(tag("button", label, name="command", value=one) for one, label in commands.items()),
        method="post",
        action="answer",
        class_="answers",
    )

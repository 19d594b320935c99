"""What the list of streams and a stream's own page both show."""

from __future__ import annotations

import time
from urllib.parse import urlencode

from edge_agent.gateway.storage.reader import Overview, Summary, gravity
from edge_agent.gateway.web import health, wording
from edge_agent.monitor.incident import RANK
from edge_agent.pages.axes import readable
from edge_agent.pages.incidents import badge
from edge_agent.pages.markup import Markup, document, tag

_ICON = '<link rel="icon" href="data:,">'
_SCRIPT = '<script src="refresh.js" defer></script>'
_UNKNOWN = health.HealthLine("critical", "Whether readings come in and alerts go out is not known.")


def page(title: str, overview: Overview | None, *body: Markup, refreshes: bool = True) -> str:
    """`overview` is None if the state cannot be read."""
    verdicts = health.verdicts(overview) if overview else [_UNKNOWN]
    lines = (tag("p", one.text, class_=one.tone) for one in verdicts)
    causes = (tag("p", one) for one in (wording.of_agent(overview) if overview else ()))
    now = f"As of {readable(time.time(), None)}. Times are the gateway's local time."
    return document(
        title,
        tag(
            "header",
            tag("div", *lines, id="health"),
            tag("p", id="refresh", role="status"),
            id="top",
        ),
        tag("div", *causes, id="agent"),
        *body,
        tag("p", now, class_="faint", id="as-of"),
        head=_ICON + _SCRIPT * refreshes,
    )


def link_to(stream: str, **query: object) -> str:
    """It is relative, so the page also works under a proxy's path."""
    return f"stream?{urlencode({'name': stream, **query})}"


def tone_of(overview: Overview, summary: Summary) -> str:
    """The severity of its gravest incident that notifies. It is green only while it is watched."""
    if gravity(summary) > 0:
        return list(RANK)[gravity(summary)]
    return "watching" if _state_of(overview, summary) == "watching" else "info"


def badges_of(overview: Overview, summary: Summary) -> list[Markup]:
    state, badges = _state_of(overview, summary), [badge("muted")] * bool(summary["muted_for_s"])
    if gravity(summary) > 0:
        badges.append(badge(tone_of(overview, summary)))
    if state == "input fails":
        badges.append(tag("span", state, class_="badge critical"))
    elif gravity(summary) <= 0 or state == "not watched":
        badges.append(tag("span", state, class_=f"badge {'' if state == 'watching' else 'info'}"))
    return badges


def _state_of(overview: Overview, summary: Summary) -> str:
    if overview.agent != "running":
        return "not watched"
    if health.input_fault(overview, summary):
        return "input fails"
    return "silent" if summary["silent"] else wording.state_of(summary)

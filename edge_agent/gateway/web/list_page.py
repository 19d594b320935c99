"""The first page: every stream, and those with open incidents first."""

from __future__ import annotations

import socket

from edge_agent.gateway.storage.reader import Overview, StateReader, Summary, gravity
from edge_agent.gateway.web import health, parts, present, signals, wording
from edge_agent.pages.axes import number
from edge_agent.pages.markup import Markup, tag
from edge_agent.parsing.text import counted

_MOST_DRAWN = 6  # Each costs a day of readings, and a question to the agent.
_MOST_LISTED = 3


def render(reader: StateReader) -> str:
    overview = reader.overview()
    name = overview.gateway or socket.gethostname()
    streams = sorted(overview.streams, key=lambda one: _urgency(overview, one), reverse=True)
    troubled = sum(gravity(one) > 0 for one in streams)
    tone = "" if wording.is_all_quiet(overview) else "info"
    tone = parts.tone_of(overview, streams[0]) if troubled else tone
    cards = (_card(reader, overview, one, at < _MOST_DRAWN) for at, one in enumerate(streams))
    return parts.page(
        f"({troubled}) {name}" if troubled else name,
        overview,
        tag("h1", name),
        tag("p", tag("strong", wording.of_streams(overview)), class_=f"verdict {tone}"),
        tag("div", *cards, class_="streams", id="streams"),
        *(tag("p", line, class_="faint") for line in wording.of_unwatched(overview)),
    )


def _urgency(overview: Overview, summary: Summary) -> tuple[tuple[int, float], bool]:
    """Streams that are alike in this stay in the order of their names."""
    first = present.urgency(present.ranked(summary)[0]) if gravity(summary) > 0 else (0, 0.0)
    return first, bool(health.input_fault(overview, summary))


def _card(reader: StateReader, overview: Overview, summary: Summary, is_drawn: bool) -> Markup:
    incidents, is_live = present.ranked(summary), overview.agent == "running"
    lines = []
    for one in incidents[:_MOST_LISTED]:
        lines.append(tag("p", present.headline(summary, one, is_live), class_="headline"))
        lines.append(tag("p", present.since(summary, one, is_live), class_="faint"))
    if (more := summary["open_incidents"] - min(len(incidents), _MOST_LISTED)) > 0:
        lines.append(tag("p", f"and {counted(more, 'more incident')}"))
    channels = signals.first_in(summary, [c["name"] for one in incidents for c in one["channels"]])
    if is_drawn and channels:
        can_ask = overview.agent != "not answering"
        fresh = reader.overview(summary["stream"]).fresh if can_ask else {}
        lines.append(signals.sparkline(reader, summary, fresh, channels[0]))
    latest = [
        wording.with_unit(f"{one['name']} {number(one['latest'], 4)}", one.get("unit"))
        for one in channels[:_MOST_LISTED]
        if one["latest"] is not None
    ]
    badges = tag("span", *parts.badges_of(overview, summary))
    return tag(
        "a",
        tag("header", tag("h3", wording.title_of(summary)), badges),
        *lines,
        tag("p", " · ".join(latest), class_="faint"),
        tag("p", wording.beside_badge(summary, is_live), class_="faint"),
        href=parts.link_to(summary["stream"]),
        class_=f"stream {parts.tone_of(overview, summary)}",
        id=parts.link_to(summary["stream"]),
    )

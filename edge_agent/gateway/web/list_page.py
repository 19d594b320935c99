"""The first page: every stream, and those with open incidents first."""

from __future__ import annotations

import socket

from edge_agent.gateway.storage.reader import StateReader, Summary, concerns, gravity, now_of
from edge_agent.gateway.web import parts, wording
from edge_agent.pages.axes import number
from edge_agent.pages.incidents import badge
from edge_agent.pages.markup import Markup, tag
from edge_agent.pages.plots import Frame
from edge_agent.parsing.text import counted

_MOST_DRAWN = 6  # Each costs a day of readings, and a question to the agent.
_MOST_LISTED = 3
_DAY_S = 86400.0


def render(reader: StateReader) -> str:
    overview = reader.overview()
    name, streams = overview.gateway or socket.gethostname(), overview.streams
    troubled = sum(gravity(one) > 0 for one in streams)
    tone = parts.tone_of(streams[0]) if troubled else "" if overview.agent == "running" else "info"
    is_live = overview.agent == "running"
    cards = (
        _card(one, _sparkline(reader, one, is_live) if at < _MOST_DRAWN else Markup())
        for at, one in enumerate(streams)
    )
    return parts.page(
        f"({troubled}) {name}" if troubled else name,
        tag("h1", name),
        parts.agent_faults(overview),
        tag("p", tag("strong", wording.of_streams(overview)), class_=f"verdict {tone}"),
        tag("div", *cards, class_="streams"),
        *(tag("p", line, class_="faint") for line in wording.of_unwatched(overview)),
    )


def _card(summary: Summary, sparkline: Markup) -> Markup:
    tone, incidents = parts.tone_of(summary), concerns(summary)
    badges = [badge("muted")] * bool(summary["muted_for_s"]) + [badge(tone)]
    lines = [tag("p", one["message"]) for one in incidents[:_MOST_LISTED]]
    if (more := summary["open_incidents"] - len(lines)) > 0:
        lines.append(tag("p", f"and {counted(more, 'more incident')}"))
    latest = [
        f"{one['name']} {number(one['latest'], 4)}"
        for one in _troubled_first(summary)[:_MOST_LISTED]
        if one["latest"] is not None
    ]
    return tag(
        "a",
        tag("header", tag("h3", summary["stream"]), tag("span", *badges)),
        *lines,
        sparkline,
        tag("p", " · ".join(latest), class_="faint"),
        tag("p", wording.of_stream(summary), class_="faint"),
        href=parts.link_to(summary["stream"]),
        class_=f"stream {tone}",
    )


def _troubled_first(summary: Summary) -> list[Summary]:
    named = [one["name"] for incident in summary["incidents"] for one in incident["channels"]]
    return sorted(summary["channels"], key=lambda one: [*named, one["name"]].index(one["name"]))


def _sparkline(reader: StateReader, summary: Summary, is_live: bool) -> Markup:
    """The last day of the channel that matters most."""
    if not summary["channels"]:
        return Markup()
    channel, now_s = _troubled_first(summary)[0], now_of(summary) + 1
    fresh = reader.overview(summary["stream"]).fresh if is_live else {}
    times, values = parts.signals_of(
        reader, summary, fresh, (channel["name"],), now_s - _DAY_S, now_s
    )
    if not len(times):
        return Markup()
    frame = Frame.around(float(times[0]), now_s, values[:, 0], channel["normal"])
    layers = [frame.band(channel["normal"]), frame.curve(times, values[:, 0])]
    return frame.drawing(f"{channel['name']} in the last day", layers)

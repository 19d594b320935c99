"""The cards of a stream's incidents, open and past."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from edge_agent.budget import format_duration
from edge_agent.gateway.notifications.notification import LABELS, takes_answers
from edge_agent.gateway.storage.closings import Closing
from edge_agent.gateway.storage.reader import Summary
from edge_agent.gateway.web import forms, parts, present, signals
from edge_agent.gateway.web.timeline import Timeline
from edge_agent.monitor.incident import Event
from edge_agent.pages import axes, cycles
from edge_agent.pages.incidents import Story, badge, lesser_events
from edge_agent.pages.markup import Markup, table, tag
from edge_agent.pages.plots import Frame

_MOST_ALERTS = 5


def when(event: Event, prefix: str) -> str:
    stamp = event[f"{prefix}time"]
    return axes.readable(axes.seconds_of(stamp), None) if stamp else "an unknown time"


def of_open(
    summary: Summary, incident: Summary, story: Story | None, is_live: bool, token: str | None
) -> Markup:
    """It has no `story` if it has notified nobody, or its events are older than what is kept."""
    lines = [tag("p", present.since(summary, incident, is_live), class_="outcome")]
    if len(incident["channels"]) > 1:
        rows = (present.row(summary, incident, one) for one in incident["channels"])
        lines.append(table(("channel", "what", "expected", "now" if is_live else "last"), rows))
    if takes_answers(incident):
        lines.append(forms.for_incident(token, summary["stream"], incident["id"]))
    if story:
        lines += [*_told(story.alerts, "Told"), _trace(summary, story), *_links(summary, story)]
    title = present.headline(summary, incident, is_live)
    return _card(incident["id"], incident["severity"], "open", title, lines)


def of_past(summary: Summary, story: Story, timeline: Timeline, with_trace: bool) -> Markup:
    lines = [
        tag("p", outcome(story, timeline), class_="outcome"),
        tag("p", f"Told at {when(story.alerts[0], '')}."),
        *_told(story.alerts[1:], "Told again"),
        *([tag("p", f"All-clear at {when(story.end, '')}.")] if story.end else []),
        _trace(summary, story) if with_trace else Markup(),
        *_links(summary, story),
    ]
    return _card(story.id, story.severity, "closed", story.alerts[0]["message"], lines)


def outcome(story: Story, timeline: Timeline) -> str:
    """Its length is that between the two times, which are also the ends of its shading."""
    closing, (start_s, end_s) = timeline.closings.get(story.id), timeline.extent_s(story)
    began = f"From {axes.readable(start_s, None)}"
    if not (story.end or closing):
        return f"{began}. When it was closed is not on record."
    span = f"{began} to {axes.readable(end_s, None)}"
    if story.end is None or story.end.get("duration_s") is not None:
        span += f": {format_duration(int(end_s) - int(start_s))}"
    if story.end is None:
        return f"{span}. {_closed_by(closing)}."
    answer = f" {_closed_by(closing)} at {axes.readable(closing.time_s, None)}." if closing else ""
    return f"{span}. Then {story.end['message'].rsplit(', after ', 1)[0]}.{answer}"


def _closed_by(closing: Closing | None) -> str:
    if closing and closing.answer:
        return f"Answered “{LABELS.get(closing.answer, closing.answer)}”"
    return "Closed by a new bundle or config"


def _card(key: str, severity: str, state: str, title: str, lines: list[Markup]) -> Markup:
    return tag(
        "article",
        tag("p", badge(severity), badge(state), class_="badges"),
        tag("h3", title),
        *lines,
        class_=f"alert {severity} {state}",
        id=f"incident-{key}",
    )


def _told(alerts: Sequence[Event], verb: str) -> list[Markup]:
    lines = [f"{verb} at {when(one, '')}: {one['message']}" for one in alerts]
    if (hidden := len(lines) - _MOST_ALERTS) > 1:
        lines[1 : hidden + 1] = [f"Told {hidden} more times."]
    return [tag("p", line) for line in lines]


def _links(summary: Summary, story: Story) -> list[Markup]:
    address = parts.link_to(summary["stream"], incident=story.id) + "#signals"
    return [
        tag("p", tag("a", "Show the signals around it", href=address)),
        lesser_events(story, when),
    ]


def _trace(summary: Summary, story: Story) -> Markup:
    """What the alert itself carries. It is at the full pace, even if the stream is thinned."""
    alert = story.alerts[0]
    if pictures := cycles.pictures_of(alert):
        return pictures
    if "trace" not in alert or not (alert["time"] and alert["onset_time"]):
        return Markup()
    times = axes.seconds_of(alert["time"]) - np.array(alert["trace"]["seconds_before"], float)
    if not np.ptp(times) > 0 or (np.diff(times) < 0).any():
        return Markup()
    onset_s, figures = axes.seconds_of(alert["onset_time"]), []
    split = max(int(np.searchsorted(times, onset_s - 0.001)) - 1, 0)
    units = {one["name"]: one.get("unit") for one in summary["channels"]}
    for name, points in itertools.islice(alert["trace"]["values"].items(), 2):
        values = np.array(points, float)
        frame = Frame.around(float(times[0]), float(times[-1]), values)
        limits = [one.value for one in signals.limits_of(summary, name)]
        layers = [
            frame.levels((one for one in limits if frame.low < one < frame.high), "limit"),
            frame.curve(times[: split + 1], values[: split + 1]),
            frame.curve(times[split:], values[split:], "after"),
        ]
        ticks = axes.time_ticks(frame.first, frame.last, None)
        title = f"{name} ({units[name]})" if units.get(name) else name
        figures.append(frame.figure(f"{title}, up to the alert", layers, ticks))
    return tag("div", *figures, class_="pictures")

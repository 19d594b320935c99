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
from edge_agent.gateway.web.timeline import IncidentTimeline
from edge_agent.monitor.incident import Event
from edge_agent.pages import axes, cycles
from edge_agent.pages.incidents import IncidentRecord, badge, lesser_events
from edge_agent.pages.markup import Markup, table, tag
from edge_agent.pages.plots import Frame

_MOST_ALERTS = 5


def when(event: Event, prefix: str) -> str:
    stamp = event[f"{prefix}time"]
    return axes.readable(axes.seconds_of(stamp), None) if stamp else "an unknown time"


def of_open(
    summary: Summary,
    incident: Summary,
    record: IncidentRecord | None,
    is_live: bool,
    token: str | None,
) -> Markup:
    """It has no `record` if it has notified nobody, or its events are older than what is kept."""
    lines = [tag("p", present.since(summary, incident, is_live), class_="outcome")]
    if len(incident["channels"]) > 1:
        rows = (present.row(summary, incident, one) for one in incident["channels"])
        lines.append(table(("channel", "what", "expected", "now" if is_live else "last"), rows))
    if takes_answers(incident):
        lines.append(forms.for_incident(token, summary["stream"], incident["id"]))
    if record:
        lines += [
            *_reported(record.alerts, "Alerted"),
            _trace(summary, record),
            *_links(summary, record),
        ]
    title = present.headline(summary, incident, is_live)
    return _card(incident["id"], incident["severity"], "open", title, lines)


def of_past(
    summary: Summary, record: IncidentRecord, timeline: IncidentTimeline, with_trace: bool
) -> Markup:
    lines = [
        tag("p", outcome(record, timeline), class_="outcome"),
        tag("p", f"Alerted at {when(record.alerts[0], '')}."),
        *_reported(record.alerts[1:], "Alerted again"),
        *([tag("p", f"All-clear at {when(record.end, '')}.")] if record.end else []),
        _trace(summary, record) if with_trace else Markup(),
        *_links(summary, record),
    ]
    return _card(record.id, record.severity, "closed", record.alerts[0]["message"], lines)


def outcome(record: IncidentRecord, timeline: IncidentTimeline) -> str:
    """Its length is that between the two times, which are also the ends of its shading."""
    closing, (start_s, end_s) = timeline.closings.get(record.id), timeline.extent_s(record)
    began = f"From {axes.readable(start_s, None)}"
    if not (record.end or closing):
        return f"{began}. When it was closed is not on record."
    span = f"{began} to {axes.readable(end_s, None)}"
    if record.end is None or record.end.get("duration_s") is not None:
        span += f": {format_duration(int(end_s) - int(start_s))}"
    if record.end is None:
        return f"{span}. {_closed_by(closing)}."
    answer = f" {_closed_by(closing)} at {axes.readable(closing.time_s, None)}." if closing else ""
    return f"{span}. Then {record.end['message'].rsplit(', after ', 1)[0]}.{answer}"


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


def _reported(alerts: Sequence[Event], verb: str) -> list[Markup]:
    lines = [f"{verb} at {when(one, '')}: {one['message']}" for one in alerts]
    if (hidden := len(lines) - _MOST_ALERTS) > 1:
        lines[1 : hidden + 1] = [f"Alerted {hidden} more times."]
    return [tag("p", line) for line in lines]


def _links(summary: Summary, record: IncidentRecord) -> list[Markup]:
    address = parts.link_to(summary["stream"], incident=record.id) + "#signals"
    return [
        tag("p", tag("a", "Show the signals around it", href=address)),
        lesser_events(record, when),
    ]


def _trace(summary: Summary, record: IncidentRecord) -> Markup:
    """What the alert itself carries. It is at the full pace, even if the stream is thinned."""
    alert = record.alerts[0]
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

"""One stream's page: its open incidents, its signals, its past incidents and its events."""

from __future__ import annotations

from dataclasses import dataclass
from math import nan

from edge_agent.gateway.storage.reader import Overview, StateReader, Summary, now_of
from edge_agent.gateway.web import cards, forms, parts, present, signals, wording
from edge_agent.gateway.web.timeline import IncidentTimeline
from edge_agent.pages import spectrum
from edge_agent.pages.incidents import badge, listed
from edge_agent.pages.markup import Markup, section, tag

SPANS_S = {"hour": 3600.0, "day": 86400.0, "week": 7 * 86400.0, "month": 30 * 86400.0}

_MOST_LISTED = 200
_MOST_CARDS = 30
_MOST_TRACES = 5
_LEAST_CONTEXT_S = 60.0
_EARLIER = "edge-agent history lists the earlier ones."


@dataclass(frozen=True)
class View:
    """Its signals show the last `span`, or the time around `incident` if that is given.

    With a `form_token` it has buttons for answers.
    """

    span: str = "day"
    incident: str | None = None
    form_token: str | None = None


def render(reader: StateReader, overview: Overview, view: View) -> str:
    (summary,) = overview.streams
    timeline, title = IncidentTimeline(reader, summary), wording.title_of(summary)
    is_live = overview.agent == "running"
    token = view.form_token if is_live else None  # Only a running agent takes an answer.
    current = [
        cards.of_open(summary, one, timeline.records.get(one["id"]), is_live, token)
        for one in present.ranked(summary)
    ]
    if (more := summary["open_incidents"] - len(summary["incidents"])) > 0:
        current.append(tag("p", f"And {more:,} more."))
    name = [tag("p", summary["stream"], class_="faint")] * (title != summary["stream"])
    return parts.page(
        f"({len(timeline.open)}) {title}" if timeline.open else title,
        overview,
        tag("p", tag("a", "‹ All streams", href="./")),
        tag("h1", title),
        *name,
        tag("p", *parts.badges_of(overview, summary), wording.beside_badge(summary, is_live)),
        forms.for_stream(token, summary),
        *(tag("p", one, class_="verdict warning") for one in wording.of_refusals(summary)),
        *(tag("p", one, class_="verdict info") for one in wording.of_new_fields(summary)),
        section("open", "Open incidents", *(current or [tag("p", "None.")])),
        *_spectra(summary),
        section("signals", "Signals", *_signals(reader, overview, timeline, view)),
        section("past", "Past incidents", *(_past(summary, timeline) or [tag("p", "None.")])),
        section("history", "History", *_history(timeline)),
    )


def _spectra(summary: Summary) -> list[Markup]:
    levels = (
        spectrum.Level(one["name"], nan if one["latest"] is None else one["latest"], one["normal"])
        for one in summary["channels"]
    )
    return spectrum.section_of(levels, "at the latest reading")


def _past(summary: Summary, timeline: IncidentTimeline) -> list[Markup]:
    past = [one for one in reversed(timeline.records.values()) if one.id not in timeline.open]
    shown = [
        cards.of_past(summary, record, timeline, with_trace=at < _MOST_TRACES)
        for at, record in enumerate(past[:_MOST_CARDS])
    ]
    if timeline.is_cut or len(past) > len(shown):
        count = "" if timeline.is_cut else f" of {len(past):,}"
        shown.insert(0, tag("p", f"The latest {len(shown)}{count}. {_EARLIER}", class_="faint"))
    return shown


def _history(timeline: IncidentTimeline) -> list[Markup]:
    if not (events := timeline.events):
        return [tag("p", "No event yet.")]
    note = tag("p", f"The latest {_MOST_LISTED} events. {_EARLIER}", class_="faint")
    return [*[note] * (len(events) > _MOST_LISTED), listed(events[:_MOST_LISTED], cards.when)]


def _signals(
    reader: StateReader, overview: Overview, timeline: IncidentTimeline, view: View
) -> list[Markup]:
    (summary,) = overview.streams
    now_s, record = now_of(summary), timeline.records.get(view.incident or "")
    shown = [_spans(summary, "" if record else view.span)]
    if record:
        start_s, end_s = timeline.extent_s(record)
        context_s = max(end_s - start_s, _LEAST_CONTEXT_S)
        last_s = min(end_s + context_s, max(now_s + 0.01, end_s))
        window, concerned = signals.TimeSpan(start_s - context_s, last_s, False), record.alerts
        incident = timeline.open.get(record.id)
        times = (
            present.since(summary, incident, overview.agent == "running")
            if incident
            else cards.outcome(record, timeline)
        )
        shown.append(tag("h3", badge(record.severity), f"Around: {record.alerts[0]['message']}"))
        shown.append(tag("p", times, class_="faint"))
    else:
        window = signals.TimeSpan(now_s - SPANS_S[view.span], now_s + 0.01, True)
        concerned = present.ranked(summary)
        if view.incident:
            shown.append(tag("p", "That incident is no longer kept.", class_="faint"))
    names = [entry["name"] for one in concerned for entry in one["channels"]]
    shades = [signals.Shade(one, *timeline.extent_s(one)) for one in timeline.records.values()]
    channels = signals.first_in(summary, names)
    return shown + signals.figures(reader, summary, overview.fresh, channels, window, shades)


def _spans(summary: Summary, current: str) -> Markup:
    links = (
        tag(
            "a",
            key,
            href=f"{parts.link_to(summary['stream'], span=key)}#signals",
            **{"aria-current": str(key == current).lower()},
        )
        for key in SPANS_S
    )
    return tag("nav", *links, class_="spans")

"""One stream's page: its open incidents, its signals, its past incidents and its events."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from edge_agent.gateway.notifications.notification import takes_answers
from edge_agent.gateway.storage.reader import Overview, StateReader, Summary, concerns, now_of
from edge_agent.gateway.web import forms, parts, wording
from edge_agent.monitor.incident import Event
from edge_agent.pages import axes
from edge_agent.pages.incidents import Story, badge, card, listed, stories_of
from edge_agent.pages.markup import Markup, section, table, tag
from edge_agent.pages.plots import Frame, legend

SPANS_S = {"hour": 3600.0, "day": 86400.0, "week": 7 * 86400.0, "month": 30 * 86400.0}

_MOST_EVENTS = 2000
_MOST_LISTED = 200
_MOST_CARDS = 30
_MOST_TRACES = 5
_LEAST_CONTEXT_S = 60.0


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
    name = summary["stream"]
    events = list(itertools.islice(reader.events(name, newest_first=True), _MOST_EVENTS))
    stories = {story.id: story for story in stories_of(reversed(events))}
    open_ids = [one["id"] for one in concerns(summary)]
    current = [_open_card(summary, one, stories.get(one["id"]), view) for one in concerns(summary)]
    past = [story for story in reversed(stories.values()) if story.id not in open_ids]
    history = [listed(events[:_MOST_LISTED], _when)] if events else [tag("p", "No event yet.")]
    if len(events) > _MOST_LISTED:
        history.append(tag("p", "edge-agent history lists the earlier ones.", class_="faint"))
    return parts.page(
        f"({len(open_ids)}) {name}" if open_ids else name,
        tag("p", tag("a", "‹ All streams", href="./")),
        tag("h1", name),
        tag("p", badge(parts.tone_of(summary)), wording.of_stream(summary)),
        parts.agent_faults(overview),
        forms.for_stream(view.form_token, summary),
        *(tag("p", one, class_="verdict warning") for one in wording.of_refusals(summary)),
        *(tag("p", one, class_="verdict info") for one in wording.of_new_fields(summary)),
        section("open", "Open incidents", *(current or [tag("p", "None.")])),
        section("signals", "Signals", *_signals(reader, overview, stories, open_ids, view)),
        section("past", "Past incidents", *(_past_cards(summary, past) or [tag("p", "None.")])),
        section("history", "History", *history),
    )


def _when(event: Event, prefix: str) -> str:
    stamp = event[f"{prefix}time"]
    return axes.readable(axes.seconds_of(stamp), None) if stamp else "an unknown time"


def _open_card(summary: Summary, incident: Summary, story: Story | None, view: View) -> Markup:
    rows = [
        [one["name"], one["kind"], *(_number(one.get(key)) for key in ("normal", "present"))]
        for one in incident["channels"]
    ]
    extras = [table(("channel", "what", "normal", "now"), rows)] if rows else []
    if takes_answers(incident):
        extras.append(forms.for_incident(view.form_token, summary["stream"], incident["id"]))
    if story:
        extras += [_trace(summary, story), _zoom(summary, story)]
        return card(story, _when, "Still open.", *extras, is_open=True)
    # It has notified nobody, or its events are older than what is kept.
    return tag(
        "article",
        tag("p", badge(incident["severity"]), badge("open"), class_="badges"),
        tag("h3", incident["message"]),
        tag("p", f"Since {_when({'time': incident['since']}, '')}. Still open.", class_="outcome"),
        *extras,
        class_=f"alert {incident['severity']} open",
    )


def _number(value: float | None) -> str:
    return "" if value is None else axes.number(value, 4)


def _past_cards(summary: Summary, stories: list[Story]) -> list[Markup]:
    unended = "Closed with no event: by an answer, or by a new bundle or config."
    return [
        card(
            story,
            _when,
            unended,
            _trace(summary, story) if at < _MOST_TRACES else Markup(),
            _zoom(summary, story),
            is_open=False,
        )
        for at, story in enumerate(stories[:_MOST_CARDS])
    ]


def _zoom(summary: Summary, story: Story) -> Markup:
    address = parts.link_to(summary["stream"], incident=story.id) + "#signals"
    return tag("p", tag("a", "Show the signals around it", href=address))


def _trace(summary: Summary, story: Story) -> Markup:
    """What the alert itself carries. It is at the full pace, even if the stream is thinned."""
    alert = story.alerts[0]
    if "trace" not in alert or not (alert["time"] and alert["onset_time"]):
        return Markup()
    times = axes.seconds_of(alert["time"]) - np.array(alert["trace"]["seconds_before"], float)
    if not np.ptp(times) > 0 or (np.diff(times) < 0).any():
        return Markup()
    onset_s, figures = axes.seconds_of(alert["onset_time"]), []
    split = max(int(np.searchsorted(times, onset_s - 0.001)) - 1, 0)
    bands = {one["name"]: one["normal"] for one in summary["channels"]}
    for name, points in itertools.islice(alert["trace"]["values"].items(), 2):
        values = np.array(points, float)
        frame = Frame.around(float(times[0]), float(times[-1]), values)
        layers = [
            frame.band(bands.get(name)),
            frame.curve(times[: split + 1], values[: split + 1]),
            frame.curve(times[split:], values[split:], "after"),
        ]
        ticks = axes.time_ticks(frame.first, frame.last, None)
        figures.append(frame.figure(f"{name}, up to the alert", layers, ticks))
    return tag("div", *figures, class_="pictures")


def _extent_s(story: Story, open_ids: list[str], now_s: float) -> tuple[float, float]:
    """One that was closed with no event lasted until its last one, as far as is known."""
    first, last = story.events[0], story.events[-1]
    start = first["onset_time"] or first["time"]
    end = story.end["onset_time"] if story.end else None if story.id in open_ids else last["time"]
    start_s = axes.seconds_of(start) if start else now_s
    return start_s, max(axes.seconds_of(end) if end else now_s, start_s)


def _signals(
    reader: StateReader,
    overview: Overview,
    stories: dict[str, Story],
    open_ids: list[str],
    view: View,
) -> list[Markup]:
    (summary,) = overview.streams
    now_s = now_of(summary)
    extents = {key: _extent_s(story, open_ids, now_s) for key, story in stories.items()}
    first_s, last_s, span = now_s - SPANS_S[view.span], now_s + 0.01, view.span
    if view.incident in extents:
        start_s, end_s = extents[view.incident]
        context_s = max(end_s - start_s, _LEAST_CONTEXT_S)
        first_s, last_s, span = start_s - context_s, min(end_s + context_s, max(last_s, end_s)), ""
    links = (
        tag(
            "a",
            key,
            href=f"{parts.link_to(summary['stream'], span=key)}#signals",
            **{"aria-current": str(key == span).lower()},
        )
        for key in SPANS_S
    )
    shown = [tag("nav", *links, class_="spans")]
    names = tuple(one["name"] for one in summary["channels"])
    times, values = parts.signals_of(reader, summary, overview.fresh, names, first_s, last_s)
    if not len(times):
        return [*shown, tag("p", "No readings are kept from this time.")]
    if span and times[0] > first_s + 0.75 * (last_s - first_s):  # The stream is young.
        first_s = float(times[0]) - (last_s - first_s) / 1000
        times, values = parts.signals_of(reader, summary, overview.fresh, names, first_s, last_s)
        first_s = float(times[0]) if len(times) else first_s
    ticks = axes.time_ticks(first_s, last_s, None)
    shown.append(legend({"normal": "normal range", "incident": "incident"}))
    for channel, column in zip(summary["channels"], values.T, strict=True):
        frame = Frame.around(first_s, last_s, column, channel["normal"])
        shades = [
            frame.span(start_s, end_s, style="incident")
            for key, (start_s, end_s) in extents.items()
            if start_s <= last_s and end_s >= first_s and stories[key].concerns(channel["name"])
        ]
        layers = [frame.band(channel["normal"]), *shades, frame.curve(times, column)]
        latest = f": {axes.number(channel['latest'])}" if channel["latest"] is not None else ""
        shown.append(frame.figure(channel["name"] + latest * bool(span), layers, ticks))
    return shown

"""The plots of a stream's channels: readings, what is expected, limits and incidents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.clock import DAY_S
from edge_agent.gateway.storage.reader import StateReader, Summary, now_of
from edge_agent.gateway.web import expected, wording
from edge_agent.gateway.web.envelope import envelope_of
from edge_agent.limits import Limit
from edge_agent.pages import axes
from edge_agent.pages.incidents import IncidentRecord
from edge_agent.pages.markup import Markup, tag
from edge_agent.pages.plots import Frame, legend

Fresh = dict[str, bytes | None]

_BAND_POINTS = 500


class TimeSpan(NamedTuple):
    """One that `is_recent` ends now, and shrinks to the readings if they fill under half of it."""

    first_s: float
    last_s: float
    is_recent: bool


class Shade(NamedTuple):
    record: IncidentRecord
    start_s: float
    end_s: float


class _Plot(NamedTuple):
    frame: Frame
    layers: list[Markup]
    keys: dict[str, str]


def sparkline(reader: StateReader, summary: Summary, fresh: Fresh, channel: Summary) -> Markup:
    now_s = now_of(summary)
    window = TimeSpan(now_s - DAY_S, now_s + 0.01, is_recent=True)
    window, times, values = _read(reader, summary, fresh, [channel], window)
    if not len(times):
        return Markup()
    plot = _plot(reader, summary, channel, window, times, values[:, 0], [])
    return plot.frame.drawing(f"{channel['name']} in the last day", plot.layers)


def figures(
    reader: StateReader,
    summary: Summary,
    fresh: Fresh,
    channels: Sequence[Summary],
    window: TimeSpan,
    shades: Sequence[Shade],
) -> list[Markup]:
    window, times, values = _read(reader, summary, fresh, channels, window)
    if not len(times):
        return [tag("p", "No readings are kept from this time.")]
    ticks = axes.time_ticks(window.first_s, window.last_s, None)
    shown, keys = [], dict[str, str]()
    for channel, column in zip(channels, values.T, strict=True):
        plot = _plot(reader, summary, channel, window, times, column, shades)
        limits = limits_of(summary, channel["name"])
        note = "; ".join(wording.of_limit(one, channel.get("unit")) for one in limits)
        shown.append(plot.frame.figure(_caption(channel, window), plot.layers, ticks, note))
        keys |= plot.keys
    return [legend(keys), *shown]


def first_in(summary: Summary, names: Sequence[str]) -> list[Summary]:
    """Its channels, beginning with those that are named."""
    return sorted(summary["channels"], key=lambda one: [*names, one["name"]].index(one["name"]))


def limits_of(summary: Summary, name: str) -> list[Limit]:
    """A summary that an earlier release saved has no `limits`."""
    return [one for one in map(Limit.parse, summary.get("limits", ())) if one.channel == name]


def _read(
    reader: StateReader,
    summary: Summary,
    fresh: Fresh,
    channels: Sequence[Summary],
    window: TimeSpan,
) -> tuple[TimeSpan, Array, Array]:
    names = tuple(one["name"] for one in channels)
    packed = [fresh.get("unwritten"), fresh.get("latest")]
    while True:
        first_s, last_s, is_recent = window
        readings = reader.readings(summary["stream"], packed, first_s, last_s)
        times, values = envelope_of(readings, names, summary["missing"], first_s, last_s)
        span_s = last_s - first_s
        if not (is_recent and len(times) and times[0] > first_s + span_s / 2 and span_s > 1):
            return window, times, values
        # They are read again: a few wide bins, stretched across the plot, would be a sawtooth.
        window = window._replace(first_s=float(times[0]) - (last_s - float(times[0])) / 100 - 0.001)


def _plot(
    reader: StateReader,
    summary: Summary,
    channel: Summary,
    window: TimeSpan,
    times: Array,
    values: Array,
    shades: Sequence[Shade],
) -> _Plot:
    first_s, last_s, name = window.first_s, window.last_s, channel["name"]
    limits = [one.value for one in limits_of(summary, name)]
    places, bundle = np.linspace(first_s, last_s, _BAND_POINTS), expected.bundle_of(reader, summary)
    if ends := bundle and expected.band_at(bundle, name, places):
        frame = Frame.around(first_s, last_s, np.r_[values, limits, *ends])
        layers, keys = [frame.ribbon(places, *ends)], {"normal": "expected"}
    else:
        frame = Frame.around(first_s, last_s, np.r_[values, limits], channel["normal"])
        layers = [frame.band(channel["normal"])]
        keys = {"normal": "expected"} if channel["normal"] else {}
    for record, start_s, end_s in shades:
        if start_s <= last_s and end_s >= first_s and record.concerns(name):
            layers.append(frame.span(start_s, end_s, style="incident"))
            keys["incident"] = "incident"
    if limits:
        layers.append(frame.levels(limits, "limit"))
        keys["limit"] = "limit"
    return _Plot(frame, [*layers, frame.curve(times, values)], keys)


def _caption(channel: Summary, window: TimeSpan) -> str:
    name, unit = channel["name"], channel.get("unit")
    if window.is_recent and channel["latest"] is not None:
        return f"{name}: {wording.with_unit(axes.number(channel['latest']), unit)}"
    return f"{name} ({unit})" if unit else name

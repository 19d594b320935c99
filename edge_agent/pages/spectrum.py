"""Draws the bands of a waveform's axis beside their normal range."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edge_agent.monitor.band import Band
from edge_agent.pages.axes import number_ticks
from edge_agent.pages.markup import Markup, section, tag
from edge_agent.pages.plots import Frame
from edge_agent.transforms.waveform import Feature, feature_of

_LEAST_SPAN_DB = 12.0  # On a finer scale, a healthy axis would look uneven.


class Level(NamedTuple):
    """`value` is NaN if the channel has none, and `normal` is None before the first fit."""

    channel: str
    value: float
    normal: Band | None


def figures(levels: Iterable[Level], when: str) -> list[Markup]:
    """One for each axis among these channels. `when` ends its caption."""
    axes: dict[str, list[tuple[Feature, Level]]] = {}
    for level in levels:
        if (feature := feature_of(level.channel)) and feature.kind == "band":
            axes.setdefault(feature.axis, []).append((feature, level))
    return [
        _figure(f"Spectrum of {axis} {when}", sorted(bands, key=lambda one: one[0].low_hz))
        for axis, bands in axes.items()
    ]


def section_of(levels: Iterable[Level], when: str) -> list[Markup]:
    """Empty if no channel is a band."""
    shown = figures(levels, when)
    return [section("spectra", "Spectra", tag("div", *shown, class_="pictures"))] if shown else []


def _figure(title: str, bands: list[tuple[Feature, Level]]) -> Markup:
    top_hz = max(feature.high_hz for feature, _ in bands)
    unit, hertz = ("kHz", 1000) if top_hz >= 2000 else ("Hz", 1)
    known = [end for _, one in bands for end in (one.value, *(one.normal or ())) if end == end]
    middle = (min(known, default=0) + max(known, default=0)) / 2
    reach = middle - _LEAST_SPAN_DB / 2, middle + _LEAST_SPAN_DB / 2
    frame = Frame.around(0, top_hz / hertz, np.array([*known, *reach]))
    layers = []
    for feature, (_, value, normal) in bands:
        edges = np.array([feature.low_hz, feature.high_hz]) / hertz
        if normal:
            layers.append(frame.ribbon(edges, np.full(2, normal[0]), np.full(2, normal[1])))
        if value == value:
            is_outside = normal and not normal[0] <= value <= normal[1]
            left, right = frame.x(edges).tolist()
            path = f"M{left:.0f} {frame.y(value):.1f}H{right:.0f}"
            layers.append(tag("path", d=path, class_=f"bar {'after' if is_outside else 'signal'}"))
    note = f"dB by {unit}" + "; normal is shaded" * any(one.normal for _, one in bands)
    return frame.figure(title, layers, number_ticks(frame.first, frame.last), note)

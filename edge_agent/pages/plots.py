"""Plots as SVG that stretches to the screen. Labels are HTML, so they stay legible on a phone."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.monitor.band import Band
from edge_agent.pages.axes import Tick, number_ticks
from edge_agent.pages.markup import Markup, tag

WIDTH, _HEIGHT = 1000, 400
_PADDING = 0.06  # Of the range, above and below.


@dataclass(frozen=True)
class Frame:
    """Times or rows from left to right, and values from bottom to top."""

    first: float
    last: float
    low: float
    high: float

    @classmethod
    def around(cls, first: float, last: float, values: Array, band: Band | None = None) -> Self:
        known = np.r_[values[np.abs(values) <= LARGEST_READING], band or ()]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        is_flat = high - low <= max(abs(high) * 1e-10, 1e-200)
        margin = max(abs(low) / 100, 1) if is_flat else _PADDING * (high - low)
        return cls(first, last, low - margin, high + margin)

    def x(self, places: Array | float) -> Array:
        return np.clip((places - self.first) / max(self.last - self.first, 1e-9), 0, 1) * WIDTH

    def y(self, values: Array | float) -> Array:
        return _HEIGHT * (1 - np.clip((values - self.low) / (self.high - self.low), 0, 1))

    def curve(self, places: Array, values: Array, style: str = "signal") -> Markup:
        """The least and greatest value in each of 500 columns, so that no spike is lost."""
        known = np.abs(values) <= LARGEST_READING
        if not known.any():
            return Markup()
        across, up = (self.x(places[known]) / 2).round() * 2, self.y(values[known])
        starts = np.flatnonzero(np.diff(across, prepend=-1))
        tops, bottoms = np.minimum.reduceat(up, starts), np.maximum.reduceat(up, starts)
        gaps = np.diff(across[starts])
        usual = np.sort(gaps)[len(gaps) * 9 // 10 - (len(gaps) > 1)] if len(gaps) else 0
        lifts = np.r_[True, gaps > 4 * usual]
        points = np.column_stack([lifts, across[starts], bottoms, tops]).round().astype(int)
        path = "".join(
            f"{'M' if lift else 'L'}{x} {bottom}V{top}" for lift, x, bottom, top in points.tolist()
        )
        return tag("path", d=path, class_=style)

    def span(self, first: float, last: float, *, style: str) -> Markup:
        """A stretch of time, which stays visible however short it is."""
        left = min(float(self.x(first)), WIDTH - 3)
        right = max(float(self.x(last)), left + 3)
        return tag("path", d=f"M{left:.1f} 0H{right:.1f}V{_HEIGHT}H{left:.1f}z", class_=style)

    def band(self, band: Band | None) -> Markup:
        if band is None:
            return Markup()
        bottom, top = self.y(np.array(band)).tolist()
        return tag("path", d=f"M0 {top:.1f}H{WIDTH}V{bottom:.1f}H0z", class_="normal")

    def ribbon(self, places: Array, lows: Array, highs: Array) -> Markup:
        """A band whose ends move."""
        across, up = self.x(np.r_[places, places[::-1]]), self.y(np.r_[lows, highs[::-1]])
        outline = "L".join(f"{x:.0f} {y:.0f}" for x, y in zip(across, up, strict=True))
        return tag("path", d=f"M{outline}z", class_="normal")

    def uprights(self, places: Iterable[float], style: str) -> Markup:
        across = sorted({round(float(self.x(one))) for one in places})
        return tag("path", d="".join(f"M{x} 0V{_HEIGHT}" for x in across), class_=style)

    def levels(self, values: Iterable[float], style: str) -> Markup:
        return tag("path", d="".join(f"M0 {self.y(v):.1f}H{WIDTH}" for v in values), class_=style)

    def drawing(self, title: str, layers: Sequence[Markup]) -> Markup:
        box = {"viewBox": f"0 0 {WIDTH} {_HEIGHT}", "preserveAspectRatio": "none", "role": "img"}
        return tag("svg", *layers, **box, **{"aria-label": title})

    def figure(
        self, title: str, layers: Sequence[Markup], ticks: Sequence[Tick], note: str = ""
    ) -> Markup:
        """With both axes and their grid."""
        scale = number_ticks(self.low, self.high)
        grid = [
            self.levels((tick.at for tick in scale), "grid"),
            self.uprights((tick.at for tick in ticks), "grid"),
        ]
        upright = (_label(one, "top", self.y(one.at) / _HEIGHT) for one in scale)
        across = (_label(one, "left", self.x(one.at) / WIDTH) for one in ticks)
        width = max([6, *(len(tick.label) + 1 for tick in scale)])
        return tag(
            "figure",
            tag("figcaption", title, *[" ", tag("small", note)] * bool(note)),
            tag("div", *upright, class_="scale", style=f"width:{width}ch"),
            self.drawing(title, [*grid, *layers]),
            tag("div", *across, class_="ticks"),
        )


def legend(keys: Mapping[str, str], note: str = "") -> Markup:
    """`keys` leads from a layer's style to what it shows."""
    entries = (tag("span", text, class_=f"key {style}") for style, text in keys.items())
    return tag("p", *entries, tag("span", note), class_="legend")


def _label(tick: Tick, side: str, share: Array | float) -> Markup:
    return tag("span", tick.label, style=f"{side}:{100 * share:.1f}%")

"""Plots as SVG that stretches to the screen. Labels are HTML, so they stay legible on a phone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.report.markup import Markup, tag
from edge_agent.arrays import Array

_WIDTH, _HEIGHT = 1000, 200


@dataclass(frozen=True)
class Frame:
    """The data rows from left to right, and the values from bottom to top."""

    first: int
    last: int
    low: float
    high: float

    @classmethod
    def around(cls, rows: Array, values: Array) -> "Frame":
        known = values[~np.isnan(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        margin = 0 if high > low else max(abs(low) / 100, 1)
        return cls(int(rows[0]), int(rows[-1]), low - margin, high + margin)

    def x(self, rows: Array | float) -> Array:
        return np.clip((rows - self.first) / max(self.last - self.first, 1), 0, 1) * _WIDTH

    def y(self, values: Array | float) -> Array:
        return _HEIGHT * (0.97 - 0.94 * np.clip((values - self.low) / (self.high - self.low), 0, 1))

    def curve(self, rows: Array, values: Array, style: str = "signal") -> Markup:
        """The least and greatest value at each unit of width, so that no spike is lost."""
        known = ~np.isnan(values)
        if not known.any():
            return Markup()
        across, up = self.x(rows[known]).round(), self.y(values[known])
        starts = np.flatnonzero(np.diff(across, prepend=-1))
        tops, bottoms = np.minimum.reduceat(up, starts), np.maximum.reduceat(up, starts)
        gaps = np.diff(across[starts], prepend=-np.inf)
        lifts = gaps > 4 * (np.median(gaps[1:]) if len(gaps) > 1 else 0)
        path = "".join(
            f"{'M' if lift else 'L'}{x:.0f} {bottom:.0f}V{top:.0f}"
            for lift, x, top, bottom in zip(lifts, across[starts], tops, bottoms, strict=True)
        )
        return tag("path", d=path, class_=style)

    def band(self, first: int, last: int, style: str) -> Markup:
        left, right = self.x(first), self.x(last)
        return tag("path", d=f"M{left:.1f} 0H{right:.1f}V{_HEIGHT}H{left:.1f}z", class_=style)

    def uprights(self, rows: Iterable[int], style: str) -> Markup:
        places = sorted({round(float(self.x(row))) for row in rows})
        return tag("path", d="".join(f"M{x} 0V{_HEIGHT}" for x in places), class_=style)

    def level(self, value: float, style: str) -> Markup:
        return tag("path", d=f"M0 {self.y(value):.1f}H{_WIDTH}", class_=style)

    def figure(self, title: str, layers: Sequence[Markup], ticks: Sequence[str] = ()) -> Markup:
        box = {"viewBox": f"0 0 {_WIDTH} {_HEIGHT}", "preserveAspectRatio": "none", "role": "img"}
        digits = next((n for n in range(3, 12) if self._shows_range(n)), 12)
        ends = (f"{float(f'{end:.{digits}g}'):.12g}" for end in (self.high, self.low))
        return tag(
            "figure",
            tag("figcaption", title),
            tag("div", *(tag("span", end) for end in ends), class_="scale"),
            tag("svg", *layers, **box, **{"aria-label": title}),
            tag("div", *(tag("span", tick) for tick in ticks), class_="ticks"),
        )

    def _shows_range(self, digits: int) -> bool:
        error = max(abs(float(f"{end:.{digits}g}") - end) for end in (self.low, self.high))
        return error <= (self.high - self.low) / 50

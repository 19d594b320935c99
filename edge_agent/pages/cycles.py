"""Draws a work cycle that has changed beside the usual one."""

import numpy as np

from edge_agent.monitor.incident import Event
from edge_agent.pages.axes import number_ticks
from edge_agent.pages.markup import Markup, tag
from edge_agent.pages.plots import Frame, legend


def pictures_of(event: Event) -> Markup:
    """Empty unless the event carries cycles."""
    seconds_of = {one["name"]: one["second"] for one in event["channels"] if "second" in one}
    figures = []
    for name, curves in event.get("trace", {}).get("cycles", {}).items():
        seconds, usual, latest = (
            np.array(curves[k], float) for k in ("seconds", "usual", "latest")
        )
        frame = Frame.around(float(seconds[0]), float(seconds[-1]), np.r_[usual, latest])
        layers = [
            frame.curve(seconds, usual),
            frame.curve(seconds, latest, "after"),
            frame.uprights([seconds_of[name]], "onset"),
        ]
        ticks = number_ticks(frame.first, frame.last)
        figures.append(frame.figure(name, layers, ticks, "by the second of the cycle"))
    if not figures:
        return Markup()
    keys = {"signal": "usual cycle", "after": "at the alert", "onset": "furthest off"}
    return tag("div", legend(keys), tag("div", *figures, class_="pictures"))

"""What the list of streams and a stream's own page both show."""

from __future__ import annotations

import time
from urllib.parse import urlencode

from edge_agent.gateway.storage.reader import Overview, StateReader, Summary, gravity
from edge_agent.gateway.web import wording
from edge_agent.gateway.web.envelope import Envelope, envelope_of
from edge_agent.monitor.incident import RANK
from edge_agent.pages.axes import readable
from edge_agent.pages.markup import Markup, document, tag

_HEAD = '<link rel="icon" href="data:,"><script src="refresh.js" defer></script>'


def page(title: str, *body: Markup) -> str:
    now = f"As of {readable(time.time(), None)}. Times are the gateway's local time."
    return document(title, *body, tag("p", now, class_="faint"), head=_HEAD)


def link_to(stream: str, **query: object) -> str:
    """It is relative, so the page also works under a proxy's path."""
    return f"stream?{urlencode({'name': stream, **query})}"


def tone_of(summary: Summary) -> str:
    """The severity of its gravest incident that notifies, or else its state."""
    return list(RANK)[gravity(summary)] if gravity(summary) > 0 else summary["state"]


def agent_faults(overview: Overview) -> Markup:
    faults = " ".join(wording.of_agent(overview))
    return tag("p", faults, id="agent", class_="verdict warning") if faults else Markup()


def signals_of(
    reader: StateReader,
    summary: Summary,
    fresh: dict[str, bytes | None],
    channels: tuple[str, ...],
    first_s: float,
    last_s: float,
) -> Envelope:
    packed = [fresh.get("unwritten"), fresh.get("latest")]
    readings = reader.readings(summary["stream"], packed, first_s, last_s)
    return envelope_of(readings, channels, summary["missing"], first_s, last_s)

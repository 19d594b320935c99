"""The band of a channel that follows the day or the week: what is expected at each hour."""

from __future__ import annotations

import contextlib

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import WEEK_S
from edge_agent.detectors.auto.contrasts.family import ContrastFamily
from edge_agent.errors import FormatError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.storage.reader import StateReader, Summary
from edge_agent.monitor.band import normal_bands

_DEVIATIONS = 3.0
_MOST_BUNDLES = 8  # The list's sparklines, and a stream or two.
_A_WEEK = np.arange(0, WEEK_S, 900.0)
_bundles: dict[str, Bundle] = {}  # By checksum. The one used last comes last.


def bundle_of(reader: StateReader, summary: Summary) -> Bundle | None:
    """The agent is asked once for each bundle, and not at each refresh."""
    if not (checksum := summary["bundle"]):
        return None
    bundle = _bundles.pop(checksum, None)
    if bundle is None and (data := reader.bundle_bytes(summary["stream"])):
        with contextlib.suppress(FormatError):
            bundle = Bundle.from_bytes(data)
    if bundle:
        _bundles[checksum] = bundle
        if len(_bundles) > _MOST_BUNDLES:
            del _bundles[next(iter(_bundles))]
    return bundle


def band_at(bundle: Bundle, name: str, times: Array) -> tuple[Array, Array] | None:
    """Its low and high ends at these times, or None if the channel has no cycle of its own."""
    families = getattr(bundle.model, "families", ())
    fitted = next((one for one in families if isinstance(one, ContrastFamily)), None)
    if fitted is None or name not in bundle.channels:
        return None
    channel = bundle.channels.index(name)
    week = fitted.baseline.cycles_at(channel, _A_WEEK)
    if not week.any() or len(fitted.load.drivers_of(channel)):
        return None
    cycle, (low, high) = fitted.baseline.cycles_at(channel, times), normal_bands(bundle)[channel]
    # The range shows how far readings stray at the cycle's trough and peak. They may stray further
    # in between, as under clouds, which the variance that the cycle leaves shows.
    stray = _DEVIATIONS * np.sqrt(max(bundle.normal.deviation[channel] ** 2 - week.var(), 0))
    centre = bundle.normal.mean[channel] - week.mean()
    below, above = min(low - week.min(), centre - stray), max(high - week.max(), centre + stray)
    return np.clip(cycle + below, low, high), np.clip(cycle + above, low, high)

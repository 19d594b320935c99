"""Tells of a wildcard's limit, context or min_change that suits none of its devices.

One that suits only some is no fault: a limit on `contact` is meant for the doors.
"""

from __future__ import annotations

import time
from collections.abc import Iterable

from edge_agent.gateway.config import Refusals, Section
from edge_agent.gateway.logs import log
from edge_agent.gateway.runtime.provisional import PATIENCE_S
from edge_agent.gateway.runtime.stream import Stream


class SharedSettings:
    """Of one stream table."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._channels: dict[str, tuple[str, ...]] = {}
        self._refusals = Refusals([], [])
        self._suited_at = time.monotonic()  # When it last had nothing to refuse.
        self._logged = 0

    def review(self, streams: Iterable[Stream], at_once: bool) -> list[Stream]:
        """Gives the streams whose state has changed by it."""
        section = self._section
        if not (section.limits or section.context or section.min_change):
            return []
        own = [one for one in streams if one.device and one.section.name == section.name]
        channels = {one.device: one.intake.channels for one in own if one.intake.channels}
        if not self._refusals.all:
            self._suited_at = time.monotonic()
        if channels != self._channels:
            self._channels, self._refusals = channels, section.unsuited(channels)
        if self._refusals.all and not at_once and time.monotonic() - self._suited_at < PATIENCE_S:
            return []  # The device that it is meant for may be about to speak.
        self._log()
        changed = [one for one in own if one.shared_refusals != self._refusals]
        for stream in changed:
            stream.shared_refusals = self._refusals
        return changed

    def _log(self) -> None:
        """By their number, as the wording changes with each device's channels."""
        name, refusals = self._section.name, self._refusals.all
        if len(refusals) > self._logged:
            for refusal in refusals:
                log.warning("%s: a setting suits none of its devices so far: %s", name, refusal)
        elif self._logged and not refusals and self._channels:
            log.info("%s: each of its settings now suits a device", name)
        self._logged = len(refusals)

"""The Monitor: the public face of a stream's `Watches`, which checks what a caller gives it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.limits import parse_limits
from edge_agent.monitor.answers import answer
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event
from edge_agent.monitor.saved import resume, save
from edge_agent.monitor.watches import Watches, WatchOptions


class Monitor:
    """Watches one stream with a bundle's detector, and keeps its incidents.

    With `recorded`, a long gap between the readings' times counts as silence, as no tick comes.
    `limits`, `context` and `min_change` add to those of the bundle.
    """

    def __init__(
        self,
        bundle: Bundle,
        *,
        gateway: str = "",
        stream: str = "",
        first_index: int = 0,
        silent_after_s: float | None = None,
        recorded: bool = False,
        limits: Sequence[str] = (),
        context: Sequence[str] = (),
        min_change: Mapping[str, float] | None = None,
    ) -> None:
        self.bundle = bundle
        options = WatchOptions(
            silent_after_s, recorded, parse_limits(limits), context, min_change or {}
        )
        self._watches = Watches(
            EventBuilder(gateway, stream, bundle.detector), options, first_index
        )
        self._watches.set_bundle(bundle)

    def update(self, values: ArrayLike, times: ArrayLike | None = None) -> list[Event]:
        """Take one reading or (readings, channels), with NaN for a missing value.

        `times` are seconds since 1970: one for all of these readings, or one for each.
        """
        block = np.asarray(values, dtype=np.float64)
        width = len(self.bundle.channels)
        if block.ndim < 2 and (width == 1 or block.size in (0, width)):
            block = block.reshape(-1, width)
        if block.ndim != 2 or block.shape[1] != width:
            raise InputError(f"expected readings of {width} channels, got the shape {block.shape}")
        stamps = np.empty(len(block))
        try:
            stamps[:] = math.nan if times is None else times
        except ValueError as error:
            raise InputError(f"expected one time, or {len(block)} times") from error
        return self._watches.update(block, stamps)

    def tick(self, now_s: float, idle_s: float) -> list[Event]:
        """Tell the Monitor that it is `now_s`, and that nothing has arrived for `idle_s`.

        Gives what has fallen due meanwhile: a silence, a limit's time, or an incident's end.
        """
        return self._watches.tick(now_s, idle_s)

    def status(self) -> dict[str, Any]:
        return self._watches.status()

    @property
    def readings_until_refit(self) -> int | None:
        """While learning, the number of the coming reading at which `update` will refit."""
        return self._watches.readings_until_refit

    def accept(self, incident_id: str | None = None) -> None:
        """This state is normal too. A stuck or silent sensor's incident is only put away."""
        answer(self._watches, "accept", incident_id)

    def false_alarm(self, incident_id: str | None = None) -> None:
        """Close an incident, and take such events as normal. By default, the one last reported."""
        answer(self._watches, "false-alarm", incident_id)

    def restore(self, incident_id: str | None = None) -> None:
        """Go back to what was normal before. A fault that is still there is reported again."""
        answer(self._watches, "restore", incident_id)

    def relearn(self, incident_id: str | None = None) -> None:
        """Take the coming readings as normal: of that incident's channels, or else of all."""
        answer(self._watches, "relearn", incident_id)

    def save(self) -> bytes:
        return save(self._watches)

    @classmethod
    def resume(cls, bundle: Bundle, data: bytes, **options: Any) -> Self:
        """Go on from what `save` gave. Raises FormatError if it is damaged or another bundle's."""
        monitor = cls(bundle, **options)
        resume(monitor._watches, data)
        return monitor

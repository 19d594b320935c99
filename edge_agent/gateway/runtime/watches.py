"""The watches for limits and for silence. They need no model, and so outlive any Monitor.

They run here while a stream gathers its first readings. A Monitor then works on these same states,
and they are still at hand when that Monitor has failed, or its bundle is replaced.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_agent import clock
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import log
from edge_agent.gateway.storage.saved_stream import WatchState
from edge_agent.limits import parse_limits
from edge_agent.monitor import Monitor
from edge_agent.monitor.events import Event, EventBuilder
from edge_agent.monitor.health import is_missing
from edge_agent.monitor.limit_watch import LimitWatch
from edge_agent.monitor.silence import SilenceWatch
from edge_agent.monitor.trace import add_trace, wants_trace
from edge_agent.parsing.intake import Block


class Watches:
    """`refusals` say which limits of the config name none of the stream's channels."""

    def __init__(self, events: EventBuilder, section: Section, bundle: Bundle | None) -> None:
        self.state = WatchState()
        self._limits: Sequence[str] = section.limits
        self.refusals: list[str] = []
        self._events = events
        self._section = section
        self._bundle = bundle
        self._channels = section.shape_with(bundle).channels
        self.adopt(self.state)

    @property
    def silence(self) -> SilenceWatch:
        return SilenceWatch(self._events, (), self.state.silence)

    def set_channels(self, channels: tuple[str, ...]) -> None:
        """For a stream that finds its channels in its first messages."""
        if channels == self._channels:
            return
        self._channels = channels
        self._limits, self.refusals = self._section.limits_for(channels)
        for refusal in self.refusals:
            log.error("%s: refused a limit, and going on without: %s", self._events.stream, refusal)
        self.adopt(self.state)

    def set_bundle(self, bundle: Bundle) -> None:
        """It brings its channels, and may bring limits. `lend` or `reclaim` comes next."""
        self._bundle = bundle
        self.set_channels(bundle.channels)
        self.adopt(self.state)

    def adopt(self, state: WatchState) -> None:
        """Go on from this state, without the limits that are no longer set."""
        self.state = state
        limits = (*(self._bundle.limits if self._bundle else ()), *parse_limits(self._limits))
        # Until the channels are known, every limit keeps its state.
        events = replace(self._events, channels=self._channels or [one.channel for one in limits])
        self._limit_watch = LimitWatch(limits, events, None, state.limits)
        earlier, state.limits = state.limits, self._limit_watch.states
        for one in earlier:
            if one.incident and one not in state.limits:
                message = "%s: the limit %r is no longer set, so its incident is closed"
                log.warning(message, self._events.stream, str(one.limit))

    def adopt_renumbered(self, state: WatchState) -> None:
        """As `adopt`, for a stream that counts its readings from 0 again."""
        incidents = [one.incident for one in state.limits]
        for incident in filter(None, (*incidents, state.silence.incident, state.silence.latest)):
            incident.onset, incident.told_at = replace(incident.onset, reading=0), 0
        for one in state.limits:
            one.run_start = replace(one.run_start, reading=0)
        self.adopt(WatchState(state.silence, state.limits))

    def copy(self) -> WatchState:
        """The state, out of reach of the readings that a Monitor takes next."""
        state = self.state
        limits = tuple(replace(one) for one in state.limits)
        return WatchState(replace(state.silence), limits, state.tested, state.crossings)

    def lend(self, monitor: Monitor) -> None:
        monitor.take_over(self.state.silence, self.state.limits)

    def reclaim(self, monitor: Monitor) -> None:
        """Share the states again with a Monitor that has its own, as after a resume or a refit."""
        silence, limits = monitor.hand_over()
        self.adopt(replace(self.state, silence=silence, limits=limits))
        self.lend(monitor)

    def test(self, first: int, block: Block, earlier: Callable[[], Block]) -> list[Event]:
        """Hold readings that no Monitor tests to the limits. `first` is the index of the first.

        `earlier` gives the readings before them, for a trace.
        """
        sentinels = self._bundle.missing if self._bundle else self._section.first_fit.missing
        values = np.where(is_missing(block.values, sentinels), np.nan, block.values)
        events = self._limit_watch.update(first, values, clock.usable(block.times))
        for event in filter(wants_trace, events):
            end = event["index"] - first + 1
            sides = zip(earlier(), (block.values[:end], block.times[:end]), strict=True)
            shown, times = map(np.concatenate, sides)
            shown[is_missing(shown, sentinels)] = np.nan
            add_trace(event, self._channels, shown, times)
        self.state.crossings += sum(event["event"] == "change" for event in events)
        return events

    def incidents(self) -> list[dict[str, Any]]:
        return [*self._limit_watch.incidents(), *self.silence.incidents()]

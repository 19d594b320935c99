"""One stream's watches, side by side: limits, silence, sensor health and the detector.

This is their one owner. The first two need no bundle, so they run before a stream has one, and go
on when its bundle is replaced or its detector has failed.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from edge_agent import clock
from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.error_codes import CODES, ErrorCodes
from edge_agent.formats.bundle import Bundle
from edge_agent.limits import Limit
from edge_agent.monitor.change_watch import ChangeWatch
from edge_agent.monitor.deadline import Deadline
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.health import HealthState, HealthWatch, is_missing
from edge_agent.monitor.history import SHORTEST_HISTORY, History
from edge_agent.monitor.incident import RANK, Event, Incident, Moment, State, Topic
from edge_agent.monitor.limit_watch import LimitWatch
from edge_agent.monitor.policy import Incidents
from edge_agent.monitor.schedule import SHORTEST_PAUSE_S, long_pause_s
from edge_agent.monitor.silence import OUTAGE_S, SilenceWatch
from edge_agent.monitor.succession import carry_over
from edge_agent.monitor.trace import add_cycles, add_trace
from edge_agent.monitor.watch import Watch
from edge_agent.resolution import check_context, check_min_change


@dataclass(frozen=True)
class WatchOptions:
    """What a user sets beside the bundle. `missing` are the sentinels until there is one."""

    silent_after_s: float | None = None
    is_recorded: bool = False
    limits: Sequence[Limit] = ()
    context: Sequence[str] = ()
    min_change: Mapping[str, float] = field(default_factory=dict)
    missing: Sequence[float] = ()


class Watches:
    """With an `on_error`, a detector that raises is started afresh, and the others go on."""

    def __init__(self, events: EventBuilder, options: WatchOptions, first_index: int = 0) -> None:
        self.events, self.options = events, options
        self.on_error: Callable[[Exception], None] | None = None
        self.bundle: Bundle | None = None
        self.history = History.empty(SHORTEST_HISTORY, 0, first_index)
        self.incidents = Incidents()
        self.limits = LimitWatch(events, self.incidents)
        self.silence = SilenceWatch(events, self.incidents)
        self.health: HealthWatch | None = None
        self.changes: ChangeWatch | None = None
        self.change_count = 0

    @property
    def now(self) -> Moment:
        return Moment(max(self.history.count - 1, 0), self.history.last_time_s)

    @property
    def last_time_s(self) -> float:
        return self._last.time_s

    @property
    def readings_until_refit(self) -> int | None:
        relearning = self.changes.learner.state.relearning if self.changes else None
        return relearning.refit_at - self.history.count if relearning else None

    def copy(self) -> Watches:
        """For a job on another thread. It shares the bundle, and has no `on_error`."""
        return deepcopy(self, {id(self.on_error): None, id(self.bundle): self.bundle})

    def set_channels(self, channels: Sequence[str]) -> list[Limit]:
        """Gives the limits that are no longer set, and whose incident that has closed."""
        limits = (*(self.bundle.limits if self.bundle else ()), *self.options.limits)
        for limit in limits if channels else ():
            limit.check(channels)
        if tuple(channels) != tuple(self.events.channels):
            self.events.channels = tuple(channels)
            self.history.clear(len(channels))
        return self.limits.set_limits(limits, self.now)

    def set_bundle(self, bundle: Bundle) -> list[Limit]:
        """Start afresh with it. Only the incidents of the limits and the link carry over."""
        for incident in self.incidents.open:
            if incident.topic not in ("limit", "link"):
                self.incidents.close(incident, self.now)
        if self.bundle and self.bundle.channels != bundle.channels:
            self.incidents.labels.forget_channels()
        self.history.forget()
        return self._install(bundle, HealthState.empty(len(bundle.channels)))

    def swap_bundle(self, bundle: Bundle) -> bool:
        """Go on with the open incidents. Says whether it takes the latest readings as normal."""
        old, health = self.changes, self.health
        assert old is not None and health is not None and self.events.channels == bundle.channels
        self._install(bundle, health.state)
        assert self.changes is not None
        return carry_over(old, self.changes, self.history.count)

    def update(self, values: Array, times: Array) -> list[Event]:
        """Take (readings, channels), and a time for each."""
        if len(times) == 1 and self._is_ordinary(values[0].tolist(), float(times[0])):
            return self._advance(values, times, is_complete=True)
        events = []
        for start in range(0, len(times), SHORTEST_HISTORY):
            rows = slice(start, start + SHORTEST_HISTORY)
            events += self._take(values[rows], clock.usable(times[rows]))
        return events

    def tick(self, now_s: float, idle_s: float, limit_s: float | None = None) -> list[Event]:
        """Nothing has arrived for `idle_s`. `limit_s` makes a silence if nothing else says so."""
        # What falls due at this very moment is reported too, as no reading is here to decide it.
        gap_s = math.nextafter(idle_s, math.inf) if idle_s > 0 else 0.0
        silence = partial(self._live_silence, now_s, idle_s, self._silent_after_s or limit_s)
        return self._pass_time(self._last, gap_s, self.limits.expire(gap_s), silence)

    def step_clock(self, time_s: float, gap_s: float, was_wrong: bool = True) -> None:
        """The next reading has this time, but comes only `gap_s` after the last one.

        If the clock `was_wrong` until now, the open incidents move with it.
        """
        step_s = time_s - gap_s - self.last_time_s
        self.limits.step_clock(time_s, gap_s, step_s)
        for one in self.incidents.open if was_wrong else ():
            moved = (
                Moment(at.reading, at.time_s + step_s)
                for at in (one.onset, one.since, one.notified)
            )
            one.onset, one.since, one.notified = moved
        self.history.last_time_s = time_s

    def end_silence(self, at: Moment) -> list[Event]:
        self.incidents.report_end("link", "", at)
        return self._settle(at, "link")

    def status(self) -> dict[str, Any]:
        shown = [one for one in self.incidents.open if not one.is_answered]
        shown.sort(key=lambda one: (-RANK[one.severity], one.onset.reading))
        active = [one for one in self.incidents.open if one.state is State.ACTIVE]
        stuck = {one.subject for one in active if one.topic == "stuck"}
        learner = self.changes.learner if self.changes else None
        relearning, progress = learner.state.relearning if learner else None, 1.0
        if relearning:
            done, whole = self.history.count, relearning.refit_at
            progress = 100 * (done - relearning.onset) // (whole - relearning.onset) / 100
        score = float(learner.detector.score) if learner else 0.0
        return {
            "state": "learning" if relearning or not learner else "watching",
            "progress": progress,
            "bundle": self.events.bundle,
            "score": round(score, 3) if math.isfinite(score) else 0.0,
            "readings": self.history.count,
            "changes": self.change_count,
            "relearnings": learner.state.relearnings if learner else 0,
            "silent": self.silence.active is not None,
            "stuck": [name for name in self.events.channels if name in stuck],
            "incidents": [one.status(self.of(one.topic).channels(one)) for one in shown],
        }

    def of(self, topic: Topic) -> Watch:
        others: dict[Topic, Watch | None]
        others = {"limit": self.limits, "link": self.silence, "change": self.changes}
        watch = others.get(topic, self.health)
        assert watch is not None
        return watch

    @property
    def _silent_after_s(self) -> float | None:
        return self.options.silent_after_s or (self.bundle.silent_after_s if self.bundle else None)

    @property
    def _recorded_silence_s(self) -> float:
        """The gap between two times that is a silence. In a live stream the ticks find those."""
        return (self._silent_after_s or OUTAGE_S) if self.options.is_recorded else math.inf

    @property
    def _long_pause_s(self) -> float:
        """The gap between two times that may be part of a schedule."""
        learned_s = self.bundle.silent_after_s if self.bundle else None
        return long_pause_s(learned_s) if learned_s else OUTAGE_S

    @property
    def _late_after_s(self) -> float:
        """The gap between two times in which the detector may have something to tell."""
        return self.changes.learner.detector.late_after_s if self.changes else math.inf

    @property
    def _last(self) -> Moment:
        """As `now`. After a restart with no bundle, only the limits still know its time."""
        now = self.now
        times = (now.time_s, *(one.last_time_s for one in self.limits.states))
        is_lost = math.isnan(now.time_s) and not self.history.held
        known = (one for one in times if not math.isnan(one))
        return Moment(now.reading, next(known, math.nan)) if is_lost else now

    def _install(self, bundle: Bundle, health: HealthState) -> list[Limit]:
        options, names = self.options, bundle.channels
        context = check_context((*check_context(options.context, names), *bundle.context), names)
        effect = np.fmax(bundle.minimum_effect, check_min_change(options.min_change, names))
        effect[[names.index(one) for one in context]] = np.inf
        self.bundle = bundle
        is_verbatim = [name in bundle.verbatim for name in names]
        self._codes = ErrorCodes(bundle.normal.mean, bundle.normal.deviation, is_verbatim)
        self.events.detector, self.events.bundle = bundle.detector, bundle.checksum
        closed = self.set_channels(names)
        self.history.resize(max(SHORTEST_HISTORY, bundle.model.relearn_size))
        self.limits.period_s, self.silence.recorded = bundle.period_s or 0.0, bundle.pauses_s
        self.silence.schedule = bundle.schedule
        shared = self.events, self.incidents, self.history
        self.health = HealthWatch(bundle, np.isinf(effect), health, *shared)
        self.changes = ChangeWatch(bundle, effect, *shared)
        return closed

    def _is_ordinary(self, row: list[float], time_s: float) -> bool:
        """Whether one reading needs none of `_take`, whose array calls cost more than a test."""
        gap_s = time_s - self.history.last_time_s
        return bool(
            self.bundle
            and self.health
            and math.hypot(*row) <= LARGEST_READING
            and not (time_s < 0 or time_s > clock.LATEST_TIME_S or self.options.is_recorded)
            and not (self.limits.states or (self.incidents.open and self._has_deadline(gap_s)))
            and not (gap_s > SHORTEST_PAUSE_S and gap_s > self._long_pause_s)
            and not gap_s > self._late_after_s
            and not any(map(row.__contains__, self.bundle.missing))
            and CODES.isdisjoint(row)
            and self.health.passes(row)
        )

    def _has_deadline(self, gap_s: float) -> bool:
        """Whether an open incident has something to do before a reading that comes so late."""
        due = self.incidents.next_due(self.now)
        return bool(self.silence.active or (due and due[0] < gap_s))

    def _take(self, values: Array, times: Array) -> list[Event]:
        missing = is_missing(values, self.bundle.missing if self.bundle else self.options.missing)
        if not (is_complete := not missing.any()):
            values = np.where(missing, np.nan, values)
        first, earlier = self.history.count, np.concatenate([[self._last.time_s], times[:-1]])
        gaps = times - earlier
        signals, limits = self.limits.scan(first, values, times)
        if self.bundle and self.health:
            # The limits have seen the error codes, since a person's own threshold must never miss.
            sent, values = values, self._codes.mask(values)
            is_complete &= values is sent
            masked, found = self.health.scan(first, values, times)
            values, signals = masked if self.bundle.model.takes_missing else values, signals + found
        # The rows before which something may fall due. Open incidents add theirs on the way.
        long_s = self._long_pause_s
        is_late = gaps > min(self._recorded_silence_s, long_s, self._late_after_s)
        stops = sorted({*limits, *np.flatnonzero(is_late).tolist(), len(times)})
        events = []
        for signal in [*sorted(signals, key=lambda one: one.taken), None]:
            end = signal.taken if signal else len(times)
            while (done := self.history.count - first) < end:
                if self.incidents.open or is_late[done] or done in limits:
                    last = Moment(self.now.reading, float(earlier[done]))
                    events += self._pass_time(last, float(gaps[done]), limits.get(done, []))
                if gaps[done] > long_s:
                    self.silence.note(clock.Pause(float(earlier[done]), float(times[done])))
                if self.silence.active:
                    events += self.end_silence(Moment(first + done, float(times[done])))
                stop = min(stops[bisect_right(stops, done)], end)
                size = self.incidents.readings_until_due(first + done, times[done:stop])
                rows = slice(done, done + size)
                events += self._advance(values[rows], times[rows], is_complete)
            if signal:
                events += self._finish(signal.report()) + self._settle(signal.at, signal.topic)
        return events

    def _pass_time(
        self,
        last: Moment,
        gap_s: float,
        limits: list[Deadline],
        live_silence: Callable[[], Deadline | None] | None = None,
    ) -> list[Event]:
        """All that falls due within `gap_s` of the `last` reading, in order.

        Time passes here alone, whether a tick or the next reading's time shows that it has.
        """
        turns = sorted(limits, key=lambda one: one.after_s)
        events: list[Event] = []
        while True:
            # Each report may move the other deadlines, so they are asked for again.
            deadlines = [
                *turns[:1],
                self.changes.deadline() if self.changes and gap_s > self._late_after_s else None,
                self._incident_deadline(last),
                live_silence() if live_silence else self._recorded_silence(last, gap_s),
            ]
            due = [one for one in deadlines if one and one.after_s < gap_s]
            if not due:
                return events
            first = min(due, key=lambda one: one.after_s)
            at = Moment(last.reading, last.time_s + first.after_s)
            events += self._finish(first.report(at), first.after_s)
            if first in turns:  # One that is back closes at once, unless it is flapping.
                events += self._settle(at, "limit", first.after_s)
                turns.remove(first)

    def _incident_deadline(self, last: Moment) -> Deadline | None:
        def report(at: Moment) -> list[Event]:
            self.incidents.expire(incident)
            return [self._tell(incident, at)]

        if (due := self.incidents.next_due(last)) is None:
            return None
        after_s, incident = due
        return Deadline(after_s, report)

    def _recorded_silence(self, last: Moment, gap_s: float) -> Deadline | None:
        limit_s = self._recorded_silence_s
        return self.silence.deadline(last, limit_s) if gap_s > limit_s else None

    def _live_silence(self, now_s: float, idle_s: float, limit_s: float | None) -> Deadline | None:
        """Its event says how long the pause is by now, on the gateway's clock."""
        if idle_s < (limit_s or clock.SHORTEST_SILENCE_S):
            return None
        # If the recording had no times, go by the stream's own pace.
        after_s = limit_s or clock.rhythm(self.history.since(0)[1])[1] or OUTAGE_S
        # With no bundle yet, a silence ends at the first sign of life, on the gateway's clock.
        last, has_device_time = self._last, self.bundle is not None
        report = partial(self.silence.report, last, now_s, idle_s, after_s, has_device_time)
        return Deadline(self.silence.deadline(last, after_s).after_s, lambda _: report())

    def _advance(self, values: Array, times: Array, is_complete: bool) -> list[Event]:
        """Take at least the first of these readings."""
        first, events = self.history.count, []
        try:
            if self.changes:
                events = self.changes.update(values, times, is_complete)
            else:
                self.history.append(values, times)
        except Exception as error:
            if self.on_error is None:
                raise
            done = self.history.count - first
            self.history.append(values[done:], times[done:])
            self.restart_detector()
            self.on_error(error)
        return (
            self._finish(events) + self._settle(self.now) if self.incidents.open or events else []
        )

    def restart_detector(self) -> None:
        """After an internal error, rather than trust a half-changed one."""
        assert self.bundle is not None and self.health is not None
        for incident in self.incidents.open:
            if incident.topic == "change":
                self.incidents.close(incident, self.now)
        self.history.forget()
        self._install(self.bundle, self.health.state)

    def _settle(self, at: Moment, topic: Topic | None = None, after_s: float = 0.0) -> list[Event]:
        """The events of the incidents whose time has come."""
        return self._finish([self._tell(one, at) for one in self.incidents.due(at, topic)], after_s)

    def _tell(self, incident: Incident, at: Moment) -> Event:
        """That it has cleared, or that it has stopped flapping by staying wrong."""
        what = self.of(incident.topic).describe(incident, at)
        if incident.state is State.CLEARED:
            return self.events.recovered(at, incident.since, what, incident)
        event = self.events.event(incident.event, at, incident.since, what, incident.severity)
        return self.incidents.alarm(incident, event, incident.since, at, is_worse=True)

    def _finish(self, events: list[Event], after_s: float = 0.0) -> list[Event]:
        """They came `after_s` after the latest reading."""
        for event in events:
            self.change_count += event["event"] == "change"
            if event["event"] == "change" and event["severity"] != "info" and self.history.held:
                add_trace(event, self.events.channels, *self.history.since(0))
                ages = event["trace"]["seconds_before"]
                ages[:] = [one if one is None else round(one + after_s, 3) for one in ages]
                if self.changes:
                    add_cycles(event, self.events.channels, self.changes.learner.detector)
        return events

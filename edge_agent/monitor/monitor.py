"""The Monitor: it passes readings to the health checks and the detector, and acts on an alarm.

`phases` has the cycle of watching and relearning. Apart from that cycle, a channel or the whole
stream may be `stuck` or `silent` until it has `recovered`. Every transition happens at a reading
that depends on the readings alone, so the events are the same however the stream is cut into
blocks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from edge_agent import clock
from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.clock import LATEST_TIME_S, zone
from edge_agent.detectors.base import Alarm, Model
from edge_agent.detectors.explain import Moved, Summary
from edge_agent.errors import InputError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.events import Event, EventBuilder, Moment
from edge_agent.monitor.health import Health, Notice, is_missing
from edge_agent.monitor.history import History
from edge_agent.monitor.phases import TRANSITIONS, Phase, Trigger
from edge_agent.monitor.saved import Memory, OpenFault, Relearning, Saved, pack, unpack

# A refit comes at least this many readings after its alarm, so a caller can see it coming.
RELEARN_NOTICE = 64

_SHORTEST_HISTORY = 1024
_BLOCK = _SHORTEST_HISTORY  # The history must be able to take a whole block.
_LONGEST_ECHO = 256
_MOST_ACCEPTED = 8
_UNKNOWN_SILENCE_S = 3600.0


class Refit(NamedTuple):
    """A copy of a Monitor that has refitted, and the events that it gave."""

    monitor: Monitor
    events: list[Event]


class Monitor:
    """Watches one stream with a bundle's detector, and relearns after each change.

    With `recorded`, a long gap between the readings' times counts as silence, as no tick comes.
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
    ) -> None:
        self.bundle = bundle
        self._events = EventBuilder(gateway, stream, bundle.detector, bundle.channels)
        self._silent_after_s = silent_after_s or bundle.silent_after_s
        self._recorded = recorded
        self._zone = zone(bundle.timezone if bundle.model.takes_time else "UTC")
        self._detector = bundle.model.start()
        self._earlier_model: Model | None = None
        self._health = Health(bundle.run_lengths)
        capacity = max(_SHORTEST_HISTORY, bundle.model.relearn_size)
        history = History.empty(capacity, len(bundle.channels), first_index)
        self._memory = Memory(history, bundle.normal, first_index)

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
        if len(block) == 1 and self._is_ordinary(block[0].tolist(), float(stamps[0])):
            return self._watch(block, stamps, complete=True)
        events = []
        for start in range(0, len(block), _BLOCK):
            events += self._take(block[start : start + _BLOCK], stamps[start : start + _BLOCK])
        return events

    def tick(self, now_s: float, idle_s: float) -> list[Event]:
        """Tell the Monitor that it is `now_s`, and that nothing has arrived for `idle_s`."""
        limit_s = self._silent_after_s
        if self._is_silent() or idle_s < (limit_s or clock.SHORTEST_SILENCE_S):
            return []
        if limit_s is None:  # The recording had no times, so go by the stream's own pace.
            _, limit_s = clock.rhythm(self._memory.history.since(0)[1])
        return (
            [self._begin_silence(now_s, idle_s)]
            if idle_s >= (limit_s or _UNKNOWN_SILENCE_S)
            else []
        )

    @property
    def readings_until_refit(self) -> int | None:
        """While learning, the number of the coming reading at which `update` will refit."""
        relearning = self._memory.relearning
        return relearning.refit_at - self._memory.history.count if relearning else None

    def pending_refit(self, values: Array, times: Array) -> Callable[[], Refit]:
        """A job that takes the reading at which the refit is due, for another thread to run.

        It works on a copy. Give this Monitor no reading or command until `finish_refit`.
        """
        twin = deepcopy(self, {id(self.bundle): self.bundle})
        return lambda: Refit(twin, twin.update(values, times))

    def finish_refit(self, refit: Refit) -> list[Event]:
        """Go on from where the job of `pending_refit` ended, and give its reading's events."""
        vars(self).update(vars(refit.monitor))
        return refit.events

    def status(self) -> dict[str, Any]:
        memory = self._memory
        score = float(self._detector.score)
        stuck = [one.channel for one in memory.faults if one.fault == "stuck"]
        return {
            "state": "learning" if memory.relearning else "watching",
            "score": round(score, 3) if math.isfinite(score) else 0.0,
            "readings": memory.history.count,
            "changes": memory.changes,
            "relearnings": memory.relearnings,
            "silent": self._is_silent(),
            "stuck": [name for at, name in enumerate(self.bundle.channels) if at in stuck],
        }

    def accept(self) -> None:
        """The state since the last change is normal too: moving to it or back is no news."""
        memory = self._memory
        if memory.earlier_normal is None:
            raise InputError("there is no change to accept")
        self._remember(memory.earlier_normal)
        if memory.relearning:
            memory.relearning.accepted = True
        else:
            self._remember(memory.normal)

    def restore(self) -> None:
        """Go back to the model from before the last change."""
        memory = self._memory
        if self._earlier_model is None or memory.earlier_normal is None:
            raise InputError("there is no earlier model to restore")
        self._detector, memory.normal = self._earlier_model.start(), memory.earlier_normal
        self._earlier_model = memory.earlier_normal = memory.relearning = None
        self._move(Trigger.RESTORE)
        memory.normal_since = memory.history.count
        memory.history.forget()

    def relearn(self) -> None:
        """Take the coming readings as normal."""
        self._begin_relearning(Trigger.RELEARN, self._memory.history.count)
        self._memory.history.forget()

    def save(self) -> bytes:
        def unless_bundled(model: Model | None) -> Model | None:
            return None if model is self.bundle.model else model

        detector = self._detector
        return pack(
            Saved(
                self.bundle.checksum,
                self._memory,
                self._health.state,
                unless_bundled(detector.model),
                detector.state,
                unless_bundled(self._earlier_model),
            )
        )

    @classmethod
    def resume(cls, bundle: Bundle, data: bytes, **options: Any) -> Self:
        """Go on from what `save` gave. Raises FormatError if it is damaged or another bundle's."""

        def model_from(encoded: Any) -> Model:
            return bundle.model if encoded is None else bundle.decode_model(encoded)

        saved = unpack(data, bundle)
        monitor = cls(bundle, **options)
        saved.memory.history = saved.memory.history.resized(len(monitor._memory.history.times))
        monitor._memory = saved.memory
        monitor._health = Health(bundle.run_lengths, saved.health)
        detector = monitor._detector = model_from(saved.model).start()
        width = len(bundle.channels)
        detector.state = codec.decode_like(detector.state, saved.detector_state, width)
        if saved.memory.earlier_normal:
            monitor._earlier_model = model_from(saved.earlier_model)
        return monitor

    def _is_ordinary(self, row: list[float], time_s: float) -> bool:
        """Whether one reading needs none of `_take`, whose array calls cost more than a test."""
        return (
            math.hypot(*row) <= LARGEST_READING
            and not (time_s < 0 or time_s > LATEST_TIME_S or self._recorded or self._memory.faults)
            and not any(map(row.__contains__, self.bundle.missing))
            and self._health.passes(row)
        )

    def _take(self, values: Array, times: Array) -> list[Event]:
        unusable = is_missing(values, self.bundle.missing)
        if unusable.any():
            values = np.where(unusable, np.nan, values)
        times = clock.usable(times)
        first = self._memory.history.count
        events = self._end_silence(first, times[0])
        if self._recorded:
            events += self._recorded_silences(first, times)
        masked, notices = self._health.scan(values)
        events += [self._fault_event(notice, first, times) for notice in notices]
        if self.bundle.model.takes_missing:
            values = masked
        events += self._watch(values, times, complete=not unusable.any())
        return sorted(events, key=lambda event: event["index"])

    def _watch(self, values: Array, times: Array, complete: bool) -> list[Event]:
        memory, events = self._memory, []
        while True:
            relearning = memory.relearning
            size = len(times)
            if relearning:
                size = min(size, relearning.refit_at - memory.history.count)
            alarm = None
            if self._is_testing():
                alarm = self._test(values[:size], times[:size], complete)
            if alarm:
                size = alarm.offset + 1
            memory.history.append(values[:size], times[:size])
            if alarm:
                events += self._on_alarm(alarm)
            if memory.relearning and memory.history.count == memory.relearning.refit_at:
                events += self._refit(memory.relearning)
            if size == len(times):
                return events
            values, times = values[size:], times[size:]

    def _move(self, trigger: Trigger) -> None:
        self._memory.phase = TRANSITIONS[self._memory.phase][trigger]

    def _is_testing(self) -> bool:
        phase = self._memory.phase
        carries_on = self.bundle.model.carries_on
        return phase is Phase.WATCHING or (carries_on and phase is not Phase.RETRAINING)

    def _test(self, values: Array, times: Array, complete: bool) -> Alarm | None:
        times = clock.on_wall_clock(times, self._zone)
        if complete or self.bundle.model.takes_missing:
            return self._detector.update(values, times)
        rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        alarm = self._detector.update(values[rows], times[rows]) if len(rows) else None
        return replace(alarm, offset=int(rows[alarm.offset])) if alarm else None

    def _usable_since(self, index: int) -> tuple[Array, Array, Array]:
        """Values, local times and indices of the kept readings that the detector can take."""
        history = self._memory.history
        values, times = history.since(index)
        indices = np.arange(history.count - len(times), history.count)
        if not self.bundle.model.takes_missing:
            rows = ~np.isnan(values).any(axis=1)
            values, times, indices = values[rows], times[rows], indices[rows]
        return values, clock.on_wall_clock(times, self._zone), indices

    def _on_alarm(self, alarm: Alarm) -> list[Event]:
        memory = self._memory
        carries_on = self.bundle.model.carries_on
        values, times, indices = self._usable_since(0 if carries_on else memory.normal_since)
        finding = self._detector.explain(values, times, memory.normal, alarm)
        beyond_history = max(finding.onset + 1 - len(indices), 0)
        onset = int(indices[beyond_history - 1 - finding.onset]) - beyond_history
        onset = max(onset, 0 if carries_on else memory.normal_since)
        events = []
        if finding.echo:
            self._absorb_echo(onset)
        elif self._is_accepted(finding.moved):
            self._begin_relearning(Trigger.KNOWN_CHANGE, onset).withheld = finding.moved
        else:
            relearning = self._begin_relearning(Trigger.CHANGE, onset)
            events.append(self._change_event(relearning, finding.moved, alarm.region))
        if carries_on:
            self._detector.carry_on(alarm, finding)
        return events

    def _absorb_echo(self, onset: int) -> None:
        """An echo is not told, but what it moved must be learned too."""
        memory = self._memory
        refit_at = memory.history.count + RELEARN_NOTICE
        if memory.relearning is None:
            memory.relearning = Relearning(onset, refit_at)
        elif memory.history.count - memory.relearning.onset < _LONGEST_ECHO:
            memory.relearning.refit_at = max(memory.relearning.refit_at, refit_at)
        self._move(Trigger.ECHO)

    def _begin_relearning(self, trigger: Trigger, onset: int) -> Relearning:
        memory = self._memory
        if not memory.relearning:
            self._earlier_model, memory.earlier_normal = self._detector.learned(), memory.normal
        size = self._detector.model.relearn_size
        refit_at = max(onset + size, memory.history.count + RELEARN_NOTICE)
        memory.normal_since = onset
        memory.relearning = Relearning(onset, refit_at)
        self._move(trigger)
        return memory.relearning

    def _refit(self, relearning: Relearning) -> list[Event]:
        memory = self._memory
        size = self._detector.model.relearn_size
        values, times, _ = self._usable_since(relearning.onset)
        enough = size if len(memory.history.times) > 2 * size else size // 2
        if len(times) < enough:  # Too many had gaps.
            relearning.refit_at += max(enough - len(times), RELEARN_NOTICE)
            return []
        values, times = values[-size:], times[-size:]
        seed = (self.bundle.origin.seed + memory.relearnings + 1) % 2**32
        self._detector = self._detector.relearn(values, times, seed)
        memory.normal, memory.relearning = Summary.of(values), None
        memory.relearnings += 1
        phase = memory.phase
        self._move(Trigger.REFIT)
        if relearning.accepted:
            self._remember(memory.normal)
        if phase is Phase.ABSORBING:
            return []
        events = []
        if phase is Phase.CONFIRMING:
            # The change may only have passed through an accepted state on its way elsewhere.
            settled = [
                replace(one, after=memory.normal.value(one.kind, one.channel, one.partner))
                for one in relearning.withheld
            ]
            if self._is_accepted(settled):
                return []
            events.append(self._change_event(relearning, settled, None))
        span = self._since(relearning.onset)
        return [*events, self._events.relearned(*span, len(times), relearning.alert_id)]

    def _remember(self, state: Summary) -> None:
        others = [known for known in self._memory.accepted if known is not state]
        self._memory.accepted = (*others, state)[-_MOST_ACCEPTED:]

    def _is_accepted(self, moved: Sequence[Moved]) -> bool:
        return any(all(known.holds(one) for one in moved) for known in self._memory.accepted)

    def _is_silent(self) -> bool:
        return any(one.channel is None for one in self._memory.faults)

    def _close_fault(self, fault: str, channel: int | None) -> str | None:
        """Forget an open fault, and give the id of its event."""
        memory = self._memory
        found = [one for one in memory.faults if (one.fault, one.channel) == (fault, channel)]
        memory.faults = tuple(one for one in memory.faults if one not in found)
        return found[0].alert_id if found else None

    def _begin_silence(self, now_s: float, idle_s: float) -> Event:
        last = max(self._memory.history.count - 1, 0)
        event = self._events.silence(Moment(last, now_s), idle_s)
        self._memory.faults += (OpenFault("silent", None, event["id"]),)
        return event

    def _end_silence(self, index: int, time_s: float) -> list[Event]:
        if not self._is_silent():
            return []
        return [self._events.silence_over(Moment(index, time_s), self._close_fault("silent", None))]

    def _recorded_silences(self, first: int, times: Array) -> list[Event]:
        memory, events = self._memory, []
        earlier = np.r_[math.nan if memory.last_time_s is None else memory.last_time_s, times[:-1]]
        limit_s = self._silent_after_s or _UNKNOWN_SILENCE_S
        for row in np.flatnonzero(times - earlier > limit_s).tolist():
            silent = self._begin_silence(earlier[row] + limit_s, limit_s)
            silent["index"] = silent["onset_index"] = max(first + row - 1, 0)
            events += [silent, *self._end_silence(first + row, times[row])]
        memory.last_time_s = None if math.isnan(times[-1]) else float(times[-1])
        return events

    def _fault_event(self, notice: Notice, first: int, times: Array) -> Event:
        at = Moment(first + notice.offset, times[notice.offset])
        if notice.ended:
            related_id = self._close_fault(notice.fault, notice.channel)
            return self._events.channel_fault(at, at, notice, related_id)
        onset = max(at.reading - notice.length + (notice.fault == "silent"), 0)
        if onset >= first:
            onset_s = times[onset - first]
        else:
            onset_s = self._memory.history.time_of(onset, self.bundle.period_s)
        event = self._events.channel_fault(at, Moment(onset, onset_s), notice)
        self._memory.faults += (OpenFault(notice.fault, notice.channel, event["id"]),)
        return event

    def _change_event(
        self, relearning: Relearning, moved: Sequence[Moved], region: Array | None
    ) -> Event:
        event = self._events.change(*self._since(relearning.onset), moved, region)
        relearning.alert_id = event["id"]
        self._memory.changes += 1
        return event

    def _since(self, onset: int) -> tuple[Moment, Moment]:
        """The latest reading, and the one at this onset."""
        history = self._memory.history
        latest = Moment(history.count - 1, history.time_of(history.count - 1))
        return latest, Moment(onset, history.time_of(onset, self.bundle.period_s))

"""Runs the detector: it acts on an alarm, relearns, and goes back when an incident is over.

`phases` has the cycle of watching and relearning, and `ledger` keeps the incidents. Every step
happens at a reading that depends on the readings alone, so the events are the same however the
stream is cut into blocks.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm, Detector, Model
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.detectors.recovery import Comparison
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.episodes import Deviation, Episode
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Moment
from edge_agent.monitor.ledger import Ledger
from edge_agent.monitor.memory import Gathered, Memory, Relearning
from edge_agent.monitor.phases import TRANSITIONS, Phase, Trigger
from edge_agent.monitor.trace import add_trace, wants_trace

# A refit comes at least this many readings after its alarm, so a caller can see it coming.
RELEARN_NOTICE = 64

_LONGEST_ECHO = 256
_MOST_ACCEPTED = 8
_FEWEST_REPLAYED = 200


class ChangeWatch:
    """`earlier` is the model from before the open incidents, or else from before the last one."""

    def __init__(
        self,
        bundle: Bundle,
        events: EventBuilder,
        memory: Memory,
        detector: Detector,
        earlier: Model | None = None,
    ) -> None:
        self.memory, self.detector, self.earlier = memory, detector, earlier
        self._bundle = bundle
        self._events = events
        self._zone = clock.zone(bundle.timezone if bundle.model.takes_time else "UTC")
        self.ledger = Ledger(memory.episodes, bundle.normal, events)

    def update(self, values: Array, times: Array, complete: bool) -> list[Event]:
        """Take (readings, channels). `complete` says that no value is missing."""
        memory = self.memory
        events: list[Event] = []
        history, episodes = memory.history, memory.episodes
        while True:
            size = len(times)
            if memory.relearning:
                size = min(size, memory.relearning.refit_at - history.count)
            if episodes.open:
                size = min(size, episodes.check_at - history.count)
            alarm = (
                self._test(values[:size], times[:size], complete) if self._is_testing() else None
            )
            if alarm:
                size = alarm.offset + 1
            history.append(values[:size], times[:size])
            earlier_events = len(events)
            if alarm:
                events += self._on_alarm(alarm)
            if episodes.open and history.count == episodes.check_at:
                events += self._follow_incidents()
            if memory.relearning and history.count == memory.relearning.refit_at:
                events += self._refit(memory.relearning)
            for event in filter(wants_trace, events[earlier_events:]):
                add_trace(event, self._bundle.channels, *history.since(0))
            if size == len(times):
                return events
            values, times = values[size:], times[size:]

    def incidents(self) -> list[dict[str, Any]]:
        return self.ledger.incidents(self._compare)

    def moment_of(self, index: int) -> Moment:
        return Moment(index, self.memory.history.time_of(index, self._bundle.period_s))

    def on_wall_clock(self, times: Array) -> Array:
        return clock.on_wall_clock(times, self._zone)

    def accept(self) -> None:
        memory, episodes = self.memory, self.memory.episodes
        if memory.earlier_normal is None:
            raise InputError("there is no change to accept")
        for state in (memory.earlier_normal, memory.left_normal, memory.normal):
            self._remember(state)
        if memory.relearning:
            memory.relearning.accepted = True
        if episodes.latest and not episodes.open:  # It may have been too brief to be a state.
            episodes.pardon(episodes.latest)
        self._drop_incidents()

    def restore(self) -> None:
        memory = self.memory
        if self.earlier is None or memory.earlier_normal is None:
            raise InputError("there is no earlier model to restore")
        self.detector, memory.normal = self.earlier.start(), memory.earlier_normal
        self.earlier = memory.earlier_normal = memory.left_normal = memory.relearning = None
        self._move(Trigger.RESTORE)
        self._drop_incidents()
        memory.normal_since = memory.history.count
        memory.history.forget()

    def relearn(self) -> None:
        self._begin_relearning(Trigger.RELEARN, self.memory.history.count)
        self.detector.set_aside(np.ones(len(self._bundle.channels), bool))
        self._drop_incidents()
        self.memory.history.forget()

    def _drop_incidents(self) -> None:
        self.memory.episodes.open, self.memory.episodes.latest = (), None

    def _move(self, trigger: Trigger) -> None:
        self.memory.phase = TRANSITIONS[self.memory.phase][trigger]

    def _is_testing(self) -> bool:
        phase, carries_on = self.memory.phase, self._bundle.model.carries_on
        return phase is Phase.WATCHING or (carries_on and phase is not Phase.RETRAINING)

    def _test(self, values: Array, times: Array, complete: bool) -> Alarm | None:
        times = self.on_wall_clock(times)
        if complete or self._bundle.model.takes_missing:
            return self.detector.update(values, times)
        rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        alarm = self.detector.update(values[rows], times[rows]) if len(rows) else None
        return replace(alarm, offset=int(rows[alarm.offset])) if alarm else None

    def usable_since(self, index: int) -> tuple[Array, Array, Array]:
        """Values, local times and indices of the kept readings that the detector can take."""
        history = self.memory.history
        values, times = history.since(index)
        indices = np.arange(history.count - len(times), history.count)
        if not self._bundle.model.takes_missing:
            rows = ~np.isnan(values).any(axis=1)
            values, times, indices = values[rows], times[rows], indices[rows]
        return values, self.on_wall_clock(times), indices

    def _now(self) -> Moment:
        return self.moment_of(self.memory.history.count - 1)

    def _on_alarm(self, alarm: Alarm) -> list[Event]:
        memory, carries_on = self.memory, self._bundle.model.carries_on
        earliest = 0 if carries_on else memory.normal_since
        values, times, indices = self.usable_since(earliest)
        finding = self.detector.explain(values, times, memory.normal, alarm)
        beyond_history = max(finding.onset + 1 - len(indices), 0)
        onset = max(int(indices[beyond_history - 1 - finding.onset]) - beyond_history, earliest)
        events = []
        if finding.echo:
            self._absorb_echo(onset)
            events = self._tell(finding, onset, None)
        elif self._is_accepted(finding.moved) and not memory.episodes.open:
            self._begin_relearning(Trigger.KNOWN_CHANGE, onset).withheld = finding.moved
        else:
            relearning = self._begin_relearning(Trigger.CHANGE, onset)
            events = self._tell(finding, onset, alarm.region)
            relearning.alert_id, relearning.incident_id = events[0]["id"], events[0]["incident_id"]
        if carries_on:
            self.detector.carry_on(alarm, finding)
        return events

    def _tell(self, finding: Finding, onset: int, region: Array | None) -> list[Event]:
        event = self.ledger.take(finding, self._now(), self.moment_of(onset), region, self._compare)
        self.memory.changes += event is not None
        return [event] if event else []

    def _absorb_echo(self, onset: int) -> None:
        """An echo is not told, but what it moved must be learned too."""
        memory = self.memory
        refit_at = memory.history.count + RELEARN_NOTICE
        if memory.relearning is None:
            memory.relearning = Relearning(onset, refit_at)
        elif memory.history.count - memory.relearning.onset < _LONGEST_ECHO:
            memory.relearning.refit_at = max(memory.relearning.refit_at, refit_at)
        self._move(Trigger.ECHO)

    def _begin_relearning(self, trigger: Trigger, onset: int) -> Relearning:
        memory = self.memory
        if self.earlier and memory.episodes.open:
            troubled = self.mask(memory.episodes.channels)
            if not memory.relearning:
                self.earlier = self.detector.learned().merged(self.earlier, troubled)
        elif not memory.relearning or not self.earlier:
            self.earlier, memory.earlier_normal = self.detector.learned(), memory.normal
            memory.left_normal = None
        size = self.detector.model.relearn_size
        refit_at = max(onset + size, memory.history.count + RELEARN_NOTICE)
        memory.normal_since = onset
        memory.relearning = Relearning(onset, refit_at)
        self._move(trigger)
        return memory.relearning

    def _refit(self, relearning: Relearning) -> list[Event]:
        memory = self.memory
        size = self.detector.model.relearn_size
        gathered = relearning.gathered
        values, times, _ = self.usable_since(gathered.until if gathered else relearning.onset)
        if gathered:
            values, times = np.vstack([gathered.values, values]), np.r_[gathered.times, times]
        enough = size if len(memory.history.times) > 2 * size else size // 2
        if len(times) < enough:  # Too many had gaps.
            relearning.gathered = Gathered(values, times, memory.history.count)
            relearning.refit_at += max(enough - len(times), RELEARN_NOTICE)
            return []
        values, times = values[-size:], times[-size:]
        seed = (self._bundle.origin.seed + memory.relearnings + 1) % 2**32
        self.detector = self.detector.relearn(values, times, seed)
        memory.normal = Summary.of(values)
        if relearning.accepted:
            self._remember(memory.normal)
        events = []
        if memory.phase is Phase.CONFIRMING:
            # The change may only have passed through an accepted state on its way elsewhere.
            settled = tuple(
                replace(one, after=memory.normal.value(one.kind, one.channel, one.partner))
                for one in relearning.withheld
            )
            if not self._is_accepted(settled):
                (event,) = events = self._tell(Finding(0, settled), relearning.onset, None)
                relearning.alert_id, relearning.incident_id = event["id"], event["incident_id"]
        return events + self._end_relearning(relearning, Trigger.REFIT, len(times))

    def _end_relearning(
        self, relearning: Relearning, trigger: Trigger, readings: int | None
    ) -> list[Event]:
        memory = self.memory
        is_announced = relearning.alert_id or memory.phase is Phase.RETRAINING
        memory.relearning = None
        memory.relearnings += 1
        self._move(trigger)
        span = self._now(), self.moment_of(relearning.onset)
        references = relearning.alert_id, relearning.incident_id
        return [self._events.relearned(*span, readings, *references)] if is_announced else []

    def _compare(self, deviation: Deviation) -> Comparison | None:
        assert self.earlier is not None
        values, times, _ = self.usable_since(deviation.since)
        if not len(times):
            return None
        return self.detector.compare(
            self.earlier, deviation.moved, values, times, self._bundle.normal
        )

    def _follow_incidents(self) -> list[Event]:
        memory, now = self.memory, self._now()
        events = self.ledger.follow(now, self._compare, self.moment_of, bool(memory.relearning))
        memory.changes += len(events)
        for episode in memory.episodes.open:
            if all(one.is_over for one in episode.deviations) and self._may_close(episode):
                closing = self.ledger.close(episode, now, self.moment_of(_back_since(episode)))
                events += [*self._go_back(episode), closing]
        return events

    def _may_close(self, episode: Episode) -> bool:
        """A detector that tests all channels as one has the last word on whether they are back."""
        memory, model = self.memory, self._bundle.model
        if model.carries_on:
            return True
        back_since = _back_since(episode)
        waited = memory.history.count - back_since
        has_turned = any(one.has_turned for one in episode.deviations)
        delay = episode.deviations[0].joined_at - episode.incident.onset.reading
        is_due = waited >= model.relearn_size + 2 * delay
        if memory.phase is Phase.WATCHING and not (has_turned or is_due):
            return False  # Its `change` for the way back is still to come.
        if len(memory.episodes.open) > 1:
            return all(one.moved.kind != "shape" for one in episode.deviations)
        if waited < _FEWEST_REPLAYED:
            return False
        assert self.earlier is not None
        values, times, _ = self.usable_since(back_since)
        if len(times) and self.earlier.start().update(values, times) is None:
            return True
        for one in episode.deviations:
            one.back_since, one.is_over, one.has_turned = None, False, False
        return False

    def _go_back(self, episode: Episode) -> list[Event]:
        """Put the model from before in use again, for the channels that no incident still holds."""
        memory = self.memory
        assert self.earlier is not None and memory.earlier_normal is not None
        others = memory.episodes.open
        if others and not self._bundle.model.carries_on:
            return []
        freed = self.mask(episode.channels - memory.episodes.channels)
        self.detector = self.detector.reverted(self.earlier, freed)
        if not others:
            if memory.normal is not memory.earlier_normal and not memory.left_normal:
                memory.left_normal = memory.normal
            memory.normal, memory.normal_since = memory.earlier_normal, _back_since(episode)
        if memory.relearning and not self.detector.awaits_relearning:
            return self._end_relearning(memory.relearning, Trigger.RESTORE, None)
        return []

    def mask(self, channels: set[int]) -> Array:
        return np.array([at in channels for at in range(len(self._bundle.channels))])

    def _remember(self, state: Summary | None) -> None:
        if state:
            others = [
                one for one in self.memory.accepted if not np.array_equal(one.mean, state.mean)
            ]
            self.memory.accepted = (*others, state)[-_MOST_ACCEPTED:]

    def _is_accepted(self, moved: Sequence[Moved]) -> bool:
        return any(all(known.holds(one) for one in moved) for known in self.memory.accepted)


def _back_since(episode: Episode) -> int:
    """The reading from which all its channels have been back. An alarm dates that best."""
    return max(one.since if one.has_turned else one.back_since or 0 for one in episode.deviations)

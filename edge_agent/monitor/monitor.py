"""The Monitor: it passes readings to each watch, and the operator's answers to the incidents."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from edge_agent import clock
from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.base import Model
from edge_agent.errors import InputError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.limits import parse_limits
from edge_agent.monitor.change_watch import ChangeWatch
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.health import Health, Notice, is_missing
from edge_agent.monitor.history import History
from edge_agent.monitor.incident import RANK, Event, Incident, Moment, known_time
from edge_agent.monitor.limit_watch import LimitState, LimitWatch
from edge_agent.monitor.memory import Memory
from edge_agent.monitor.saved import Saved, pack, unpack
from edge_agent.monitor.sensor_faults import SensorFaults
from edge_agent.monitor.silence import UNKNOWN_SILENCE_S, SilenceState, SilenceWatch
from edge_agent.monitor.succession import carry_over
from edge_agent.monitor.trace import add_trace, wants_trace

_SHORTEST_HISTORY = 1024
_BLOCK = _SHORTEST_HISTORY  # The history must be able to take a whole block.


class Refit(NamedTuple):
    """A copy of a Monitor that has refitted, and the events that it gave."""

    monitor: Monitor
    events: list[Event]


class Successor(NamedTuple):
    """A Monitor with another bundle. If it is not `is_calm`, that bundle will soon alarm."""

    monitor: Monitor
    is_calm: bool


class Monitor:
    """Watches one stream with a bundle's detector, and keeps its incidents.

    With `recorded`, a long gap between the readings' times counts as silence, as no tick comes.
    `limits` add to those of the bundle.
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
    ) -> None:
        self.bundle = bundle
        self._events = EventBuilder(
            gateway, stream, bundle.detector, bundle.channels, bundle.checksum
        )
        self._own_silence_s, self._own_limits = silent_after_s, limits
        self._silent_after_s = silent_after_s or bundle.silent_after_s
        self._recorded = recorded
        capacity = max(_SHORTEST_HISTORY, bundle.model.relearn_size)
        history = History.empty(capacity, len(bundle.channels), first_index)
        memory = Memory(history, bundle.normal, first_index)
        self._changes = ChangeWatch(bundle, self._events, memory, bundle.model.start())
        self._health = Health(bundle.run_lengths)
        self._sensor_faults = SensorFaults()
        self._silence = SilenceWatch(self._events, bundle.pauses_s, SilenceState())
        all_limits = (*bundle.limits, *parse_limits(limits))
        self._limits = LimitWatch(all_limits, self._events, bundle.period_s)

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
            return self._changes.update(block, stamps, complete=True)
        events = []
        for start in range(0, len(block), _BLOCK):
            events += self._take(block[start : start + _BLOCK], stamps[start : start + _BLOCK])
        return events

    def tick(self, now_s: float, idle_s: float) -> list[Event]:
        """Tell the Monitor that it is `now_s`, and that nothing has arrived for `idle_s`."""
        limit_s, silence = self._silent_after_s, self._silence.state.incident
        if idle_s < (limit_s or clock.SHORTEST_SILENCE_S) or (
            silence and silence.severity != "info"
        ):
            return []
        history = self._changes.memory.history
        if limit_s is None:  # The recording had no times, so go by the stream's own pace.
            _, limit_s = clock.rhythm(history.since(0)[1])
        at = Moment(max(history.count - 1, 0), now_s)
        self._silence.state.last_time_s = known_time(history.time_of(at.reading))
        return self._silence.tick(at, idle_s, limit_s or UNKNOWN_SILENCE_S)

    @property
    def readings_until_refit(self) -> int | None:
        """While learning, the number of the coming reading at which `update` will refit."""
        memory = self._changes.memory
        return memory.relearning.refit_at - memory.history.count if memory.relearning else None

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

    def successor(self, bundle: Bundle) -> Successor:
        """A Monitor that goes on from here with another bundle of the same channels.

        It has this one's counters, limits, open incidents and answers, and this one stays as it is.
        """
        if bundle.channels != self.bundle.channels:
            raise InputError("the new bundle has other channels")
        heir = Monitor(
            bundle,
            gateway=self._events.gateway,
            stream=self._events.stream,
            silent_after_s=self._own_silence_s,
            recorded=self._recorded,
            limits=self._own_limits,
        )
        memory, faults, watches = deepcopy(
            (self._changes.memory, self._sensor_faults, self.hand_over())
        )
        memory.history = memory.history.resized(len(heir._changes.memory.history.times))
        same_kind = bundle.detector == self.bundle.detector
        heir._changes, is_calm = carry_over(memory, bundle, heir._events, same_kind)
        heir._sensor_faults = faults
        heir._health.inherit(self._health, [(one.fault, one.channel) for one in faults.open])
        heir.take_over(*watches)
        return Successor(heir, is_calm)

    def normal_model(self) -> Model:
        """The model with all that the stream has learned, but from before its open incidents."""
        changes = self._changes
        if changes.earlier and changes.memory.episodes.open:
            return changes.earlier
        return changes.detector.learned()

    def latest_readings(self, since: int = 0) -> tuple[Array, Array]:
        """The values and times from this index on, as far as it still has them."""
        return self._changes.memory.history.since(since)

    def answerable(self) -> list[Incident]:
        """The incidents of changes and of sensors that an answer can reach."""
        episodes, faults = self._changes.memory.episodes, self._sensor_faults
        return [one.incident for one in episodes.answerable] + [
            one.incident for one in faults.answerable
        ]

    def take_over(self, silence: SilenceState, limits: Sequence[LimitState]) -> None:
        """Go on with what was watched before this Monitor, such as while a stream had no bundle."""
        self._silence.state = silence
        all_limits = [state.limit for state in self._limits.states]
        self._limits = LimitWatch(all_limits, self._events, self.bundle.period_s, limits)

    def hand_over(self) -> tuple[SilenceState, tuple[LimitState, ...]]:
        """The states that `take_over` takes. They are shared, and so stay up to date."""
        return self._silence.state, self._limits.states

    def status(self) -> dict[str, Any]:
        memory, silence = self._changes.memory, self._silence.state.incident
        score = float(self._changes.detector.score)
        stuck = [one.channel for one in self._sensor_faults.open if one.fault == "stuck"]
        incidents = [
            *self._limits.incidents(),
            *self._changes.incidents(),
            *self._sensor_faults.incidents(self._events),
            *self._silence.incidents(),
        ]
        return {
            "state": "learning" if memory.relearning else "watching",
            "progress": memory.progress,
            "bundle": self.bundle.checksum,
            "score": round(score, 3) if math.isfinite(score) else 0.0,
            "readings": memory.history.count,
            "changes": memory.changes,
            "relearnings": memory.relearnings,
            "silent": silence is not None,
            "stuck": [name for at, name in enumerate(self.bundle.channels) if at in stuck],
            "incidents": sorted(
                incidents, key=lambda one: (-RANK[one["severity"]], one["since_index"])
            ),
        }

    def accept(self) -> None:
        """The state since the last change is normal too: moving to it or back is no news.

        For a stuck or silent sensor, it only puts the incident away.
        """
        incidents = [one.incident for one in self._sensor_faults.open]
        incidents += [self._silence.state.incident] if self._silence.state.incident else []
        if self._changes.memory.episodes.open or all(one.dismissed for one in incidents):
            self._changes.accept()
        self._dismiss_sensor_incidents()

    def restore(self) -> None:
        """Go back to the model from before the open incidents, or from before the last one."""
        self._changes.restore()

    def relearn(self) -> None:
        """Take the coming readings as normal."""
        self._changes.relearn()
        self._dismiss_sensor_incidents()

    def false_alarm(self, incident_id: str | None = None) -> None:
        """Close an incident, and take such events as normal. By default, the one last told."""
        episodes, faults, silence = (
            self._changes.memory.episodes,
            self._sensor_faults,
            self._silence,
        )
        answers: list[tuple[Incident, Callable[[], None]]] = [
            *((one.incident, partial(episodes.pardon, one)) for one in episodes.answerable),
            *(
                (one.incident, partial(faults.pardon, one, self._health))
                for one in faults.answerable
            ),
            *((one.incident, _refuse_to_pardon) for one in self._limits.states if one.incident),
            *([(silence.state.latest, silence.pardon)] if silence.state.latest else []),
        ]
        answers = [
            (incident, answer)
            for incident, answer in answers
            if incident.severity != "info" and incident_id in (None, incident.id)
        ]
        if not answers:
            named = "" if incident_id is None else f" with the id {incident_id[:40]!r}"
            raise InputError(f"there is no incident{named} to answer")
        # Answering twice must not reach back to an older incident, which may be a true one.
        _, answer = max(reversed(answers), key=lambda entry: entry[0].told_at)
        answer()

    def save(self) -> bytes:
        def unless_bundled(model: Model | None) -> Model | None:
            return None if model is self.bundle.model else model

        changes = self._changes
        return pack(
            Saved(
                self.bundle.checksum,
                changes.memory,
                self._health.state,
                self._sensor_faults,
                self._silence.state,
                self._limits.states,
                unless_bundled(changes.detector.model),
                changes.detector.state,
                unless_bundled(changes.earlier),
            )
        )

    @classmethod
    def resume(cls, bundle: Bundle, data: bytes, **options: Any) -> Self:
        """Go on from what `save` gave. Raises FormatError if it is damaged or another bundle's."""

        def model_from(encoded: Any) -> Model:
            return bundle.model if encoded is None else bundle.decode_model(encoded)

        saved = unpack(data, bundle)
        monitor, memory = cls(bundle, **options), saved.memory
        memory.history = memory.history.resized(len(monitor._changes.memory.history.times))
        detector = model_from(saved.model).start()
        detector.state = codec.decode_like(
            detector.state, saved.detector_state, len(bundle.channels)
        )
        earlier = model_from(saved.earlier_model) if memory.earlier_normal else None
        monitor._changes = ChangeWatch(bundle, monitor._events, memory, detector, earlier)
        monitor._health = Health(bundle.run_lengths, saved.health)
        monitor._sensor_faults = saved.sensor_faults
        monitor.take_over(saved.silence, saved.limits)
        return monitor

    def _dismiss_sensor_incidents(self) -> None:
        for fault in self._sensor_faults.open:
            fault.incident.dismissed = True
        self._silence.dismiss()

    def _is_ordinary(self, row: list[float], time_s: float) -> bool:
        """Whether one reading needs none of `_take`, whose array calls cost more than a test."""
        return (
            math.hypot(*row) <= LARGEST_READING
            and not (time_s < 0 or time_s > clock.LATEST_TIME_S or self._recorded)
            and not (
                self._limits.states or self._sensor_faults.open or self._silence.state.incident
            )
            and not any(map(row.__contains__, self.bundle.missing))
            and self._health.passes(row)
        )

    def _take(self, values: Array, times: Array) -> list[Event]:
        unusable = is_missing(values, self.bundle.missing)
        if unusable.any():
            values = np.where(unusable, np.nan, values)
        times = clock.usable(times)
        changes = self._changes
        first = changes.memory.history.count
        events = self._silence.end(Moment(first, float(times[0])))
        if self._recorded:
            events += self._silence.replay(first, times, self._silent_after_s or UNKNOWN_SILENCE_S)
        crossings = self._limits.update(first, values, times)
        changes.memory.changes += sum(event["event"] == "change" for event in crossings)
        events += crossings
        masked, notices = self._health.scan(values)
        if self.bundle.model.takes_missing:
            values = masked
        for event in filter(wants_trace, crossings):
            end = event["index"] - first + 1
            sides = zip(self.latest_readings(), (values[:end], times[:end]), strict=True)
            add_trace(event, self.bundle.channels, *map(np.concatenate, sides))
        # Whether a change accounts for a sensor's fault depends on the readings up to that fault.
        done, complete = 0, not unusable.any()
        for notice in notices:
            if done <= notice.offset:
                rows, done = slice(done, notice.offset + 1), notice.offset + 1
                events += changes.update(values[rows], times[rows], complete)
            events += self._on_notice(notice, first + notice.offset)
        if done < len(times):
            events += changes.update(values[done:], times[done:], complete)
        return sorted(events, key=partial(_order, first))

    def _on_notice(self, notice: Notice, index: int) -> list[Event]:
        at = self._changes.moment_of(index)
        if notice.ended:
            return self._sensor_faults.end(notice, at, self._events)
        onset = self._changes.moment_of(max(index - notice.length + (notice.fault == "silent"), 0))
        is_explained = self._changes.ledger.accounts_for(notice.channel, at)
        return [self._sensor_faults.begin(notice, at, onset, is_explained, self._events)]


def _order(first: int, event: Event) -> tuple[int, bool]:
    """A silence names the reading before it, and so comes after all else of that reading."""
    is_silence = event["event"] == "silent" and not event["channels"]
    return event["index"], is_silence and event["index"] >= first


def _refuse_to_pardon() -> None:
    raise InputError("that incident is a limit of yours, which no answer moves: change the limit")

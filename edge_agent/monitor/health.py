"""Notices a channel that freezes on one value or stops reporting, whatever the detector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, run_lengths
from edge_agent.formats.bundle import ENDLESS_RUN, Bundle, RunLengths
from edge_agent.monitor import wording
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.history import History
from edge_agent.monitor.incident import Event, Incident, Moment, State, Topic, rounded
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.policy import CLEAR_READINGS, REPEAT_S, Incidents, is_grouped
from edge_agent.monitor.watch import Description, Transition
from edge_agent.resolution import is_interpolated
from edge_agent.stored import shaped

FAULTS: tuple[Topic, Topic] = "stuck", "silent"

SHORTEST_LIMIT = 30
LIMIT_OVER_LONGEST = 8  # From half that on, repeats are hidden from the detector.


def is_missing(values: Array, sentinels: Sequence[float]) -> Array:
    """Where a value is no reading: NaN, beyond any sensor's range, or a sentinel."""
    missing = ~(np.abs(values) <= LARGEST_READING)
    for sentinel in sentinels:
        missing |= values == sentinel
    return missing


def measure_run_lengths(values: Array) -> RunLengths:
    """The run lengths of a recording of (readings, channels)."""
    repeats, absences, rest = [], [], []
    for column in values.T:
        missing = np.isnan(column)
        absences.append(run_lengths(missing, ~missing).max())
        column = column[~missing]
        same = np.r_[False, column[1:] == column[:-1]]
        runs = run_lengths(same, ~same)
        favourite = column[runs.argmax()]
        rests = favourite in (column.min(), column.max()) and runs.max() >= SHORTEST_LIMIT
        rest.append(favourite if rests or same[1:].all() else np.nan)
        # A flag may stay true, or false, for ever.
        others = runs[(column != rest[-1]) & ~np.isin(column, (0, 1)).all()]
        # A historian draws a flat line between two equal values, however far apart they are.
        repeats.append(others.max() if len(others) and not is_interpolated(column) else ENDLESS_RUN)
    return RunLengths(np.array(repeats, np.int64), np.array(absences, np.int64), np.array(rest))


@dataclass
class HealthState:
    """`runs` and `is_faulty` have a row for each of `FAULTS`."""

    last: Array = shaped("last", "channels", gaps=True)
    runs: Array = shaped("runs", "2, channels", dtype=np.int64, low=0, high=2**53)
    is_faulty: Array = shaped("is_faulty", "2, channels", dtype=bool)

    @classmethod
    def empty(cls, channels: int) -> Self:
        runs = np.zeros((2, channels), np.int64)
        return cls(np.full(channels, np.nan), runs, runs != 0)


class HealthWatch:
    """`context` marks the channels whose faults wake nobody."""

    def __init__(
        self,
        bundle: Bundle,
        context: Array,
        state: HealthState,
        events: EventBuilder,
        incidents: Incidents,
        history: History,
    ) -> None:
        self.state = state
        self._bundle, self._context = bundle, context
        self._events, self._incidents, self._history = events, incidents, history
        self._is_calm = False  # No run of either kind is open.
        self._values: dict[str, float] = {}  # Where each stuck channel is.
        self.read_labels()

    def passes(self, row: list[float]) -> bool:
        """Take one complete reading that repeats no value. If False, it is left for `scan`."""
        if not self._is_calm or any(map(float.__eq__, row, self.state.last.tolist())):
            return False
        self.state.last[:] = row
        return True

    def scan(self, first: int, values: Array, times: Array) -> tuple[Array, list[Transition]]:
        """Take (readings, channels). Gives them back with suspiciously long repeats masked."""
        state, missing = self.state, np.isnan(values)
        held = np.vstack([state.last, values])
        if missing.any():
            rows = np.where(np.isnan(held), 0, np.arange(len(held))[:, None])
            held = np.take_along_axis(held, np.maximum.accumulate(rows, axis=0), axis=0)
        same, state.last = held[1:] == held[:-1], held[-1].copy()
        if self._is_calm and not same.any() and not missing.any():
            return values, []
        repeats = run_lengths(~missing & same, ~missing & ~same, state.runs[0])
        repeats *= held[1:] != self._bundle.run_lengths.rest
        runs = np.stack([repeats, run_lengths(missing, ~missing, state.runs[1])], axis=1)
        # A fault lasts as long as its run, even if an answer has raised the limit meanwhile.
        is_faulty = (runs >= self._limits) | (state.is_faulty & np.logical_and.accumulate(runs > 0))
        turns = is_faulty != np.concatenate([state.is_faulty[None], is_faulty[:-1]])
        signals = []
        for row, fault, channel in np.argwhere(turns).tolist():
            at, name = Moment(first + row, float(times[row])), self._bundle.channels[channel]
            report = partial(self._end, FAULTS[fault], name, at)
            if is_faulty[row, fault, channel]:
                length, value = int(runs[row, fault, channel]), float(held[row + 1, channel])
                report = partial(self._begin, FAULTS[fault], channel, at, length, value)
            signals.append(Transition(row + 1, at, FAULTS[fault], report))
        state.runs, state.is_faulty = runs[-1].copy(), is_faulty[-1].copy()
        self._is_calm = not state.runs.any()
        doubtful = repeats > self._longest[0] * LIMIT_OVER_LONGEST // 2 + 2
        return np.where(doubtful, np.nan, values) if doubtful.any() else values, signals

    def channels(self, incident: Incident) -> list[dict[str, Any]]:
        value = self.state.last[self._bundle.channels.index(incident.subject)]
        present = rounded(value) if incident.topic == "stuck" and value == value else None
        return [{"name": incident.subject, "kind": incident.topic, "present": present}]

    def describe(self, incident: Incident, at: Moment) -> Description:
        name, fault = incident.subject, incident.topic
        if incident.state is State.CLEARED:
            return Description(wording.sensor_back(fault, name), [{"name": name, "kind": fault}])
        value = self._values.get(name, self.state.last[self._bundle.channels.index(name)])
        return _describe(fault, name, at.reading - incident.since.reading, float(value))

    def answer(self, verb: Author, label: Label, now: Moment) -> None:
        incident = self._incidents.put_away(label, verb)
        if incident and incident.state is State.ACTIVE:
            label.readings = max(label.readings or 0, now.reading - incident.since.reading)
        self.read_labels()

    def read_labels(self) -> None:
        recorded, names = self._bundle.run_lengths, self._bundle.channels
        self._longest = np.array([recorded.repeats, recorded.absences])
        self._longest[0, self._context] = ENDLESS_RUN
        for row, fault in enumerate(FAULTS):
            for label in self._incidents.labels.normal(fault):
                at, length = names.index(label.subject), min(label.readings or 0, ENDLESS_RUN)
                self._longest[row, at] = max(
                    self._longest[row, at], 2 * length // LIMIT_OVER_LONGEST + 1
                )
        self._limits = np.maximum(SHORTEST_LIMIT, LIMIT_OVER_LONGEST * self._longest)

    def _begin(
        self, fault: Topic, channel: int, at: Moment, length: int, value: float
    ) -> list[Event]:
        name, incidents = self._bundle.channels[channel], self._incidents
        self._values[name] = value if fault == "stuck" else self._values.get(name, value)
        index = max(at.reading - length + (fault == "silent"), 0)
        onset = self._history.moment_of(index, self._bundle.period_s)
        is_explained = any(self._explains(one, fault, name, onset, at) for one in incidents.open)
        event = self._events.event(
            fault, at, onset, _describe(fault, name, length, value), "warning"
        )
        if self._context[channel]:
            event["severity"] = "info"
        incidents.report(event, fault, name, onset, at)
        if is_explained and (incident := incidents.find(fault, name)):
            incident.is_owed = False
        # The state still shows it as a fault in its own right, as it may outlast what explains it.
        return [event | {"severity": "info"} if is_explained else event]

    def _explains(
        self, incident: Incident, fault: Topic, name: str, onset: Moment, at: Moment
    ) -> bool:
        """Channels that fail together have one cause, and one that has changed may come to rest."""
        label = self._incidents.labels.find(incident.id)
        if label is None or incident.is_answered or incident.state is not State.ACTIVE:
            return False
        if incident.topic == "change":
            is_spreading = len(label.channels) > 1 and is_grouped(incident.notified, at)
            is_fresh = incident.notified.seconds_until(at) <= REPEAT_S
            may_rest = fault == "stuck" and (is_fresh or incident.severity == "critical")
            return (may_rest and name in label.channels) or is_spreading
        is_together = abs(incident.since.reading - onset.reading) <= CLEAR_READINGS
        return incident.topic in FAULTS and is_together

    def _end(self, fault: Topic, name: str, at: Moment) -> list[Event]:
        self._incidents.report_end(fault, name, at)
        return []


def _describe(fault: Topic, name: str, length: int, value: float) -> Description:
    entry: dict[str, Any] = {"name": name, "kind": fault}
    if fault == "stuck":
        entry |= {"before": rounded(value), "after": rounded(value)}
    return Description(wording.sensor_fault(fault, name, length, value), [entry])

"""Runs the detector, and keeps its healthy reference apart from its working copy.

After an alarm the detector relearns, so that it sees further changes. What it learns is a working
copy, which is dropped when the channels are back and becomes the reference only if it is adopted.
A detector that `carries_on` does that channel by channel. Any other is replaced as a whole.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from edge_agent import clock
from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.detectors.base import Alarm, Model
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.detectors.recovery import Comparison
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import gross
from edge_agent.monitor.deviations import Deviation
from edge_agent.monitor.history import History
from edge_agent.stored import bounded, shaped, stored

# A refit comes at least this many readings after its alarm, so a caller can see it coming.
RELEARN_NOTICE = 64


@dataclass(frozen=True)
class CompleteReadings:
    """Complete readings from before the index `until`, where the history never holds enough."""

    values: Array = shaped(
        "values", "gathered, channels", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )
    times: Array = shaped("times", "gathered", low=-1e12, high=1e12, gaps=True)
    until: int = bounded("until", 0, 2**53)


@dataclass
class Relearning:
    """It takes effect once the stream has `refit_at` readings.

    `alert_id` is the `change` that began it, if there was one. `ordered` are the channels that the
    operator wants learned anew, and nothing is tested meanwhile.
    """

    onset: int = bounded("onset", 0, 2**53)
    refit_at: int = bounded("refit_at", 0, 2**53)
    alert_id: str | None = stored("alert_id", default=None)
    incident_id: str | None = stored("incident_id", default=None)
    ordered: tuple[int, ...] = bounded("ordered", 0, 2**16, default=())
    gathered: CompleteReadings | None = stored("gathered", default=None)


@dataclass
class LearnerState:
    """`working` sums up the readings that the model in use has learned, from `since` on."""

    reference: Summary = stored("reference")
    working: Summary = stored("working")
    since: int = bounded("since", 0, 2**53)
    relearning: Relearning | None = stored("relearning", default=None)
    relearnings: int = bounded("relearnings", 0, 2**53, default=0)


class Learner:
    def __init__(self, bundle: Bundle, model: Model, history: History) -> None:
        self.state = LearnerState(bundle.normal, bundle.normal, history.count)
        self.reference, self.detector = model, model.start()
        self._bundle, self._history = bundle, history
        self._zone = clock.zone(bundle.timezone if model.takes_time else "UTC")

    @property
    def is_paused(self) -> bool:
        """Whether the detector has stopped testing, to relearn after an alarm."""
        relearning = self.state.relearning
        return bool(relearning and not relearning.ordered and not self.reference.carries_on)

    def test(self, values: Array, times: Array, is_complete: bool) -> Alarm | None:
        relearning, model = self.state.relearning, self.reference
        if relearning and (relearning.ordered or not model.carries_on):
            return None
        times = self.on_wall_clock(times)
        if (is_complete or model.takes_missing) and not model.needs_time:
            return self.detector.update(values, times)
        rows = self._usable_rows(values, times)
        alarm = self.detector.update(values[rows], times[rows]) if len(rows) else None
        return replace(alarm, offset=int(rows[alarm.offset])) if alarm else None

    def due_after_s(self) -> float:
        """How long after the last reading the detector will alarm, if no other comes."""
        relearning, last_s = self.state.relearning, self._history.last_time_s
        if (relearning and relearning.ordered) or not self._history.held or math.isnan(last_s):
            return math.inf
        wait_s = self.detector.due_s() - self.on_wall_clock(np.array([last_s])).item()
        return float(max(wait_s, self.detector.late_after_s))

    def expire(self) -> Alarm:
        return self.detector.expire(self.detector.due_s())

    def explain(self, alarm: Alarm) -> tuple[Finding, int]:
        """The finding, and the index of its onset."""
        earliest = 0 if self.reference.carries_on else self.state.since
        if self.is_paused:
            return gross.explain(self.state.reference, self._history, alarm)
        values, times, indices = self.usable_since(earliest)
        finding = self.detector.explain(values, times, self.state.working, alarm)
        beyond = max(finding.onset + 1 - len(indices), 0)
        return finding, max(int(indices[beyond - 1 - finding.onset]) - beyond, earliest)

    def compare(self, moved: Moved, since: int) -> Comparison | None:
        values, times, _ = self.usable_since(since)
        return (
            self.detector.compare(moved, values, times, self._bundle.normal) if len(times) else None
        )

    def measure(self, deviation: Deviation) -> Comparison | None:
        found = self.compare(deviation.moved, deviation.since)
        if found and found.is_back is not None:
            deviation.measure(found.normal, found.present)
            latest, _ = self._history.since(self._history.count - 3)
            deviation.note_reading(median_of(latest[:, deviation.moved.channel]))
        return found

    def passes(self, since: int) -> bool:
        """Whether the reference, started afresh, raises no alarm on the readings from there on."""
        values, times, _ = self.usable_since(since)
        return len(times) > 0 and self.reference.start().update(values, times) is None

    def begin(self, channels: Array, onset: int, finding: Finding | None = None) -> Relearning:
        """Relearn these channels, with any that are still waiting, from this reading on."""
        state, now = self.state, self._history.count
        self.detector.hold(channels, finding)
        earlier = state.relearning or Relearning(onset, now)
        state.since = onset = max(onset, earlier.onset)
        refit_at = max(onset + self.reference.relearn_size, now + RELEARN_NOTICE)
        state.relearning = replace(earlier, onset=onset, refit_at=refit_at, gathered=None)
        return state.relearning

    def refit(self, relearning: Relearning) -> int:
        """How many readings it learned from, or 0 if too many had gaps and it must wait."""
        state, size, gathered = self.state, self.reference.relearn_size, relearning.gathered
        values, times, _ = self.usable_since(gathered.until if gathered else relearning.onset)
        if gathered:
            values, times = np.vstack([gathered.values, values]), np.r_[gathered.times, times]
        enough = size if len(self._history.times) > 2 * size else size // 2
        if len(times) < enough:
            relearning.gathered = CompleteReadings(values, times, self._history.count)
            relearning.refit_at += max(enough - len(times), RELEARN_NOTICE)
            return 0
        values, times = values[-size:], times[-size:]
        seed = (self._bundle.origin.seed + state.relearnings + 1) % 2**32
        self.detector = self.detector.relearn(values, times, seed)
        self.detector.rebase(self.mask(relearning.ordered), values)
        state.working = Summary.of(values)
        state.relearning, state.relearnings = None, state.relearnings + 1
        return len(times)

    def adopt(self, faulty: Array) -> None:
        """The working copy becomes the reference, but for the `faulty` channels."""
        self.detector.release(~faulty, adopt=True)
        if not faulty.any():
            self.reference, self.state.reference = self.detector.model, self.state.working

    def release(self, channels: Array, faulty: Array, since: int) -> None:
        """These channels go back to the reference. Others may still be `faulty`."""
        self.detector.release(channels & ~faulty)
        if not faulty.any():
            self.state.working, self.state.since = self.state.reference, since
            self.detector = self.detector if self.reference.carries_on else self.reference.start()

    def usable_since(self, index: int) -> tuple[Array, Array, Array]:
        """Values, local times and indices of the kept readings that the detector can take."""
        values, times = self._history.since(index)
        rows, first = self._usable_rows(values, times), self._history.count - len(times)
        if len(rows) < len(times):
            values, times = values[rows], times[rows]
        return values, self.on_wall_clock(times), first + rows

    def _usable_rows(self, values: Array, times: Array) -> Array:
        is_skipped = np.isnan(times) & self.reference.needs_time
        if not self.reference.takes_missing:
            is_skipped |= np.isnan(values).any(axis=1)
        return np.flatnonzero(~is_skipped)

    def on_wall_clock(self, times: Array) -> Array:
        return clock.on_wall_clock(times, self._zone)

    def mask(self, channels: Iterable[int]) -> Array:
        marked = np.zeros(len(self._bundle.channels), bool)
        marked[list(channels)] = True
        return marked

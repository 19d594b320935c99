"""A paper's test behind a whitening filter, with its findings in the sensor's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.base import Alarm, Detector, Model, Training
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.detectors.prewhitening.filter import Filter, FilterState, gate_for
from edge_agent.detectors.recovery import STILL_OFF, Comparison, compare_series
from edge_agent.stored import stored

RECENT = 3  # Readings whose median is the level of a channel that wanders.


@dataclass(frozen=True)
class Prewhitened(Model):
    """`innovations` sums up those that `test`, a paper's model, was fitted to."""

    takes_time: ClassVar[bool] = True

    filter: Filter = stored("filter")
    innovations: Summary = stored("innovations")
    test: Any = stored("test")

    def start(self) -> PrewhitenedDetector:
        return PrewhitenedDetector(self)

    @property
    def relearn_size(self) -> int:
        return self.test.relearn_size

    @property
    def needs_time(self) -> bool:
        return bool(self.filter.daily.size)

    def gross_limits(self) -> Array:
        return self.filter.at_any_hour(self.filter.bounds)

    def describe(self) -> dict[str, Any]:
        return self.test.describe() | {
            "prewhitened": True,
            "daily_cycle": self.filter.daily.any(axis=1).tolist(),
            "ar_coefficient": self.filter.coefficient.tolist(),
            "gate": self.filter.gate.tolist(),
        }

    def in_full(self) -> dict[str, Any]:
        return self.test.in_full()


class PrewhitenedDetector(Detector):
    model: Prewhitened

    def __init__(self, model: Prewhitened) -> None:
        self.model, self._test = model, model.test.start()
        self._filtered = FilterState.empty(len(model.filter.centre))

    @property
    def state(self) -> tuple[FilterState, Any]:
        return self._filtered, self._test.state

    @state.setter
    def state(self, states: tuple[FilterState, Any]) -> None:
        self._filtered, self._test.state = states

    @property
    def score(self) -> float:  # type: ignore[override]
        return self._test.score

    def update(self, values: Array, times: Array) -> Alarm | None:
        whitening = self.model.filter
        residuals = whitening.residuals(values, times)
        innovations, after = whitening.innovations(residuals, times, self._filtered)
        alarm = self._test.update(innovations, times)
        if alarm and (taken := alarm.offset + 1) < len(times):
            _, after = whitening.innovations(residuals[:taken], times[:taken], self._filtered)
        self._filtered = after
        # A region of innovations would mean nothing to a person.
        return alarm and replace(alarm, region=None)

    def relearn(self, values: Array, times: Array, seed: int) -> Detector:
        """The test stays if only levels have moved, as the recording knew the innovations best."""
        model, old = self.model, self.model.filter
        # The first of them may hold the step itself, which would widen the gate to its size.
        kept = max(len(times) * 4 // 5, model.test.settings.fewest_readings)
        values, times = values[-kept:], times[-kept:]
        moved = replace(old, centre=old.centre + old.residuals(values, times).mean(axis=0))
        # Rounded as later ones will be, since any move of a constant channel is an alarm.
        residuals = moved.residuals(values, times)
        seen = np.vstack([old.ends, residuals])
        moved = replace(moved, ends=np.array([seen.min(axis=0), seen.max(axis=0)]))
        innovations = moved.ungated(residuals, times)
        if model.test.start().update(innovations, times) is None:
            return replace(model, filter=moved).start()
        moved = replace(moved, gate=gate_for(innovations))
        test = model.test.refit(Training(innovations, times, seed))
        return Prewhitened(moved, Summary.of(innovations), test).start()

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        # Real noise differs between night and day, which over many readings outweighs any fault.
        whitening, kept = self.model.filter, self.model.relearn_size
        residuals, times = whitening.residuals(values, times)[-kept:], times[-kept:]
        if (rejected := self._filtered.rejected).any():  # The gate says which stepped, and when.
            stepped = np.argsort(-rejected, kind="stable")[: np.count_nonzero(rejected)].tolist()
            finding = Finding(int(rejected.max()) - 1, tuple(map(Moved, stepped)), clear=True)
        else:
            innovations, _ = whitening.innovations(residuals, times)
            finding = self._test.explain(innovations, times, self.model.innovations, alarm)
        onset = max(len(times) - 1 - finding.onset, 0)
        moved = (self._in_units(one, residuals, times, onset) for one in finding.moved)
        return replace(finding, moved=tuple(moved))

    def _in_units(self, moved: Moved, residuals: Array, times: Array, onset: int) -> Moved:
        """A spread or a relation is that of the innovations, which have the sensor's units too."""
        whitening, channel = self.model.filter, moved.channel
        if moved.kind in ("spread", "relation"):
            now = Summary.of(whitening.ungated(residuals, times)[onset:])
            return replace(moved, after=now.value(moved.kind, channel, moved.partner))
        column = residuals[:, channel]
        sides = np.array([0.0, column[onset:].mean()])
        if whitening.wanders[channel]:
            before = median_of(column[: max(onset, 1)][-RECENT:])
            sides[:] = (
                np.clip(before, *whitening.ends[:, channel]),
                median_of(column[onset:][-RECENT:]),
            )
        expected = float(whitening.cycle(times[-1:])[0, channel])
        before, after = (sides + whitening.centre[channel] + expected).tolist()
        return replace(moved, before=before, after=after, expected=expected)

    def compare(
        self, moved: Moved, values: Array, times: Array, recorded: Summary
    ) -> Comparison | None:
        whitening, channel = self.model.filter, moved.channel
        if moved.kind == "shape":
            return super().compare(moved, values, times, recorded)
        if moved.kind != "level":
            innovations = whitening.ungated(whitening.residuals(values, times), times)
            found = compare_series(moved, innovations[:, list(moved.channels)])
            # Real noise comes and goes, and need not return to its mean. The test decides.
            return found and found._replace(is_tolerable=True)
        shift = whitening.cycle(times)[:, channel] - moved.expected
        series = (values[:, channel] - shift)[:, None]
        found = compare_series(moved, series, float(np.ptp(whitening.ends[:, channel])) / 2)
        # It may have left from a level that was not healthy, such as that at which it had stuck.
        is_as_recorded = abs(series.mean() - moved.expected - recorded.mean[channel]) <= (
            STILL_OFF * series.std()
        )
        now, is_tolerable = float(shift[-1]), bool(whitening.wanders[channel] or is_as_recorded)
        return found and Comparison(
            found.normal + now, found.present + now, found.is_back, is_tolerable
        )

    def normal_range(self, recorded: Summary) -> Array:
        """The working copy has moved its centre, so the ends are taken about the reference's."""
        whitening = self.model.filter
        return whitening.at_any_hour(whitening.ends) - whitening.centre + recorded.mean

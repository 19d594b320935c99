"""The contrast tests as a `Family`: their fit, and their working copy during an incident."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import SLOTS, STEP_RESPONSE
from edge_agent.detectors.auto.contrasts.explanation.alarms import explain_alarm, explain_as_step
from edge_agent.detectors.auto.contrasts.explanation.comparison import compare
from edge_agent.detectors.auto.contrasts.fit.parameters import fit_parameters
from edge_agent.detectors.auto.contrasts.fit.screening import without_drift
from edge_agent.detectors.auto.contrasts.layout import GROUP_NAMES
from edge_agent.detectors.auto.contrasts.parameters import Drift, Parameters
from edge_agent.detectors.auto.contrasts.scan import ContrastAlarm, ContrastScan
from edge_agent.detectors.auto.contrasts.state import IN_USE, REFERENCE, WAITING, WORKING
from edge_agent.detectors.auto.contrasts.tracker import Tracker
from edge_agent.detectors.auto.family import Family, Test
from edge_agent.detectors.base import Training
from edge_agent.detectors.explain import Finding, Moved
from edge_agent.detectors.recovery import Comparison


@dataclass(frozen=True)
class ContrastFamily(Parameters, Family):
    share: ClassVar[float] = 1.0

    @classmethod
    def fit(cls, values: Array, training: Training, false_alarms: float) -> list[Self]:
        return [fit_parameters(cls, values, training, false_alarms)]

    def start(self) -> ContrastTest:
        return ContrastTest(self)

    def describe(self, facts: dict[str, Any]) -> None:
        baseline, predictor, layout = self.baseline, self.features.predictor, self.features.layout
        noise = baseline.noise.max(axis=1) * predictor.noise_gain
        steps = self.thresholds_for(self.moments)[: layout.channels] / STEP_RESPONSE
        channels = range(layout.channels)
        facts.update(
            regimes=baseline.centres.shape[1],
            pairs_watched=len(layout.pairs),
            noise=noise.tolist(),
            wanders=predictor.wanders.tolist(),
            bursty=predictor.bursty.tolist(),
            daily_cycle=baseline.daily.any(axis=1).tolist(),
            weekly_cycle=baseline.weekly.any(axis=1).tolist(),
            has_regimes=baseline.switching.tolist(),
            follows=[list(self.load.drivers_of(at)) for at in channels],
            follows_mainly=[list(self.load.main_drivers_of(at)) for at in channels],
            follows_by=[self.load.form_of(at) for at in channels],
            switches=[None] * layout.channels,
            work_cycle_part=[None] * layout.channels,
            excursions=[[] for _ in channels],
            smallest_step=(steps.min(axis=1) * noise).tolist(),
            smallest_step_readings=(2 * SLOTS[steps.argmin(axis=1)] + c.TICK).tolist(),
        )

    def thresholds(self) -> dict[str, Any]:
        """A row for each column of `Layout`. A test that is not made has NaN."""
        layout = self.features.layout
        tests = {"contrasts": self.thresholds_for(self.moments), "drift": self.drift.threshold}
        made = {key: np.where(one < c.OFF / 2, one, np.nan) for key, one in tests.items()}
        statistics = [GROUP_NAMES[group] for group in layout.groups]
        return {"statistics": statistics, "channels": layout.owners, "spans": SLOTS, **made}

    def derived_arrays(self) -> dict[str, Any]:
        surfaces = map(self.load.surface_of, range(self.features.layout.channels))
        return {"kernel_ridge": [one and one.in_full() for one in surfaces]}

    def without_drift(self, values: Array, times: Array) -> Array:
        return without_drift(self, values, times)


class ContrastTest(ContrastScan, Test):
    """The working copy of a channel is an offset, a noise and an anchor."""

    family: ContrastFamily

    def explain(self, evidence: ContrastAlarm, values: Array, times: Array) -> Finding:
        return explain_alarm(self, evidence, values, times)

    def refine(self, finding: Finding, values: Array, times: Array) -> Finding:
        return explain_as_step(self, finding, values, times)

    def compare(self, moved: Moved, values: Array, times: Array) -> Comparison | None:
        if moved.is_edge or moved.kind in ("run", "pause", "cycle"):
            return None
        return compare(self.family, self.state.noise_gain[REFERENCE], moved, values, times)

    def hold(self, channels: Array, finding: Finding | None) -> None:
        state = self.state
        state.held |= channels
        if finding and finding.moved[0].kind in ("run", "pause"):
            return self.refresh()
        affected = self.family.load.with_followers(channels)
        state.changed_at[affected] = state.readings - (finding.onset + 1 if finding else 0)
        state.settling |= affected
        self._restart(affected)

    def relearn(self, values: Array, times: Array) -> None:
        state, family, moved = self.state, self.family, self.state.settling
        if not moved.any():
            return
        # The first readings may belong to the way there, and those of an open tick come again.
        whole = len(times) - state.waiting_count
        settled = slice(whole - max(whole * 3 // 4 // c.TICK, 1) * c.TICK, whole)
        values, times = values[:, settled], times[settled]
        offset = family.baseline.offset_of(family.load.removed(values), times)
        state.offset[WORKING, moved] = offset[moved]
        self.refresh()
        residuals, _ = self.model.residuals(values, times)
        state.noise_gain[WORKING, moved] = self.model.features.predictor.gain_of(residuals)[moved]
        state.settling = np.zeros_like(moved)
        self.refresh()
        features = self.model.features
        self._restart(moved, like=Tracker.empty(features.layout).advance(residuals, features)[0])
        # Those that were adopted meanwhile are on no working copy.
        self._copy(WORKING, REFERENCE, moved & ~family.load.with_followers(state.held))

    def release(self, channels: Array, adopt: bool) -> None:
        state, load = self.state, self.family.load
        were_held = load.with_followers(state.held)
        state.held &= ~channels
        freed = were_held & ~load.with_followers(state.held)
        if adopt:
            return self._copy(WORKING, REFERENCE, freed)
        state.settling &= ~freed
        state.changed_at[freed] = state.readings
        self._restart(freed)
        self._copy(REFERENCE, WORKING, freed)

    def ignore_steps(self, sizes: Array) -> None:
        self.state.least_step = sizes * self.family.features.predictor.wanders
        self.refresh()

    def reference(self) -> ContrastFamily:
        state, family = self.state, self.family
        # A level that an answer has moved says nothing about drift from the recorded one.
        has_moved = family.features.layout.columns_of(state.offset[REFERENCE] != 0)
        anchor = np.where(has_moved, np.nan, state.anchor[REFERENCE])
        drift = Drift(anchor, family.drift.threshold)
        return replace(family, moments=state.moments[IN_USE].copy(), drift=drift)

    def _copy(self, source: int, target: int, channels: Array) -> None:
        state, family = self.state, self.family
        columns_of = family.features.layout.columns_of
        columns = columns_of(channels) & ~columns_of(family.load.with_followers(state.held))
        state.offset[target, channels] = state.offset[source, channels]
        state.noise_gain[target, channels] = state.noise_gain[source, channels]
        state.anchor[target, columns] = state.anchor[source, columns]
        self.refresh()

    def _restart(self, channels: Array, like: Tracker | None = None) -> None:
        """Forget these channels' averages, working anchors and waiting moments."""
        state, layout = self.state, self.family.features.layout
        state.moments[WAITING:, :, layout.columns_of(channels)] = 0
        state.anchor[WORKING, layout.columns_of(channels)] = np.nan
        state.tracker = state.tracker.restarted(channels, layout, like)
        self.refresh()

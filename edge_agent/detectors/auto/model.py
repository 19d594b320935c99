"""`auto` as a `Model`: it puts the steps of fitting together, and describes the result."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.detector import AutoDetector
from edge_agent.detectors.auto.expectation.baseline import Baseline
from edge_agent.detectors.auto.expectation.load import Load
from edge_agent.detectors.auto.families.duty import Switch
from edge_agent.detectors.auto.families.ewma import SLOTS, STEP_RESPONSE
from edge_agent.detectors.auto.families.gaps import pauses, usual_limits, usual_period
from edge_agent.detectors.auto.families.layout import GROUP_NAMES
from edge_agent.detectors.auto.families.ranges import NONE
from edge_agent.detectors.auto.fit.advice import advise
from edge_agent.detectors.auto.fit.allocation import allocate
from edge_agent.detectors.auto.fit.baseline import fit_baseline
from edge_agent.detectors.auto.fit.contrasts import measure_contrasts, measure_marginals
from edge_agent.detectors.auto.fit.drift import fit_drift
from edge_agent.detectors.auto.fit.duty import fit_switches
from edge_agent.detectors.auto.fit.features import fit_features
from edge_agent.detectors.auto.fit.load import fit_load
from edge_agent.detectors.auto.fit.ranges import fit_range, strictness
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.robust import deviations
from edge_agent.detectors.base import Training
from edge_agent.errors import InputError


@dataclass(frozen=True)
class Auto(Parameters):
    @classmethod
    def fit(cls, training: Training) -> Self:
        if training.settings:
            raise InputError(
                f"auto has no setting {next(iter(training.settings))!r}: its one knob is "
                "--false-alarms, and --set is for the papers' detectors"
            )
        values, times = np.ascontiguousarray(training.values.T), training.times
        rate, period_s = training.false_alarms or c.DEFAULT_RATE, usual_period(times)
        load, baseline, residuals = _fit_expectation(values, times)
        training.progress(0.3)
        features = fit_features(residuals[:, -c.LONGEST_SAMPLE :])
        lengths, _ = pauses(residuals, times, period_s, np.nan, np.zeros(len(values)))
        longest_pause = usual_limits(lengths, len(values))
        gaps = (lengths > longest_pause[:, None]) & features.predictor.wanders[:, None]
        moments, blocks = measure_contrasts(
            residuals, gaps, features, lambda share: training.progress(0.3 + 0.7 * share)
        )
        marginals = measure_marginals(
            load.removed(values),
            residuals,
            baseline,
            features.predictor,
            strictness(rate, period_s),
        )
        switches = fit_switches(values, times, rate * c.DUTY_SHARE)
        share = 1 - c.RANGE_SHARE - c.DUTY_SHARE * bool(switches)
        allocation = allocate(rate * share, features, marginals, moments)
        # A drift matters from one deviation of the channel, or from two steps of a coarse one.
        tipping = np.maximum(2 * marginals.quantum * marginals.coarseness, 1)
        smallest = np.maximum(np.maximum(deviations(residuals), tipping), marginals.smallest_step)
        drift = fit_drift(blocks, smallest, features, allocation.floor.min(axis=1) < c.OFF / 2)
        ranges = fit_range(values, times, period_s, rate)
        model = cls(
            load,
            baseline,
            features,
            allocation,
            moments,
            drift,
            ranges,
            switches,
            longest_pause,
            period_s,
        )
        for advice in advise(model, times):
            training.warn(advice)
        return model

    def start(self) -> AutoDetector:
        return AutoDetector(self)

    @property
    def relearn_size(self) -> int:
        return c.RELEARN_SIZE

    def describe(self) -> dict[str, Any]:
        """A list has an entry for each channel, and `follows` holds the numbers of its drivers."""
        baseline, predictor, layout = self.baseline, self.features.predictor, self.features.layout
        noise = baseline.noise.max(axis=1) * predictor.noise_gain
        steps = self.thresholds_for(self.moments)[: layout.channels] / STEP_RESPONSE
        switches = {switch.channel: _describe_switch(switch) for switch in self.switches}
        ends, thresholds = self.range.ends, self.range.thresholds(self.range.ends, self.range.days)
        return {
            "regimes": baseline.centres.shape[1],
            "pairs_watched": len(layout.pairs),
            "noise": noise.tolist(),
            "wanders": predictor.wanders.tolist(),
            "bursty": predictor.bursty.tolist(),
            "daily_cycle": baseline.daily.any(axis=1).tolist(),
            "weekly_cycle": baseline.weekly.any(axis=1).tolist(),
            "has_regimes": baseline.switching.tolist(),
            "follows": [list(self.load.drivers_of(at)) for at in range(layout.channels)],
            "follows_mainly": [
                list(self.load.main_drivers_of(at)) for at in range(layout.channels)
            ],
            "switches": [switches.get(at) for at in range(layout.channels)],
            "normal_range": [_interval(sides) for sides in ends.T],
            "alarm_outside": [_interval(sides) for sides in thresholds.T],
            "smallest_step": (steps.min(axis=1) * noise).tolist(),
            "smallest_step_readings": (2 * SLOTS[steps.argmin(axis=1)] + c.TICK).tolist(),
        }

    def in_full(self) -> dict[str, Any]:
        """A row for each column of `Layout`. A test that is not made has NaN."""
        layout = self.features.layout
        tests = {"contrasts": self.thresholds_for(self.moments), "drift": self.drift.threshold}
        thresholds = {key: np.where(one < c.OFF / 2, one, np.nan) for key, one in tests.items()}
        statistics = [GROUP_NAMES[group] for group in layout.groups]
        labels = {"statistics": statistics, "channels": layout.owners, "spans": SLOTS}
        return {"thresholds": labels | thresholds}


def _fit_expectation(values: Array, times: Array) -> tuple[Load, Baseline, Array]:
    """A load is fitted only where it explains more than regimes and cycles do."""
    baseline, residuals = fit_baseline(values, times)
    unit = baseline.noise[:, baseline.regimes_of(values)[0]]
    load = fit_load(values, deviations(residuals * unit) ** 2)
    if len(load.followers):
        baseline, residuals = fit_baseline(load.removed(values), times)
    return load, baseline, residuals


def _interval(sides: Array) -> list[float] | None:
    is_known = ((sides > NONE) & np.isfinite(sides)).all()
    return [-float(sides[0]) + 0.0, float(sides[1])] if is_known else None


def _describe_switch(switch: Switch) -> dict[str, float | None]:
    """A duration is None until enough phases have been seen."""
    facts: dict[str, float | None] = {"on_above": switch.threshold}
    for side, name in enumerate(("pause", "run")):
        overdue = switch.normal.limits(side, switch.quantile)[1][0]
        for key, log in (("usual", switch.normal.moments[side, 1]), ("overdue", overdue)):
            facts[f"{key}_{name}_s"] = math.exp(min(log, 60)) if overdue < math.inf else None
    return facts

"""How a recording gives the fitted values of `auto`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.budget import format_duration
from edge_agent.detectors.auto import bands, cycles, gaps, tally
from edge_agent.detectors.auto.baseline import Baseline
from edge_agent.detectors.auto.detector import AutoDetector
from edge_agent.detectors.auto.drift import Drift
from edge_agent.detectors.auto.features import IN_STEP, LEVEL, Texture, levels_of
from edge_agent.detectors.auto.noise import centre_of, present, quantum, trimmed_rms
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.plan import OFF, Marginals, Plan
from edge_agent.detectors.auto.scales import EPOCH, TICK
from edge_agent.detectors.auto.tracker import Tracker
from edge_agent.detectors.base import Training
from edge_agent.errors import InputError

_DEFAULT_RATE = 1e-5
_RELEARN_SIZE = 96
_MOST_SKEWED = 4.0
_LONGEST_SAMPLE = 200_000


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
        channels = len(values)
        baseline, residuals = Baseline.fit(values, times)
        training.progress(0.3)
        texture = Texture.fit(residuals[:, -_LONGEST_SAMPLE:])
        period_s = gaps.usual_period(times)
        pauses, _ = gaps.pauses(residuals, times, period_s, np.nan, np.zeros(channels))
        longest_pause = gaps.usual_limits(pauses, channels)
        coverage = _coverage(residuals, texture)
        breaks = (pauses > longest_pause[:, None]) & (texture.memory == 1)[:, None]
        tallies, blocks = _measure(residuals, breaks, texture, coverage, training)

        step, coarseness = np.array([quantum(column) for column in values]).T
        step = np.where(baseline.telling, 0, step / baseline.noise.max(axis=1))
        marginals = Marginals(step, coarseness, _skewness(residuals[:, -_LONGEST_SAMPLE:]))
        plan = Plan.of(training.false_alarms or _DEFAULT_RATE, texture, marginals, tallies)
        deviation = np.fmax(_deviations(residuals), np.maximum(1, 2 * step * coarseness))
        drift = Drift.fit(blocks, len(times), deviation, texture)
        drift = drift.widened(plan.least.min(axis=1) >= OFF / 2, OFF)
        model = cls(baseline, texture, plan, drift, tallies, coverage, longest_pause, period_s)
        for advice in model._advice(times):
            training.warn(advice)
        return model

    def start(self) -> AutoDetector:
        return AutoDetector(self)

    @property
    def relearn_size(self) -> int:
        return _RELEARN_SIZE

    def describe(self) -> dict[str, Any]:
        baseline, channels = self.baseline, len(self.longest_pause)
        noise = baseline.noise.max(axis=1) * self.texture.noise
        level = bands.bands(self.tallies, self.plan, channels)[:channels]
        steps = level / tally.STEP_RESPONSE
        best = steps.argmin(axis=1)
        return {
            "regimes": baseline.centres.shape[1],
            "pairs_watched": len(self.texture.pairs),
            "noise": noise.tolist(),
            "wanders": (self.texture.memory == 1).tolist(),
            "daily_cycle": baseline.daily.any(axis=1).tolist(),
            "weekly_cycle": baseline.weekly.any(axis=1).tolist(),
            "smallest_step": (steps.min(axis=1) * noise).tolist(),
            "smallest_step_readings": (2 * tally.SLOTS[best] + TICK).tolist(),
        }

    def _advice(self, times: Array) -> list[str]:
        advice = []
        # Enough for Student's t at a span of 32 to be within a tenth of the normal quantile.
        needed = int(round(80 * (float(self.plan.normal[LEVEL, 3]) ** 2 + 1), -2))
        if len(times) < needed:
            duration = f" ({format_duration(needed * self.period_s)})" if self.period_s else ""
            advice.append(
                f"{len(times)} readings are too few to support this false-alarm budget with tight "
                "thresholds: they are set wide, and narrow as the agent sees quiet readings. "
                f"Record at least {needed} readings{duration}."
            )
        known = times[~np.isnan(times)]
        if not len(known):
            advice.append("the recording has no times, so no daily or weekly cycle can be learned.")
        elif (span_s := float(np.ptp(known))) < 0.98 * cycles.FEWEST_CYCLES * cycles.WEEK_S:
            covers = f"the recording covers {format_duration(span_s)}, too short to show a"
            if span_s < 0.98 * cycles.WEEK_S and not self.baseline.daily.size:
                advice.append(
                    f"{covers} daily cycle for sure. If the signal follows the day, record at "
                    "least 7 days, or 14 if weekends differ."
                )
            else:
                advice.append(
                    f"{covers} weekly cycle. If weekends differ, record at least 14 days."
                )
        return advice


def _deviations(residuals: Array) -> Array:
    """Standard deviations, from percentiles so that spikes do not count."""
    ordered = [np.sort(column[~np.isnan(column)]) for column in residuals]
    return np.array(
        [(o[len(o) * 19 // 20] - o[len(o) // 20]) / 3.29 if len(o) else 1 for o in ordered]
    )


def _skewness(residuals: Array) -> Array:
    """Of the values without spikes, as far as it is beyond doubt."""
    found = []
    for column in levels_of(residuals)[0]:
        centred = present(column) - centre_of(column)
        cubes = (centred / max(trimmed_rms(centred), 1e-9)) ** 3
        found.append(
            max(abs(cubes.mean()) - 2 * cubes.std() / len(cubes) ** 0.5, 0) if len(cubes) else 0
        )
    return np.minimum(found, _MOST_SKEWED)


def _coverage(residuals: Array, texture: Texture) -> Array:
    seen = ~np.isnan(residuals[:, -_LONGEST_SAMPLE:])
    aligned = run_lengths(seen.T, ~seen.T).T[:, IN_STEP:] > IN_STEP
    together = [(aligned[first] & aligned[second]).mean() for first, second in texture.pairs]
    return np.maximum(np.r_[seen.mean(axis=1), together], 1e-6)


def _measure(
    residuals: Array, breaks: Array, texture: Texture, coverage: Array, training: Training
) -> tuple[Array, Array]:
    """Run the tests over the recording: their tallies, and the features' means in blocks."""
    count = residuals.shape[1] // TICK
    breaks = breaks[:, : count * TICK].reshape(len(breaks), count, TICK).max(axis=2)
    block = max(min(EPOCH, count // 8), 1)
    starts = sorted({*range(0, count, block), *np.flatnonzero(breaks.any(axis=0)).tolist()})
    tracker = Tracker.empty(texture)
    tallies = np.zeros((4, len(texture.groups), len(tally.SLOTS)))
    blocks = np.zeros((count // block + 1, tracker.averages.shape[1]))
    for start, end in zip(starts, [*starts[1:], count], strict=True):
        if breaks[:, start].any():
            tracker = tracker.restarted(breaks[:, start], texture)
        tracker, found = tracker.advance(residuals[:, start * TICK : end * TICK], texture, coverage)
        if end % EPOCH == 0:
            tracker = tracker.following_means(texture)
        found.tally(tallies)
        blocks[start // block] += found.ticks.sum(axis=0) / block
        training.progress(0.3 + 0.7 * end / count)
    return tallies, blocks[:-1]

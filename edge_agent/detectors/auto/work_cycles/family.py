"""A work cycle as one of `auto`'s families."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array, mean_of, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.caution import margin_factor
from edge_agent.detectors.auto.duty_fit import switching_level
from edge_agent.detectors.auto.family import Family
from edge_agent.detectors.auto.robust import present, quantum, strictness
from edge_agent.detectors.auto.timing import span_s
from edge_agent.detectors.auto.work_cycles.alignment import level_of
from edge_agent.detectors.auto.work_cycles.search import find_cycle, trimmed_mean
from edge_agent.detectors.auto.work_cycles.tracker import CycleTest, WorkCycle
from edge_agent.detectors.base import Training


@dataclass(frozen=True)
class WorkCycleFamily(WorkCycle, Family):
    share: ClassVar[float] = 0.0  # Its margin rests on no distribution, and grows with the budget.
    has_own_caution: ClassVar[bool] = True

    @classmethod
    def fit(cls, values: Array, training: Training, false_alarms: float) -> list[Self]:
        watched = values.copy()
        watched[list(training.context)] = np.nan
        if (found := find_cycle(watched, training.times)) is None:
            return []
        length, period_s, lead = found.geometry
        channels = np.flatnonzero(found.explained > c.WORK_FOLLOWS)
        if length * period_s > c.THERMOSTAT_S and _may_be_thermostat(values[channels], training):
            return []
        usual, shapes, levels = found.cycles.split()
        usual, deviation = usual[channels], np.sqrt(trimmed_mean(shapes[:, channels] ** 2))
        # The median cycle, as the mean would blur an edge that comes at varying times.
        if all(map(_only_oscillates, level_of(found.cycles.values.transpose(1, 2, 0))[channels])):
            return []
        # A quiet moment may have been quiet by chance, or through rounding.
        least = [
            [max(median_of(own), quantum(values[at])[0] / 4)]
            for own, at in zip(deviation, channels, strict=True)
        ]
        strict = strictness(training.false_alarms or 1.0, period_s) * margin_factor(training)
        deviations = c.WORK_THRESHOLD * strict
        swing = np.ptp(usual, axis=1)[:, None]
        tolerance = np.maximum(deviations * np.maximum(deviation, least), c.WORK_LEAST * swing)
        wander = deviations * np.sqrt(mean_of(levels[:, channels] ** 2, 0))
        # Rows that a refit leaves out as a fault are no part of a normal wait.
        seen = np.cumsum(~np.isnan(values[found.trigger.channel]))
        is_young = training.is_unattended and span_s(training.times) < 0.98 * c.DAY_S
        return [
            cls(
                trigger=found.trigger,
                length=length,
                period_s=period_s,
                lead=lead,
                channels=channels.astype(np.int64),
                usual=usual,
                tolerance=np.minimum(tolerance, c.OFF).astype(np.float32),
                wander=np.minimum(wander, c.OFF),
                weights=found.cycles.weights()[channels],
                longest_wait=int(np.diff(np.r_[0, seen[found.starts], seen[-1]]).max()),
                # The first night, or the first weekend, may be still to come.
                overdue_after=c.WORK_NEVER
                if is_young
                else c.WORK_OVERDUE * margin_factor(training) ** 2,
            )
        ]

    def start(self) -> CycleTest:
        return CycleTest(self)

    def cyclic_channels(self) -> tuple[int, ...]:
        """One that wanders further than it swings, as oil does in temperature, is shared."""
        return tuple(self.channels[np.ptp(self.usual, axis=1) > self.wander].tolist())

    def describe(self, facts: dict[str, Any]) -> None:
        overdue_s = self.overdue_after * self.longest_wait * self.period_s
        facts["work_cycle"] = {
            "length_s": self.length * self.period_s,
            "overdue_s": overdue_s if self.overdue_after < c.WORK_NEVER else None,
            "trigger": self.trigger.channel,
            "slope": self.trigger.slope,
            "level": self.trigger.level,
        }
        for row, channel in enumerate(self.channels.tolist()):
            step = float(self.wander[row] + self.tolerance[row].min())
            if step < facts["smallest_step"][channel]:
                facts["smallest_step"][channel] = step
                facts["smallest_step_readings"][channel] = 2 * self.length
            is_whole = channel in self.cyclic_channels()
            facts["work_cycle_part"][channel] = "wholly" if is_whole else "partly"
            if is_whole:
                facts["noise"][channel] = median_of(self.tolerance[row]) / c.WORK_THRESHOLD

    def thresholds(self) -> dict[str, Any]:
        return {"work_cycle": self.tolerance}

    def with_minimum_effect(self, effect: Array) -> Self:
        least = np.minimum(effect[self.channels], c.OFF)[:, None]
        is_off = np.isinf(effect[self.trigger.channel])
        return replace(
            self,
            tolerance=np.maximum(self.tolerance, least).astype(np.float32),
            overdue_after=c.WORK_NEVER if is_off else self.overdue_after,
        )


def _only_oscillates(usual: Array) -> bool:
    """It has one peak, and either never rests or rests only at two levels.

    So it is with a compressor and a hunting control loop, whose pace and swing follow the load.
    """
    shares = (usual - usual.min()) / (np.ptp(usual) or 1.0)
    steps = np.abs(shares - np.roll(shares, 1))  # One peak makes them add up to 2.
    rests = np.mean(steps < steps.mean() / 5) > 0.2
    switches = np.count_nonzero(np.abs(shares - 0.5) < 0.35) <= max(5, len(usual) / 10)
    return bool(steps.sum() < 2.5 and (switches or not rests))


def _may_be_thermostat(values: Array, training: Training) -> bool:
    """A fridge repeats itself for days, and then the weather turns. Its power switches on and off.

    Its temperature alone gives no such sign, so a slow cycle must first be seen by a person.
    """
    is_known = training.previous is not None and "work_cycle" in training.previous.describe()
    if training.is_unattended and not is_known:
        return True
    return any(switching_level(present(column)) is not None for column in values)

"""`auto` as a `Model`: the families of tests that a recording called for."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.caution import cautious_effect
from edge_agent.detectors.auto.constants import RELEARN_SIZE
from edge_agent.detectors.auto.contrasts.family import ContrastFamily
from edge_agent.detectors.auto.detector import AutoDetector
from edge_agent.detectors.auto.duty_fit import DutyFamily
from edge_agent.detectors.auto.excursion_fit import ExcursionFamily
from edge_agent.detectors.auto.family import Family
from edge_agent.detectors.auto.ranges import RangeFamily
from edge_agent.detectors.auto.work_cycles.family import WorkCycleFamily
from edge_agent.detectors.base import Method, Training
from edge_agent.errors import InputError
from edge_agent.stored import tagged

# The costliest comes last, as it never has to take a block twice.
FAMILIES: dict[str, type[Family]] = {
    "range": RangeFamily,
    "work_cycle": WorkCycleFamily,
    "excursions": ExcursionFamily,
    "duty": DutyFamily,
    "contrasts": ContrastFamily,
}


@dataclass(frozen=True)
class Auto(Method):
    takes_missing: ClassVar[bool] = True
    takes_time: ClassVar[bool] = True
    carries_on: ClassVar[bool] = True

    families: tuple[Family, ...] = tagged("families", FAMILIES)

    def __post_init__(self) -> None:
        kinds = [type(one) for one in self.families]
        if kinds[:1] != [RangeFamily] or kinds[-1:] != [ContrastFamily]:
            raise ValueError("it lacks a family of tests")

    @classmethod
    def fit(cls, training: Training) -> Self:
        if training.settings:
            raise InputError(
                f"auto has no setting {next(iter(training.settings))!r}: its one knob is "
                "--false-alarms, and --set is for the papers' detectors"
            )
        assert training.false_alarms is not None
        values, previous = np.ascontiguousarray(training.values.T), training.previous
        earlier = previous.families if isinstance(previous, Auto) else ()
        for old in earlier:
            values = old.without_drift(values, training.times)
        families: list[Family] = []
        left, budget = 1.0, training.false_alarms
        for kind in FAMILIES.values():
            found = kind.fit(values, training, budget * min(kind.share, left))
            if training.cyclic:
                ignored = np.where(np.isin(range(len(values)), training.cyclic), np.inf, 0.0)
                found = [one.with_minimum_effect(ignored) for one in found]
            if cyclic := tuple(at for one in found for at in one.cyclic_channels()):
                training = replace(training, context=training.context + cyclic, cyclic=cyclic)
            families += found
            left -= kind.share * bool(found)
        for old in earlier:
            families = [one.succeeding(old) for one in families]
        effect = cautious_effect(cls(tuple(families)).describe(), values, training)
        if effect.any():
            families = [f if f.has_own_caution else f.with_minimum_effect(effect) for f in families]
        return cls(tuple(families))

    def start(self) -> AutoDetector:
        return AutoDetector(self, [one.start() for one in self.families])

    @property
    def relearn_size(self) -> int:
        return RELEARN_SIZE

    def with_minimum_effect(self, effect: Array) -> Self:
        return replace(self, families=tuple(f.with_minimum_effect(effect) for f in self.families))

    def describe(self) -> dict[str, Any]:
        """A list has an entry for each channel, and `follows` holds the numbers of its drivers."""
        facts: dict[str, Any] = {}
        for family in reversed(self.families):
            family.describe(facts)
        return facts

    def in_full(self) -> dict[str, Any]:
        thresholds = {k: v for one in self.families for k, v in one.thresholds().items()}
        derived = {k: v for one in self.families for k, v in one.derived_arrays().items()}
        return {"thresholds": thresholds, **derived}

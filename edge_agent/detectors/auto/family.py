"""The interface of a family of tests. A new one is a file, and a line in `model.FAMILIES`.

A `Family` is what fitting found, and a `Test` runs it over one stream. Each test keeps a healthy
reference. For the channels of an incident it uses a working copy, which teaches the reference
nothing unless it is adopted. `channels` is always a flag for each channel.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm, Training
from edge_agent.detectors.explain import CycleCurves, Finding, Moved
from edge_agent.detectors.recovery import Comparison


class Family(ABC):
    """Subclasses are frozen dataclasses of stored fields."""

    share: ClassVar[float]  # Of the false-alarm budget. The last family gets all that is left.
    has_own_caution: ClassVar[bool] = False  # If not, it gets the minimum effect of `caution`.

    @classmethod
    @abstractmethod
    def fit(cls, values: Array, training: Training, false_alarms: float) -> list[Self]:
        """As many as these (channels, readings) call for, with this budget for each reading."""

    @abstractmethod
    def start(self) -> Test: ...

    @abstractmethod
    def describe(self, facts: dict[str, Any]) -> None:
        """Add its main fitted values."""

    def cyclic_channels(self) -> tuple[int, ...]:
        """Those whose moves its cycle accounts for. To later families they are context."""
        return ()

    def thresholds(self) -> dict[str, Any]:
        """Those that `describe` leaves out, as arrays."""
        return {}

    def derived_arrays(self) -> dict[str, Any]:
        """Others that its method speaks of, and that follow from the stored ones."""
        return {}

    @abstractmethod
    def with_minimum_effect(self, effect: Array) -> Self:
        """It ignores a move below `effect`, in each channel's units. At infinity, any change."""

    def without_drift(self, values: Array, times: Array) -> Array:
        """For a refit: the readings, less any that it suspects though it has not yet alarmed."""
        return values

    def succeeding(self, previous: Family) -> Self:
        """For a refit: with what it keeps of any one family of the model that it replaces."""
        return self


class Test(ABC):
    state: Any  # A dataclass of stored fields, whose arrays keep their shapes.
    late_after_s = math.inf  # `due_s` is never sooner than this after a reading.

    @property
    def score(self) -> float:
        """Its latest statistic over its threshold, if it has one between alarms."""
        return 0.0

    @abstractmethod
    def update(self, values: Array, times: Array) -> Alarm | None:
        """Take readings up to the first alarm, whose `evidence` must have a `score`."""

    def due_s(self) -> float:
        """The time at which it will alarm, if no reading comes before."""
        return math.inf

    def expire(self, time_s: float) -> Any:
        """The evidence of that alarm, once its time has come."""
        raise NotImplementedError

    @abstractmethod
    def explain(self, evidence: Any, values: Array, times: Array) -> Finding:
        """Of its own alarm. The readings end there."""

    def refine(self, finding: Finding, values: Array, times: Array) -> Finding:
        """A more exact account of another family's finding, if it has one."""
        return finding

    def compare(self, moved: Moved, values: Array, times: Array) -> Comparison | None:
        """Measure a change against the reference. None if it is of another family's kind."""
        return None

    def normal_range(self) -> Array | None:
        """The reference's lowest and highest values as (2, channels), if it keeps them."""
        return None

    def cycle_of(self, channel: int) -> CycleCurves | None:
        """As `Detector.cycle_of`."""
        return None

    @abstractmethod
    def hold(self, channels: Array, finding: Finding | None) -> None:
        """Put these channels on the working copy, and take what they read now as normal there."""

    def relearn(self, values: Array, times: Array) -> None:  # noqa: B027
        """Fit the working copy to the readings since the latest `hold`."""

    def rebase(self, channels: Array, values: Array) -> None:  # noqa: B027
        """These readings replace what was normal for these channels."""

    def ignore_steps(self, sizes: Array) -> None:  # noqa: B027
        """As `Detector.ignore_steps`."""

    @abstractmethod
    def release(self, channels: Array, adopt: bool) -> None:
        """Go back to the reference, or with `adopt` make the working copy the reference."""

    @abstractmethod
    def reference(self) -> Family:
        """The family with all that healthy readings have added to it."""

    def snapshot(self) -> Self:
        """A copy that later readings do not change."""
        twin, fields = copy(self), vars(self.state).items()
        arrays = {name: one.copy() for name, one in fields if isinstance(one, np.ndarray)}
        twin.state = replace(self.state, **arrays)
        return twin

"""The interface of every detector.

A `Model` is what fitting found: frozen data that goes into the bundle. A `Detector` runs one
model over one stream, and keeps all that changes in a small `state` dataclass of fixed size.
Both are stored, so their fields are declared as `edge_agent.stored` describes. Checks across fields
go in `__post_init__`, and raise ValueError.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.explain import CycleCurves, Finding, Moved, Summary, explain_against
from edge_agent.detectors.recovery import Comparison, compare_series

_TOLERANCE = 2.0  # In recorded deviations.


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Training:
    """All that a fit may use.

    `values` is (readings, channels), with NaN only if the model `takes_missing`. `times` is
    (readings,) seconds since 1970 on the local wall clock, NaN where unknown. `false_alarms` is
    the budget of alarms for each reading, or None for the method's own default. `context`
    are the channels that only explain others, and `cyclic` those of them that a work cycle accounts
    for. `is_unattended` says that no person chose these readings, and `previous` is the model that
    a refit replaces.
    """

    values: Array
    times: Array
    seed: int = 0
    false_alarms: float | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    progress: Callable[[float], None] = _ignore  # Takes the share of the work that is done.
    warn: Callable[[str], None] = _ignore
    context: tuple[int, ...] = ()
    cyclic: tuple[int, ...] = ()
    is_unattended: bool = False
    previous: Model | None = None


@dataclass(frozen=True)
class Alarm:
    """The first reading of a block at which the test failed.

    `onset` is the method's own estimate of the change, if it has one, in readings before the
    alarm. `channels` are those whose own test failed. `region` gives (low, high) for each
    channel, in the sensor's units, of the part of the space that the readings moved into.
    `evidence` is whatever else the detector's own `explain` needs.
    """

    offset: int
    onset: int | None = None
    channels: tuple[int, ...] = ()
    region: Array | None = None
    evidence: Any = None


class Model(ABC):
    """Fitted values. Subclasses are frozen dataclasses."""

    takes_missing: ClassVar[bool] = False  # If not, readings with a gap never reach it.
    takes_time: ClassVar[bool] = False  # If not, `times` may be left in UTC.
    carries_on: ClassVar[bool] = False  # Whether it relearns channel by channel, watching on.

    @abstractmethod
    def start(self) -> Detector:
        """A detector that has seen no reading yet."""

    @property
    @abstractmethod
    def relearn_size(self) -> int:
        """How many readings, from the onset of a change, `Detector.relearn` needs."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The settings and main fitted values, as plain JSON values."""

    @abstractmethod
    def in_full(self) -> dict[str, Any]:
        """Its `thresholds`, and the arrays that follow from the stored ones."""

    @property
    def needs_time(self) -> bool:
        """If so, readings with no time never reach it."""
        return False

    def gross_limits(self) -> Array | None:
        """As (2, channels). While it relearns, a channel that stays beyond them still alarms."""
        return None

    def with_minimum_effect(self, effect: Array) -> Self:
        """A model that need not alarm for a move below `effect`, in each channel's units."""
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # It is frozen, so the copies of a detector can share it.


class Method(Model):
    """A model that a user can ask for by name."""

    @classmethod
    @abstractmethod
    def fit(cls, training: Training) -> Self:
        """Fit from nothing. Raises InputError for a bad setting or too few readings."""


class Detector(ABC):
    """One model running over one stream."""

    model: Model
    state: Any  # Dataclasses whose arrays keep their shapes. Restoring assigns it after `start`.
    score: float = 0.0  # The latest statistic over its threshold: above 1 is an alarm.
    late_after_s = math.inf  # `due_s` is never sooner than this after a reading.

    @abstractmethod
    def update(self, values: Array, times: Array) -> Alarm | None:
        """Test a block of (readings, channels), and stop at the first alarm.

        The outcome must not depend on how the stream is cut into blocks. Neither argument may be
        changed or kept.
        """

    @abstractmethod
    def relearn(self, values: Array, times: Array, seed: int) -> Detector:
        """A new detector for the behaviour that these readings show, with the same settings.

        This one stays as it is. It runs on the gateway, and must cope with any readings, constant
        ones too.
        """

    def due_s(self) -> float:
        """The time at which it will alarm, if no reading comes before. The last value holds."""
        return math.inf

    def expire(self, time_s: float) -> Alarm:
        """That alarm, once its time has come."""
        raise NotImplementedError

    def explain(self, values: Array, times: Array, normal: Summary, alarm: Alarm) -> Finding:
        """Say when and how the latest readings, which end at the alarm, left `normal`."""
        return explain_against(normal, values, alarm.onset, alarm.channels)

    def compare(
        self, moved: Moved, values: Array, times: Array, recorded: Summary
    ) -> Comparison | None:
        """How a channel that `moved` stands now, against the healthy reference.

        The readings are those since its last alarm. None says that they tell nothing.
        """
        if moved.kind == "shape":  # No one number measures it, so the reference model must judge.
            return Comparison(moved.before, median_of(values[:, moved.channel]), True)
        tolerance = _TOLERANCE * recorded.unit[moved.channel] if moved.kind == "level" else math.inf
        return compare_series(moved, values[:, list(moved.channels)], tolerance)

    def normal_range(self, recorded: Summary) -> Array:
        """Each channel's lowest and highest healthy value, as (2, channels)."""
        return recorded.mean + _TOLERANCE * recorded.deviation * np.array([[-1], [1]])

    def cycle_of(self, channel: int) -> CycleCurves | None:
        """Its usual and its latest work cycle, if it follows one."""
        return None

    def reference(self) -> Model:
        """The model with all that healthy readings have added to it."""
        return self.model

    # A detector that `carries_on` keeps its reference and its working copy itself. Any other is
    # replaced as a whole, and has nothing to do here.

    def hold(self, channels: Array, finding: Finding | None = None) -> None:  # noqa: B027
        """Put the marked channels on the working copy, which the next `relearn` fits."""

    def rebase(self, channels: Array, values: Array) -> None:  # noqa: B027
        """These readings replace what was normal for the marked channels."""

    def release(self, channels: Array, adopt: bool = False) -> None:  # noqa: B027
        """Go back to the reference, or with `adopt` make the working copy the reference."""

    def ignore_steps(self, sizes: Array) -> None:  # noqa: B027
        """From now on, pass over steps below these sizes, in the channels that wander."""

"""The channels that are away from their reference."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from edge_agent.detectors.explain import FURTHEST, Moved
from edge_agent.monitor.incident import Moment
from edge_agent.stored import bounded, stored


@dataclass(eq=False)
class Deviation:
    """One way in which a channel has left its reference. `moved` leads to the worst it has been.

    `normal` and `present` are from the latest measurement. `since` is the onset of its latest
    alarm, which `led_away` if it was no move back. `stepped` is the latest that was a clear step.
    One with no `incident_id` is excused for now, and nobody hears of it. One that `is_over` waits
    for its incident to close. Its readings have stayed at `rests_at` since its first alarm.
    """

    moved: Moved = stored("moved")
    normal: float = bounded("normal", -FURTHEST, FURTHEST)
    present: float = bounded("present", -FURTHEST, FURTHEST)
    began: Moment = stored("began")
    alarmed: Moment = stored("alarmed")
    since: int = bounded("since", 0, 2**53)
    led_away: bool = stored("led_away", default=False)
    rests_at: float | None = bounded("rests_at", -FURTHEST, FURTHEST, default=None)
    stepped: Moment | None = stored("stepped", default=None)
    incident_id: str | None = stored("incident_id", default=None)
    notified_size: float = bounded("notified_size", 0, 1e200, default=0.0)
    back_since: int | None = bounded("back_since", 0, 2**53, default=None)
    is_over: bool = stored("is_over", default=False)

    @classmethod
    def of(cls, moved: Moved, onset: Moment, at: Moment) -> Self:
        return cls(moved, moved.before, moved.after, onset, at, onset.reading, rests_at=moved.after)

    @property
    def now(self) -> Moved:
        """From its normal to its present value."""
        expected = self.moved.expected + self.normal - self.moved.before
        return replace(self.moved, before=self.normal, after=self.present, expected=expected)

    def note_reading(self, value: float) -> None:
        if self.rests_at is not None and abs(value - self.rests_at) > abs(self.moved.step) / 4:
            self.rests_at = None

    def measure(self, normal: float, present: float) -> None:
        self.normal, self.present = normal, present
        if abs(present - normal) > abs(self.moved.step):
            self.moved = replace(self.moved, after=self.moved.before + present - normal)


@dataclass
class Deviations:
    """They are next measured when the stream has `check_at` readings."""

    all: tuple[Deviation, ...] = stored("deviations", default=())
    check_at: int = bounded("check_at", 0, 2**53, default=0)

    @property
    def active(self) -> list[Deviation]:
        return [one for one in self.all if not one.is_over]

    def of(self, incident_id: str | None) -> list[Deviation]:
        return [one for one in self.all if one.incident_id == incident_id]

    def drop(self, deviations: Iterable[Deviation]) -> None:
        gone = set(deviations)
        self.all = tuple(one for one in self.all if one not in gone)


def channels_of(deviations: Iterable[Deviation]) -> list[int]:
    return [channel for one in deviations for channel in one.moved.channels]

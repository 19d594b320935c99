"""What is remembered about the incidents that a `change` opened, and about the answers to them."""

import math
from dataclasses import dataclass, replace
from typing import Self

from edge_agent.detectors.explain import FURTHEST, Moved, Summary
from edge_agent.monitor.incident import Incident, Mark
from edge_agent.stored import bounded, stored

SHORTEST_HOLD = 8

_PARDON_MARGIN = 1.5
_PARDON_LASTS, _PARDON_SLACK = (
    3,
    64,
)  # It covers so many times its length, and so many readings more.
_ENDLESS = 2**50
_MOST_PARDONS = 64


def magnitude(moved: Moved, recorded: Summary) -> float:
    """The size of a change, on one scale for all kinds: for a level, in recorded deviations."""
    if moved.kind in ("level", "load"):
        return abs(moved.step) / float(recorded.unit[moved.channel])
    if moved.kind in ("spread", "run", "pause"):
        low, high = sorted((moved.before, moved.after))
        return 2 * math.log(high / max(low, high / 100)) if high > 0 else 0.0
    return 2 * abs(moved.step) if moved.kind == "relation" else 1.0


@dataclass
class Deviation:
    """One channel's part in an incident. `moved` leads from its normal to the worst it has been.

    `told` is the departure that a person knows of. `since` is the onset of its latest alarm, and
    `has_turned` says that this alarm was on the way back. `is_untold_step` marks a clear step that
    was taken for a follower.
    """

    moved: Moved = stored("moved")
    normal: float = bounded("normal", -FURTHEST, FURTHEST)
    present: float = bounded("present", -FURTHEST, FURTHEST)
    told: float = bounded("told", 0, FURTHEST)
    joined_at: int = bounded("joined_at", 0, 2**53)
    since: int = bounded("since", 0, 2**53)
    is_untold_step: bool = stored("is_untold_step", default=False)
    has_turned: bool = stored("has_turned", default=False)
    back_since: int | None = bounded("back_since", 0, 2**53, default=None)
    is_over: bool = stored("is_over", default=False)

    @classmethod
    def of(cls, moved: Moved, onset: int, now: int) -> Self:
        return cls(moved, moved.before, moved.after, abs(moved.step), now, onset)

    def at(self, departure: float) -> Moved:
        """The change from normal that this departure amounts to."""
        return replace(self.moved, after=self.moved.before + departure)

    def departures(self, later: Moved) -> tuple[float, float]:
        """How far from this normal a later change of the same thing began, and ended."""
        normal = self.normal
        if later.kind == self.moved.kind and not (later.is_edge or self.moved.is_edge):
            normal = self.moved.before - self.moved.expected + later.expected
        return later.before - normal, later.after - normal

    def worsen(self, departure: float) -> None:
        """Keep the departure if it is the worst so far, or lies on the other side of normal."""
        if departure * self.moved.step < 0 or abs(departure) > abs(self.moved.step):
            self.moved = self.at(departure)

    def alarmed(self, moved: Moved, onset: int, has_turned: bool) -> None:
        self.present, self.since, self.has_turned = moved.after, onset, has_turned
        if not has_turned:
            self.back_since, self.is_over = None, False


@dataclass
class Episode:
    """An incident that a `change` opened.

    Its last alarm was at `alarmed`. It has reached further channels `spreads` times, the last
    time at `spread`. `hold` is how many readings a channel must stay back. `told_magnitude` is
    that of the last notification. `is_clear` says that a clear step of it was told.
    """

    incident: Incident = stored("incident")
    deviations: tuple[Deviation, ...] = stored("deviations")
    told_magnitude: float = stored("told_magnitude")
    is_clear: bool = stored("is_clear")
    hold: int = bounded("hold", 1, 2**20)
    alarmed: Mark = stored("alarmed")
    spread: Mark = stored("spread")
    spreads: int = bounded("spreads", 0, 2**53, default=0)

    def deviation_like(self, moved: Moved) -> Deviation | None:
        return next((one for one in self.deviations if one.moved.is_like(moved)), None)

    def deviations_of(self, channel: int) -> list[Deviation]:
        return [one for one in self.deviations if channel in one.moved.channels]

    @property
    def channels(self) -> set[int]:
        return {channel for one in self.deviations for channel in one.moved.channels}


@dataclass(frozen=True)
class Pardon:
    """A change that the operator called a false alarm, and how long it lasted if it has ended."""

    moved: Moved = stored("moved")
    readings: int = bounded("readings", 0, 2**53)


@dataclass
class Episodes:
    """`open` is oldest first. `latest` closed at `closed_at`, and can still be answered."""

    open: tuple[Episode, ...] = stored("open", default=())
    latest: Episode | None = stored("latest", default=None)
    closed_at: int = bounded("closed_at", 0, 2**53, default=0)
    check_at: int = bounded("check_at", 0, 2**53, default=0)
    pardons: tuple[Pardon, ...] = stored("pardons", default=())

    @property
    def answerable(self) -> list[Episode]:
        return [*self.open, self.latest] if self.latest else list(self.open)

    @property
    def channels(self) -> set[int]:
        return {channel for episode in self.open for channel in episode.channels}

    def pardon(self, episode: Episode) -> None:
        is_open = any(one is episode for one in self.open)
        readings = _ENDLESS if is_open else max(self.closed_at - episode.incident.onset.reading, 0)
        fresh = [Pardon(one.moved, readings) for one in episode.deviations]
        kept = [
            old for old in self.pardons if not any(_replaces(new.moved, old.moved) for new in fresh)
        ]
        self.pardons = (*kept, *fresh)[-_MOST_PARDONS:]
        episode.incident.dismissed = True

    def is_pardoned(self, moved: Moved, recorded: Summary, lasted: int = 0) -> bool:
        """Whether the operator has called such a change, from about this value, a false alarm."""
        leeway = 3 * float(recorded.deviation[moved.channel]) if moved.kind == "level" else math.inf
        return any(
            pardon.moved.is_like(moved)
            and (moved.kind == "shape" or _is_no_larger(moved, pardon.moved))
            and abs(moved.before - pardon.moved.before) <= max(abs(pardon.moved.step) / 2, leeway)
            and lasted <= _PARDON_LASTS * pardon.readings + _PARDON_SLACK
            for pardon in self.pardons
        )


def _is_no_larger(moved: Moved, pardon: Moved) -> bool:
    return moved.step * pardon.step >= 0 and abs(moved.step) <= _PARDON_MARGIN * abs(pardon.step)


def _replaces(new: Moved, old: Moved) -> bool:
    """Whether both come from one deviation, which is pardoned again once its end is known."""
    return new.is_like(old) and new.before == old.before

"""What is remembered about the incidents that a `change` opened, and about the answers to them."""

import math
from dataclasses import dataclass, replace
from typing import Self

from edge_agent.detectors.explain import Moved, Summary
from edge_agent.monitor.incident import Incident, Mark
from edge_agent.stored import bounded, stored

SHORTEST_HOLD = 8

_PARDON_MARGIN = 1.5
_MOST_PARDONS = 64


def magnitude(moved: Moved, recorded: Summary) -> float:
    """The size of a change, on one scale for all kinds: for a level, in recorded deviations."""
    if moved.kind == "level":
        return abs(moved.step) / float(recorded.unit[moved.channel])
    if moved.kind == "spread":
        low, high = sorted((moved.before, moved.after))
        return 2 * math.log(high / max(low, high / 100)) if high > 0 else 0.0
    return 2 * abs(moved.step) if moved.kind == "relation" else 1.0


@dataclass
class Deviation:
    """One channel's part in an incident. `moved` leads from its normal to the worst it has been.

    `told` is the departure that a person knows of. `since` is the onset of its latest alarm, and
    `has_turned` says that this alarm was on the way back.
    """

    moved: Moved = stored("moved")
    normal: float = stored("normal")
    present: float = stored("present")
    told: float = stored("told")
    joined_at: int = bounded("joined_at", 0, 2**53)
    since: int = bounded("since", 0, 2**53)
    has_turned: bool = stored("has_turned", default=False)
    back_since: int | None = bounded("back_since", 0, 2**53, default=None)
    is_over: bool = stored("is_over", default=False)

    @classmethod
    def of(cls, moved: Moved, onset: int, now: int) -> Self:
        return cls(moved, moved.before, moved.after, abs(moved.step), now, onset)

    def at(self, departure: float) -> Moved:
        """The change from normal that this departure amounts to."""
        return replace(self.moved, after=self.moved.before + departure)

    def worsen(self, departure: float) -> None:
        if departure * self.moved.step > 0 and abs(departure) > abs(self.moved.step):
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
    that of the last notification.
    """

    incident: Incident = stored("incident")
    deviations: tuple[Deviation, ...] = stored("deviations")
    told_magnitude: float = stored("told_magnitude")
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


@dataclass
class Episodes:
    """`open` is oldest first. `latest` closed at `closed_at`, and can still be answered.

    `pardons` are the changes that the operator has called false alarms.
    """

    open: tuple[Episode, ...] = stored("open", default=())
    latest: Episode | None = stored("latest", default=None)
    closed_at: int = bounded("closed_at", 0, 2**53, default=0)
    check_at: int = bounded("check_at", 0, 2**53, default=0)
    pardons: tuple[Moved, ...] = stored("pardons", default=())

    @property
    def answerable(self) -> list[Episode]:
        return [*self.open, self.latest] if self.latest else list(self.open)

    @property
    def channels(self) -> set[int]:
        return {channel for episode in self.open for channel in episode.channels}

    def pardon(self, episode: Episode) -> None:
        fresh = [one.moved for one in episode.deviations]
        kept = [old for old in self.pardons if not any(_outgrows(new, old) for new in fresh)]
        self.pardons = (*kept, *fresh)[-_MOST_PARDONS:]
        episode.incident.dismissed = True

    def is_pardoned(self, moved: Moved, recorded: Summary) -> bool:
        """Whether the operator has called such a change, from about this value, a false alarm."""
        leeway = 3 * float(recorded.deviation[moved.channel]) if moved.kind == "level" else math.inf
        return any(
            pardon.is_like(moved)
            and (moved.kind == "shape" or _is_no_larger(moved, pardon))
            and abs(moved.before - pardon.before) <= max(abs(pardon.step) / 2, leeway)
            for pardon in self.pardons
        )


def _is_no_larger(moved: Moved, pardon: Moved) -> bool:
    return moved.step * pardon.step >= 0 and abs(moved.step) <= _PARDON_MARGIN * abs(pardon.step)


def _outgrows(new: Moved, old: Moved) -> bool:
    return new.is_like(old) and new.before == old.before and abs(new.step) >= abs(old.step)

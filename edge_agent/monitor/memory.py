"""What the watch for changes remembers between readings."""

from dataclasses import dataclass

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.explain import Moved, Summary
from edge_agent.monitor.episodes import Episodes
from edge_agent.monitor.history import History
from edge_agent.monitor.phases import Phase
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class Gathered:
    """Complete readings from before the index `until`, where the history never holds enough."""

    values: Array = shaped(
        "values", "gathered, channels", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )
    times: Array = shaped("times", "gathered", low=-1e12, high=1e12, gaps=True)
    until: int = bounded("until", 0, 2**53)


@dataclass
class Relearning:
    """A relearning under way. It takes effect once the stream has `refit_at` readings.

    `withheld` is the change that awaits confirmation. `accepted` says that the operator has
    accepted the state that is being learned.
    """

    onset: int = bounded("onset", 0, 2**53)
    refit_at: int = bounded("refit_at", 0, 2**53)
    alert_id: str | None = stored("alert_id", default=None)
    incident_id: str | None = stored("incident_id", default=None)
    withheld: tuple[Moved, ...] = stored("withheld", default=())
    accepted: bool = stored("accepted", default=False)
    gathered: Gathered | None = stored("gathered", default=None)


@dataclass
class Memory:
    """`normal` goes with the model in use, and `earlier_normal` with the one from before.

    `left_normal` is the state that the stream was in until its last incident closed.
    """

    history: History = stored("history")
    normal: Summary = stored("normal")
    normal_since: int = bounded("normal_since", 0, 2**53)
    episodes: Episodes = stored("episodes", default_factory=Episodes)
    phase: Phase = stored("phase", default=Phase.WATCHING)
    relearning: Relearning | None = stored("learning", default=None)
    earlier_normal: Summary | None = stored("earlier_normal", default=None)
    left_normal: Summary | None = stored("left_normal", default=None)
    accepted: tuple[Summary, ...] = stored("accepted", default=())
    changes: int = bounded("changes", 0, 2**53, default=0)
    relearnings: int = bounded("relearnings", 0, 2**53, default=0)

    @property
    def progress(self) -> float:
        """How far the relearning is, or 1 if there is none."""
        if self.relearning is None:
            return 1.0
        onset, refit_at = self.relearning.onset, self.relearning.refit_at
        return 100 * (self.history.count - onset) // (refit_at - onset) / 100

    def __post_init__(self) -> None:
        count, relearning, episodes = self.history.count, self.relearning, self.episodes
        if (self.phase is Phase.WATCHING) != (relearning is None):
            raise ValueError("its phase does not suit its relearning")
        if (
            self.normal_since > count
            or (relearning and not relearning.onset <= count < relearning.refit_at)
            or (episodes.open and episodes.check_at <= count)
        ):
            raise ValueError("its counts of readings disagree")
        deviations = [one for episode in episodes.answerable for one in episode.deviations]
        if not all(episode.deviations for episode in episodes.answerable) or (
            episodes.open and self.earlier_normal is None
        ):
            raise ValueError("an incident is incomplete")
        if any(max(one.since, one.back_since or 0) >= count for one in deviations):
            raise ValueError("an incident lies in the future")
        withheld = relearning.withheld if relearning else ()
        pardoned = [one.moved for one in episodes.pardons]
        for moved in (*withheld, *pardoned, *(one.moved for one in deviations)):
            in_range = max(moved.channels + moved.predictors) < len(self.normal.mean)
            if not in_range or (moved.kind == "relation") == (moved.partner is None):
                raise ValueError("it names a channel that the bundle lacks")

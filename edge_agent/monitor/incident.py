"""What all incidents share, whether a change, a limit, a stuck sensor or a silence opened them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from edge_agent import clock
from edge_agent.stored import bounded, stored

Event = dict[str, Any]
Severity = Literal["info", "warning", "critical"]

RANK = {"info": 0, "warning": 1, "critical": 2}


class Moment(NamedTuple):
    """A reading's index, and its time in seconds since 1970, or NaN."""

    reading: int
    time_s: float


def known_time(time_s: float) -> float | None:
    """A time as it is stored."""
    return float(time_s) if 0 <= time_s <= clock.LATEST_TIME_S else None


def rounded(value: float) -> float:
    return float(f"{value:.8g}") + 0.0


@dataclass(frozen=True)
class Mark:
    """A Moment as it is stored, with None for an unknown time."""

    reading: int = bounded("reading", 0, 2**53)
    time_s: float | None = bounded("time_s", 0, clock.LATEST_TIME_S)

    @classmethod
    def of(cls, moment: Moment) -> Self:
        return cls(moment.reading, known_time(moment.time_s))

    @property
    def moment(self) -> Moment:
        return Moment(self.reading, math.nan if self.time_s is None else self.time_s)


@dataclass
class Incident:
    """`severity` is the highest so far, and `told_at` the reading of the last event that notified.

    The operator's answer makes it `dismissed`. It is then closed for the user, but is still
    followed, so that its end is no news.
    """

    id: str = stored("id")
    severity: Severity = stored("severity")
    onset: Mark = stored("onset")
    told_at: int = bounded("told_at", 0, 2**53)
    message: str = stored("message")
    dismissed: bool = stored("dismissed", default=False)

    @classmethod
    def opened_by(cls, event: Event, onset: Moment) -> Self:
        return cls(event["id"], event["severity"], Mark.of(onset), event["index"], event["message"])

    @property
    def is_told(self) -> bool:
        """Whether a person has heard of it, and has not answered."""
        return self.severity != "info" and not self.dismissed

    def note(self, event: Event) -> None:
        """Take in a further event of this incident."""
        if event["severity"] != "info":
            self.severity = max(self.severity, event["severity"], key=RANK.__getitem__)
            self.told_at, self.message, self.dismissed = event["index"], event["message"], False

    def status(self, event: str, channels: list[dict[str, Any]]) -> dict[str, Any]:
        """Its entry in `incidents` of the state. `event` is the kind that opened it."""
        return {
            "id": self.id,
            "event": event,
            "severity": self.severity,
            "since": clock.timestamp(self.onset.moment.time_s),
            "since_index": self.onset.reading,
            "message": self.message,
            "channels": channels,
        }

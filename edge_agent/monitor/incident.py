"""An incident, whether a change, a limit, a stuck sensor or a silence opened it."""

from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal, Self

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.stored import bounded, optional, stored

Event = dict[str, Any]
Severity = Literal["info", "warning", "critical"]
Topic = Literal["change", "limit", "stuck", "silent", "link", "failing"]

RANK = {"info": 0, "warning": 1, "critical": 2}

_UNTIMED_PERIOD_S = 60.0  # What a reading counts for when it has no time.


def rounded(value: float) -> float:
    return float(f"{value:.8g}") + 0.0


@dataclass(frozen=True)
class Moment:
    """A reading's index, and its time in seconds since 1970, or NaN."""

    reading: int = bounded("reading", 0, 2**53)
    time_s: float = optional("time_s", -1e200, 1e200)

    def seconds_to(self, readings: Array | int, times: Array | float) -> Any:
        """A clock that is set back counts as time too, so that no wait is without end."""
        elapsed = np.abs(times - self.time_s)
        return np.where(np.isnan(elapsed), (readings - self.reading) * _UNTIMED_PERIOD_S, elapsed)

    def seconds_until(self, later: Self) -> float:
        return float(self.seconds_to(later.reading, later.time_s))


class State(Enum):
    """`policy.TRANSITIONS` leads from one to the next."""

    ACTIVE = "active"
    CLEARING = "clearing"
    CLEARED = "cleared"


@dataclass
class Incident:
    """`subject` is the limit's text or the sensor's name. `severity` is the highest so far.

    It has been in its `state` since `since`. The last notification was at `notified`. `is_owed`
    says that it has come back since, without one. One that `is_answered` is hidden, but followed.
    """

    id: str = stored("id")
    topic: Topic = stored("topic")
    subject: str = stored("subject")
    severity: Severity = stored("severity")
    message: str = stored("message")
    onset: Moment = stored("onset")
    since: Moment = stored("since")
    notified: Moment = stored("notified")
    state: State = stored("state", default=State.ACTIVE)
    is_flapping: bool = stored("is_flapping", default=False)
    is_owed: bool = stored("is_owed", default=False)
    is_answered: bool = stored("is_answered", default=False)

    @classmethod
    def opened_by(cls, event: Event, topic: Topic, subject: str, onset: Moment, at: Moment) -> Self:
        return cls(event["id"], topic, subject, "info", event["message"], onset, onset, at)

    @property
    def event(self) -> str:
        """The kind of event that opened it."""
        return {"limit": "change", "link": "silent"}.get(self.topic, self.topic)

    def status(self, channels: list[dict[str, Any]]) -> dict[str, Any]:
        """Its entry in `incidents` of the state."""
        return {
            "id": self.id,
            "event": self.event,
            "severity": self.severity,
            "since": clock.timestamp(self.onset.time_s),
            "since_index": self.onset.reading,
            "message": self.message,
            "channels": channels,
        }

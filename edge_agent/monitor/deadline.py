"""What falls due between two readings, when only time passes."""

from collections.abc import Callable
from typing import NamedTuple

from edge_agent.monitor.incident import Event, Moment


class Deadline(NamedTuple):
    """It falls due `after_s` after the latest reading.

    `report` gets that reading's index with the time at which it fell due. It must change the state
    so that the same deadline is not found again.
    """

    after_s: float
    report: Callable[[Moment], list[Event]]

"""One stream's life: readings and times go in, events come out. No I/O and no clock."""

from edge_agent.monitor.learner import RELEARN_NOTICE
from edge_agent.monitor.monitor import Monitor

__all__ = ["RELEARN_NOTICE", "Monitor"]

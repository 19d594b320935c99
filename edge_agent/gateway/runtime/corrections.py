"""A stream's side of a review: a level that has turned out to be a total, or the other way."""

from __future__ import annotations

import numpy as np

from edge_agent.gateway.logs import log
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.monitor.deviations import channels_of
from edge_agent.monitor.watches import Watches
from edge_agent.parsing.stream.intake import Block, Intake


def correct_kinds(stream: str, intake: Intake, backlog: Backlog, watches: Watches) -> bool:
    """Whether it has changed the channels, in the backlog too. The stream must then learn anew."""
    corrections = intake.corrections(len(backlog))
    if not corrections:
        return False
    # Learning anew would make a fault of another channel normal, so that has to end first.
    faulty = channels_of(watches.changes.deviations.active) if watches.changes else ()
    if any(intake.channels[at] not in corrections for at in faulty):
        return False
    if backlog:
        backlog.add(intake.correct(corrections, backlog.take(len(backlog))))
    else:
        intake.correct(corrections, Block(np.zeros((0, len(intake.channels))), np.zeros(0)))
    for old, new in corrections.items():
        message = "%s: later readings show that %r should be %r, so it learns anew (see kinds)"
        log.warning(message, stream, old, new)
    return True

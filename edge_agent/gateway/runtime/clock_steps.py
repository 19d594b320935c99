"""Tells a stream's watches where its times step, so that a step is not taken for time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from edge_agent.arrays import Array
from edge_agent.monitor.watches import Watches
from edge_agent.parsing.stream.intake import Block, Message
from edge_agent.timekeeping.keeper import NEAR_S, ClockStep
from edge_agent.timekeeping.pace import LEAP_S

_MOST_REMEMBERED = 64


class ClockSteps:
    """The steps among the readings that have not been tested yet."""

    def __init__(self) -> None:
        self._waiting: deque[ClockStep] = deque(maxlen=_MOST_REMEMBERED)
        # The first messages are read more than once, and give their steps each time.
        self._known: deque[ClockStep] = deque(maxlen=_MOST_REMEMBERED)
        self._downtime: ClockStep | None = None
        self._stopped_s = self._offset_s = math.nan

    def note_restart(self, last_s: float, offset_s: float) -> None:
        """`last_s` is the time of its last reading, and `offset_s` that less the gateway's."""
        self._stopped_s, self._offset_s = last_s, offset_s

    def note(self, steps: deque[ClockStep], messages: list[Message], block: Block | None) -> None:
        """Take the new `steps`, which came with these messages and their readings."""
        while steps:
            if (step := steps.popleft()) not in self._known:
                self._known.append(step)
                self._waiting.append(step)
        if block and messages and not math.isnan(self._stopped_s):
            self._note_downtime(messages, block)

    def split(self, watches: Watches, block: Block) -> Iterator[Block]:
        """The parts between the steps. The watches must have had each before the next is taken."""
        while self._waiting and len(block.times):
            earlier = np.append(watches.last_time_s, block.times[:-1])
            found = [
                (int(rows[0]), step)
                for step in self._waiting
                if len(rows := np.flatnonzero(_crosses(step, earlier, block.times)))
            ]
            if not found:
                break
            row, step = min(found)
            self._waiting.remove(step)
            if row:
                yield Block(block.values[:row], block.times[:row])
            block = Block(block.values[row:], block.times[row:])
            watches.step_clock(float(block.times[0]), step.gap_s, step is not self._downtime)
        yield block

    def _note_downtime(self, messages: list[Message], block: Block) -> None:
        """While the agent was not running, only as much has passed as two clocks agree on."""
        last_s, self._stopped_s = self._stopped_s, math.nan
        later = block.times[block.times > last_s]
        if not len(later) or later[0] - last_s < LEAP_S:
            return
        first_s, arrival = float(later[0]), messages[0][1]
        if any(block.times[-1] == one[1] for one in messages):  # It has no clock of its own.
            gap_s = 0.0
        elif abs(self._offset_s) < NEAR_S:
            gap_s = max(arrival + self._offset_s - last_s, 0.0)
            if first_s - last_s < gap_s + NEAR_S:
                return
        else:
            return  # It may be a recording, and then its stamps decide.
        self._downtime = ClockStep(last_s, first_s, gap_s)
        self._waiting.append(self._downtime)


def _crosses(step: ClockStep, earlier: Array, times: Array) -> Array:
    """A reading that is joined from several messages may have neither of the step's own times."""
    is_same_way = (times > earlier) == (step.after_s > step.before_s)
    return (earlier <= step.before_s) & (times >= step.after_s) & is_same_way

"""Corrects a stream's own choice between a level and a total, when later readings disprove it.

An export meter may stand still all night, and a boiler may only warm up in its first readings.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.channels import kinds
from edge_agent.parsing.readings.derivation import Derivation
from edge_agent.transforms.formulas import is_rate, rate_channel, source_of

REVIEW_EVERY = 64  # Readings.

_KEPT_MOVES = 2 * kinds.MOST_RISES_NEEDED
_FALLS_OF_A_LEVEL = 8


class Review:
    """It judges only readings that have been tested, so its verdict does not depend on batching.

    `levels` are the fields that have shown themselves to be no total. A fault that rises steadily
    must not turn one of those into a total.
    """

    def __init__(self) -> None:
        self.levels: set[str] = set()
        self._fields: tuple[str, ...] = ()
        self._waiting = deque[tuple[Array, Array]]()  # The fields' values, and the times.
        self._count = 0
        self._moves: dict[str, Array] = {}  # Each field's latest values, without repeats.
        self._drops: dict[str, list[kinds.Drop]] = {}  # Those from before its latest values.
        self._times = np.zeros(0)

    def add(self, fields: tuple[str, ...], values: Array, times: Array) -> None:
        """Take readings as they are decoded."""
        if fields != self._fields:
            self._fields, self._waiting, self._count = fields, deque(), 0
        self._waiting.append((values, times))
        self._count += len(times)

    def note_tested(self, untested: int) -> None:
        """All readings but the latest `untested` have been tested."""
        if self._count - untested >= REVIEW_EVERY:
            self._judge(untested)

    def corrections(
        self, channels: Sequence[str], given: Mapping[str, str], untested: int
    ) -> dict[str, str]:
        """For each channel that the readings have disproved, the one to take its place."""
        self._judge(untested)
        found = {}
        for channel in channels:
            field = source_of(channel)
            if field not in self._fields or kinds.given_kind(field, given):
                continue
            if is_rate(channel):
                if field in self.levels:
                    found[channel] = channel.partition("(")[2][:-1]
            elif field == channel and self._is_total(field):
                found[channel] = rate_channel(field, self._times)
        return found

    def latest(self, channel: str, count: int, missing: Sequence[float]) -> Array:
        """The channel in the latest `count` readings, with NaN for any from before a restart."""
        column = np.full(count, np.nan)
        if self._waiting and count:
            values, times = map(np.concatenate, zip(*self._waiting, strict=True))
            made = Derivation(self._fields, [channel], missing).apply(values, times)[-count:, 0]
            column[count - len(made) :] = made
        return column

    def _is_total(self, field: str) -> bool:
        moves = self._moves.get(field, np.zeros(0))
        if field in self.levels or len(moves) <= kinds.STEPS_FOR_A_TOTAL:
            return False
        with np.errstate(all="ignore"):
            return kinds.kind_of(field, moves) == kinds.TOTAL

    def _judge(self, untested: int) -> None:
        parts = []
        while (surplus := self._count - untested) > 0:
            values, times = self._waiting.popleft()
            if surplus < len(times):
                self._waiting.appendleft((values[surplus:], times[surplus:]))
            parts.append((values[:surplus], times[:surplus]))
            self._count -= len(parts[-1][1])
        if not parts or self.levels.issuperset(self._fields):
            return
        values, times = map(np.concatenate, zip(*parts, strict=True))
        self._times = np.r_[self._times, times][-REVIEW_EVERY:]
        for field, column in zip(self._fields, values.T, strict=True):
            if field not in self.levels:
                self._follow(field, kinds.without_codes(column[~np.isnan(column)]))

    def _follow(self, field: str, column: Array) -> None:
        moves = np.r_[self._moves.pop(field, ()), column]
        moves = moves[np.r_[True, moves[1:] != moves[:-1]][: len(moves)]]
        with np.errstate(all="ignore"):
            falls = np.count_nonzero(np.diff(moves) < 0)
            is_level = falls >= _FALLS_OF_A_LEVEL and (
                3 * falls > len(moves) or kinds.real_falls(moves) >= _FALLS_OF_A_LEVEL
            )
            # One of the latest falls may yet turn out to be a dip.
            settled = len(moves) - kinds.LONGEST_DIP - 1
            drops = [] if is_level else [d for d in kinds.drops_in(moves) if d.position < settled]
        earlier = self._drops.pop(field, [])
        if is_level or kinds.is_sawtooth(field, earlier + drops):
            self.levels.add(field)
        else:
            self._moves[field] = moves[-_KEPT_MOVES:]
            earlier += [one for one in drops if one.position < len(moves) - _KEPT_MOVES]
            self._drops[field] = earlier[-_FALLS_OF_A_LEVEL:]

"""Follows the fields of a stream that chose its own channels, as a firmware update changes them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.parsing.channels.review import Review
from edge_agent.parsing.stream.discovery import ChannelChoice, judge_named, number_in
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import is_safe_name
from edge_agent.parsing.values.fields import Fields, holds_switch, holds_value
from edge_agent.parsing.values.numbers import is_missing
from edge_agent.stored import stored
from edge_agent.transforms.formulas import source_of

_MOST_NAMES = 1024


@dataclass(frozen=True)
class FieldState:
    """`new` are sensors that are no channels. `gone` have had no value since the last appeared."""

    left_out: tuple[str, ...] = stored("left_out", default=())
    switches: tuple[str, ...] = stored("switches", default=())
    new: tuple[str, ...] = stored("new", default=())
    gone: tuple[str, ...] = stored("gone", default=())
    levels: tuple[str, ...] = stored("levels", default=())  # As `Review` has them.


class FieldWatch:
    """A field is new when it has come twice, as noise on a line can garble a name."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self.review = Review()
        self.resume(FieldState())

    @property
    def state(self) -> FieldState:
        left_out, switches = sorted(self._left_out), sorted(self.switches)
        lists = left_out, switches, self.new, self.gone, sorted(self.review.levels)
        return FieldState(*map(tuple, lists))

    @property
    def gone(self) -> list[str]:
        """A switch that a setting names is kept: a leak's may speak only when there is one."""
        return sorted(self._absent - (self.switches & self._shape.wanted)) if self.new else []

    def resume(self, state: FieldState) -> None:
        self.new, self.switches = list(state.new), set(state.switches)
        self._left_out = set(state.left_out) - self._shape.wanted
        self._absent, self.review.levels = set(state.gone), set(state.levels)
        self._seen_once: set[str] = set()
        self._passed: set[str] = set()  # Names that need no further look, and are not stored.

    def start(self, finding: ChannelChoice) -> None:
        self.resume(FieldState(switches=tuple(finding.switches[:_MOST_NAMES])))
        self.leave_out(finding.left_out)

    def leave_out(self, names: Iterable[str]) -> None:
        self._left_out.update(list(names)[: max(_MOST_NAMES - len(self._left_out), 0)])

    def adopt(self, channels: Iterable[str]) -> tuple[str, ...]:
        """These channels without those that are gone, and with the new fields."""
        gone = self.gone
        adopted = (*(one for one in channels if source_of(one) not in gone), *self.new)
        self.resume(replace(self.state, new=(), gone=()))
        return adopted

    def see(self, message: Fields, fields: Collection[str], times: Collection[str]) -> None:
        """`fields` are those that hold the channels, and `times` those that may hold the time."""
        if not self._passed.issuperset(message) and len(self._passed) < _MOST_NAMES:
            self._passed.update(fields, times, self._left_out, self.new)
            self._look_at(message, fields)
        if self._absent:
            self._absent = {name for name in self._absent if _is_empty(message.get(name))}

    def _look_at(self, message: Fields, fields: Collection[str]) -> None:
        others = [k for k in message if k not in self._passed and not _is_empty(message[k])]
        found = [name for name in others if holds_value(message[name]) and is_safe_name(name)]
        self._passed.update([name for name in others if name not in found][:_MOST_NAMES])
        if not found:
            return
        values = {k: np.array([number_in(v)]) for k, v in message.items() if holds_value(v)}
        switches = [name for name in found if holds_switch(message[name])]
        verdicts = judge_named(values, np.array([math.nan]), self._shape, switches)
        for name in found:
            if not verdicts[name].channel or len(fields) + len(self.new) >= MAX_CHANNELS:
                self._passed.add(name)
            elif name in self._seen_once:
                self.new.append(name)
                self.switches.update({name}.intersection(switches))
            else:
                if len(self._seen_once) >= _MOST_NAMES:
                    self._seen_once.clear()
                self._seen_once.add(name)
                self._absent = set(fields)


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, str) and is_missing(value))

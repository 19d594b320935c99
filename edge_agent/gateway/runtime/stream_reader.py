"""A stream's way in: it decodes messages, and knows when the sensor last spoke."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from edge_agent.gateway.runtime.provisional import Provisional
from edge_agent.parsing.stream.intake import Block, Intake, Message, concatenate
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import excerpt
from edge_agent.timekeeping.keeper import ClockStep
from edge_agent.transforms.waveform import Waveform

_SAMPLE_BYTES = 200
_HELD_FOR_S = 1.0  # A recording's next lines would have come by then.


class Received(NamedTuple):
    block: Block | None
    is_alive: bool = False  # Some message was a sign of the sensor's life.
    replaces: bool = False  # The block starts at the first message, as all were read again.


class StreamReader:
    """`warn` takes the kind of a complaint and its text. `on_error` takes each internal error.

    `limited` are the channels that limits name.
    """

    def __init__(
        self,
        shape: Shape,
        warn: Callable[[str, str], None],
        on_error: Callable[[Exception], None],
        limited: Collection[str] = (),
    ) -> None:
        self.provisional = Provisional(limited, warn)
        self.intake = Intake(shape, self.provisional.warn, is_reviewed=True)
        self._sample = b""
        self.heard_at = time.monotonic()
        self._shape = shape
        self._warn = self.provisional.warn
        self._on_error = on_error

    @property
    def is_provisional(self) -> bool:
        return self.provisional.searching is not None

    @property
    def held(self) -> Sequence[Message]:
        """The messages from which its provisional channels were chosen."""
        return self.provisional.searching.held if self.provisional.searching else ()

    @property
    def sample(self) -> str:
        """The start of its latest message, as escaped text."""
        return excerpt(self._sample, _SAMPLE_BYTES)

    @property
    def steps(self) -> deque[ClockStep]:
        return self.intake.clock.keeper.steps if self.intake.clock else deque()

    @property
    def is_holding(self) -> bool:
        """Whether readings wait for the stamps that follow a leap."""
        return bool(self.intake.clock and self.intake.clock.keeper.is_holding)

    @property
    def is_overdue(self) -> bool:
        """Whether it has waited enough for the rest of a reading, or for those stamps."""
        waited_s = time.monotonic() - self.heard_at
        if self.is_holding and waited_s > _HELD_FOR_S:
            return True
        return self.intake.is_joining and waited_s > self._shape.join_within_s

    def restart(
        self, channels: tuple[str, ...], time_column: str | None, units: tuple[str, ...] = ()
    ) -> None:
        """Go on with a new intake, which keeps the counts and the header."""
        old, shape = self.intake, replace(self._shape, channels=channels, time_column=time_column)
        shape = replace(shape, units=units, waveform=_fuller(shape.waveform, old.waveform))
        self.settle()
        watch = old.watch if channels and not self._shape.channels else None
        new = self.intake = Intake(shape, self._warn, watch, is_reviewed=True)
        new.readings, new.skipped, new.heard = old.readings, old.skipped, old.heard
        if new.clock and old.clock and (old.time_column, old.channels) == (time_column, channels):
            new.clock.go_on_from(old.clock)
        if old.header:
            new.expect_header(old.header)

    def settle(self) -> None:
        """Keep the present channels, if they are provisional."""
        self.provisional.searching = None

    def search_on(self, held: list[Message]) -> None:
        """After a restart, with the messages that its provisional channels came from."""
        searching = Intake(self._shape, self._warn, is_reviewed=True)
        searching.expect_waveform(self.intake.waveform)
        if self.intake.header:
            searching.expect_header(self.intake.header)
        searching.feed(held)
        if not searching.channels:
            self.provisional.searching = searching

    def read_for(self, shape: Shape) -> None:
        """Read as a new bundle asks: with its channels, its time field and its zone."""
        if shape != self._shape or shape.channels != self.intake.channels:
            self._shape = shape
            self.restart(shape.channels, shape.time_column, shape.units)

    def excuse(self, away_s: float) -> None:
        """Leave a time in which nothing could be heard out of the present silence."""
        self.heard_at = min(self.heard_at + away_s, time.monotonic())

    def feed(self, messages: list[Message]) -> Received:
        if messages:
            self.provisional.note_message()
            self._sample = messages[-1][0][: _SAMPLE_BYTES + 1]
        before = self.intake.channels, self.intake.heard
        searching = self.provisional.take_back()
        intake = self.intake = searching or self.intake
        heard, skipped = intake.heard, intake.skipped
        try:
            block = intake.feed(messages)
        except Exception as error:
            intake.heard, intake.skipped = heard, skipped
            block = self._feed_singly(messages, error)
        chosen = self.choose_early()
        intake = self.intake
        alive = (intake.channels, intake.heard) != before or (
            not intake.channels and intake.has_numbers
        )
        if alive:
            self.heard_at = time.monotonic()
        return Received(chosen.block if chosen else block, alive, bool(searching or chosen))

    def choose_early(self, at_once: bool = False) -> Received | None:
        """Take provisional channels, if it has none and they are due."""
        try:
            chosen = None if self.intake.channels else self.provisional.choose(self.intake, at_once)
        except Exception as error:
            self._on_error(error)
            return None
        if chosen is None:
            return None
        self.intake, block = chosen
        return Received(block, replaces=True)

    def flush(self, interrupted: bool) -> Block | None:
        if not interrupted:
            self.settle()
        try:
            return self.intake.interrupt() if interrupted else self.intake.flush()
        except Exception as error:
            self._on_error(error)
            return None

    def _feed_singly(self, messages: list[Message], batch_error: Exception) -> Block | None:
        """So that an error costs only its own message, and it shows whether the error recurs."""
        blocks, errors = [], []
        try:
            self.restart(self.intake.channels, self.intake.time_column, self.intake.units)
        except Exception as error:
            errors.append(error)
        for message in messages:
            try:
                blocks.append(self.intake.feed([message]))
            except Exception as error:
                self.intake.skipped += 1
                errors.append(error)
        for one in errors or [batch_error]:
            self._on_error(one)
        return concatenate([block for block in blocks if block])


def _fuller(given: Waveform | None, learned: Waveform | None) -> Waveform | None:
    return given if given and given.rate_hz and given.window else learned or given

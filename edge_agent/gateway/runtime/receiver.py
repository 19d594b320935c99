"""A stream's way in: it decodes messages, and knows when the sensor last spoke."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

from edge_agent.parsing.intake import Block, Intake, Message, concatenate
from edge_agent.parsing.shape import Shape


class Receiver:
    """`warn` takes the kind of a complaint and its text. `on_error` takes each internal error."""

    def __init__(
        self, shape: Shape, warn: Callable[[str, str], None], on_error: Callable[[Exception], None]
    ) -> None:
        self.intake = Intake(shape, warn)
        self.heard_at = time.monotonic()
        self._shape = shape
        self._warn = warn
        self._on_error = on_error

    @property
    def is_join_overdue(self) -> bool:
        waited_s = time.monotonic() - self.heard_at
        return self.intake.is_joining and waited_s > self._shape.join_within_s

    def restart(
        self, channels: tuple[str, ...], time_column: str | None, units: tuple[str, ...] = ()
    ) -> None:
        """Go on with a new intake, which keeps the counts and the header."""
        old, shape = self.intake, replace(self._shape, channels=channels, time_column=time_column)
        shape = replace(shape, units=units)
        new = self.intake = Intake(shape, self._warn)
        new.readings, new.skipped, new.heard = old.readings, old.skipped, old.heard
        if old.header:
            new.expect_header(old.header)

    def read_for(self, shape: Shape) -> None:
        """Read as a new bundle asks: with its channels, its time field and its zone."""
        if shape != self._shape or shape.channels != self.intake.channels:
            self._shape = shape
            self.restart(shape.channels, shape.time_column, shape.units)

    def excuse(self, away_s: float) -> None:
        """Leave a time in which nothing could be heard out of the present silence."""
        self.heard_at = min(self.heard_at + away_s, time.monotonic())

    def feed(self, messages: list[Message]) -> tuple[Block | None, bool]:
        """The readings, and whether any of these messages was a sign of the sensor's life."""
        intake = self.intake
        heard, skipped = intake.heard, intake.skipped
        try:
            block = intake.feed(messages)
        except Exception as error:
            intake.heard, intake.skipped = heard, skipped
            block = self._feed_singly(messages, error)
        intake = self.intake
        alive = intake.heard > heard or (not intake.channels and intake.has_numbers)
        if alive:
            self.heard_at = time.monotonic()
        return block, alive

    def flush(self, interrupted: bool) -> Block | None:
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

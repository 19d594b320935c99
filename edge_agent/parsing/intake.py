"""One stream's way from payloads to a block of readings. `run`, `replay` and `record` share it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.parsing.decoder import Decoder
from edge_agent.parsing.discovery import ChannelFinder
from edge_agent.parsing.joining import Joiner, Reading
from edge_agent.parsing.payloads import BadPayload
from edge_agent.parsing.text import excerpt, quoted
from edge_agent.parsing.times import DeviceClock

# The payload, its time of arrival (NaN in a file), and the channel that its topic names.
Message = tuple[bytes, float, str | None]

JOIN_WITHIN_S = 90.0
_SLICE = 512  # One bad line sends this many the slow way.
_SHORT_CUT_FROM = 4
_MAX_HELD_BYTES = 128 * 1024
_READINGS_TO_MISS_A_CHANNEL = 50


class Block(NamedTuple):
    values: Array  # (readings, channels)
    times: Array  # (readings,)


@dataclass(frozen=True)
class Shape:
    """What the intake needs to know of a stream. With no channels, it finds them itself.

    It then takes a field in `wanted` even if that comes seldom, or has no value yet.
    """

    channels: tuple[str, ...] = ()
    time_column: str | None = None
    timezone: str = "UTC"
    join_within_s: float = JOIN_WITHIN_S
    wanted: frozenset[str] = frozenset()


class Intake:
    """`warn` takes the kind of a complaint and its text."""

    def __init__(self, shape: Shape, warn: Callable[[str, str], None]) -> None:
        self._warn = warn
        self._clock = DeviceClock(shape.timezone)
        self._joiner = Joiner(shape.join_within_s)
        self._wanted = shape.wanted
        self._finder = ChannelFinder(shape.wanted)
        self._held: list[Message] = []
        self._held_bytes = 0
        self._early_header: str | None = None
        self._decoder: Decoder | None = None
        if shape.channels:
            self._decoder = Decoder(shape.channels, shape.time_column, self._header_lacks)
        self.time_column = shape.time_column
        self.unseen = list(shape.channels)  # Channels that no payload has spoken of yet.
        self.lacking: list[str] = []  # Channels that the header leaves out.
        self.readings = 0
        self.skipped = 0
        self.heard = 0  # Payloads that held a value, whether or not it has left as a reading yet.

    @property
    def channels(self) -> tuple[str, ...]:
        return self._decoder.channels if self._decoder else ()

    @property
    def header(self) -> str | None:
        return self._decoder.latest_header if self._decoder else self._early_header

    @property
    def has_numbers(self) -> bool:
        """Whether any payload so far has made sense, if only to the search for channels."""
        return self.heard > 0 or bool(self._finder.channels())

    @property
    def is_joining(self) -> bool:
        return self._joiner.is_open

    def expect_header(self, header: str) -> None:
        """Take a header that the device sent earlier, and will not repeat for our sake."""
        if self._decoder:
            with contextlib.suppress(BadPayload):
                self._decoder.propose_header(header)
        else:
            self._finder.see(header.encode(), None)
            self._early_header = header

    def feed(self, messages: list[Message]) -> Block | None:
        if self._decoder is None:
            messages = self._discover(messages)
        return self._decode(messages, close=False)

    def flush(self) -> Block | None:
        """Give up waiting for more: at the end of the input, or when a join has timed out."""
        return self._decode(self._settle() if self._decoder is None else [], close=True)

    def interrupt(self) -> Block | None:
        """As `flush`, for a stream that will go on: too few messages must not fix its channels."""
        return self._decode([], close=True)

    def _decode(self, messages: list[Message], close: bool) -> Block | None:
        if self._decoder is None:
            return None
        distrusted = self._clock.distrusted
        blocks = []
        for start in range(0, len(messages), _SLICE):
            some = messages[start : start + _SLICE]
            blocks.append(self._in_bulk(self._decoder, some) or self._singly(self._decoder, some))
        if close:
            blocks.append(_as_block(self._joiner.close()))
        if self._clock.distrusted and not distrusted:
            whose = "the device's time"
            if self._decoder.guesses_time:
                whose = "each line's first field is taken for the time, but it"
            self._warn(
                "time", f"{whose} is unreadable, an uptime, unset or jumps back: ignoring it"
            )
        block = concatenate([block for block in blocks if block])
        before, self.readings = self.readings, self.readings + (len(block.times) if block else 0)
        if self.unseen and before < _READINGS_TO_MISS_A_CHANNEL <= self.readings:
            self._warn("channel", f"no message has the channel {quoted(self.unseen)}")
        return block

    def _in_bulk(self, decoder: Decoder, messages: list[Message]) -> Block | None:
        if len(messages) < _SHORT_CUT_FROM or self._joiner.is_open:
            return None
        payloads, arrivals, channels = zip(*messages, strict=True)
        plain = None if any(channels) else decoder.decode_plain(list(payloads))
        if plain is None:
            return None
        values, stamps = plain
        self.heard += len(values)
        times = list(map(self._clock.choose, stamps, arrivals)) if stamps else arrivals
        return Block(values, np.array(times))

    def _singly(self, decoder: Decoder, messages: list[Message]) -> Block | None:
        readings: list[Reading] = []
        for payload, arrival, channel in messages:
            try:
                part = decoder.decode(payload, channel)
            except BadPayload as error:
                self._skip(payload, error)
                continue
            if part is None:
                continue
            values, stamp = part
            self.heard += 1
            if self.unseen:
                named = zip(decoder.channels, values, strict=True)
                self.unseen = [name for name, v in named if v is None and name in self.unseen]
            time = self._clock.choose(stamp, arrival)
            if None in values or self._joiner.is_open:
                readings += self._joiner.add(values, time, arrival)
            else:
                readings.append((values, time))  # type: ignore[arg-type]
        return _as_block(readings)

    def _skip(self, payload: bytes, reason: object) -> None:
        self.skipped += 1
        self._warn("skipped", f"skipped {excerpt(payload)}: {reason} ({self.skipped} so far)")

    def _header_lacks(self, channels: list[str]) -> None:
        self.lacking = channels
        self._warn("channel", f"the header lacks the channel {quoted(channels)}")

    def _discover(self, messages: list[Message]) -> list[Message]:
        """Hold messages back until the channels are known, and then return them all."""
        for at, message in enumerate(messages):
            self._finder.see(message[0], message[2])
            self._held.append(message)
            self._held_bytes += len(message[0]) + 200
            if self._finder.is_sure or self._held_bytes > _MAX_HELD_BYTES:
                held = self._settle()
                if self._decoder:
                    return held + messages[at + 1 :]
        return []

    def _settle(self) -> list[Message]:
        finder, self._finder = self._finder, ChannelFinder(self._wanted)
        held, self._held, self._held_bytes = self._held, [], 0
        channels = finder.channels()
        if 0 < len(channels) <= MAX_CHANNELS:
            self.time_column = self.time_column or finder.time_column
            self._decoder = Decoder(channels, self.time_column, self._header_lacks)
            if self._early_header:
                self.expect_header(self._early_header)
            return held
        reason = f"it has over {MAX_CHANNELS} channels" if channels else "it holds no numbers"
        for payload, _, _ in held:
            self._skip(payload, reason)
        return []


def from_file(lines: list[bytes]) -> list[Message]:
    return [(line, math.nan, None) for line in lines]


def concatenate(blocks: list[Block]) -> Block | None:
    if len(blocks) < 2:
        return blocks[0] if blocks else None
    values, times = zip(*blocks, strict=True)
    return Block(np.concatenate(values), np.concatenate(times))


def _as_block(readings: list[Reading]) -> Block | None:
    if not readings:
        return None
    values, times = zip(*readings, strict=True)
    return Block(np.array(values), np.array(times))

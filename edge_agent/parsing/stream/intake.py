"""One stream's way from payloads to a block of readings. `run`, `replay` and `record` share it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.parsing.channels.sensors import explain
from edge_agent.parsing.errors import IF_SAMPLES, BadPayload
from edge_agent.parsing.forms import UNKNOWN_FORM
from edge_agent.parsing.messages.assembly import Assembly
from edge_agent.parsing.messages.payloads import has_array_items, names_a_rate
from edge_agent.parsing.readings.copies import Retransmissions, StampedCopies
from edge_agent.parsing.readings.derivation import Derivation
from edge_agent.parsing.readings.joining import Joiner, Reading
from edge_agent.parsing.stream.decoder import Decoder
from edge_agent.parsing.stream.discovery import ChannelFinder, judge_fields
from edge_agent.parsing.stream.field_watch import FieldWatch
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import excerpt, is_binary, quoted
from edge_agent.parsing.values.fields import Age
from edge_agent.parsing.values.times import DeviceClock
from edge_agent.transforms.formulas import source_of
from edge_agent.transforms.waveform import Waveform

if TYPE_CHECKING:
    from edge_agent.parsing.waveforms.extractor import Extractor

# The payload, its time of arrival (NaN in a file), and the channel that its topic names.
Message = tuple[bytes, float, str | None]

_SLICE = 512  # One bad line sends this many the slow way.
_SHORT_CUT_FROM = 4
_MAX_HELD_BYTES = 128 * 1024
_MESSAGES_WITHOUT_A_NUMBER = 8  # More than a banner has lines, and few enough to be reported soon.
_READINGS_TO_MISS_A_CHANNEL = 50


class Block(NamedTuple):
    values: Array  # (readings, channels)
    times: Array  # (readings,)


class Intake:
    """`warn` takes the kind of a complaint and its text.

    `watch` is for a stream whose channels were found earlier. Finding them now makes a new one.
    With `is_reviewed`, the caller tells `watch.review` which readings have been tested.
    """

    def __init__(
        self,
        shape: Shape,
        warn: Callable[[str, str], None],
        watch: FieldWatch | None = None,
        is_reviewed: bool = False,
    ) -> None:
        self.watch = watch or (None if shape.channels else FieldWatch(shape))
        self.complaint = ""  # Why its latest messages gave no reading.
        self.channels = shape.channels
        self.time_column = shape.time_column
        self.readings = 0
        self.skipped = 0
        self.heard = 0  # Payloads that held a value, whether or not it has left as a reading yet.
        self._shape = shape
        self._warn = warn
        self._assembly, self._last_arrival = Assembly(shape.form), math.nan
        self._is_reviewed = is_reviewed
        self._extractor: Extractor | None = None
        self._may_hold_samples = not has_array_items(shape.channels)
        self.expect_waveform(shape.waveform)
        self._copies, self._echoes = StampedCopies(), Retransmissions()
        self._joiner = Joiner(shape.join_within_s)
        self._finder = ChannelFinder(shape)
        self._held: list[Message] = []
        self._held_bytes = 0
        self._early_header: str | None = None
        self._is_without_sensors = False
        self._decoder = Decoder(shape, warn, watch) if shape.channels else None
        self._decoded = shape.channels  # The channels before any `narrow`.
        self._first: Derivation | None = None
        self._derivations: list[Derivation] = []
        # The fields that no payload has spoken of yet.
        self.unseen = list(self._decoder.fields) if self._decoder else []

    @property
    def lacking(self) -> list[str]:
        """Channels that the header leaves out."""
        return self._decoder.lacking if self._decoder else []

    @property
    def clock(self) -> DeviceClock | None:
        return self._decoder.clock if self._decoder else None

    @property
    def header(self) -> str | None:
        return self._decoder.header if self._decoder else self._early_header

    @property
    def reads_by_name(self) -> bool:
        """Whether its readings have named their channels, so that their order does not matter."""
        return bool(self.header or (self._decoder and self._decoder.has_seen_names))

    @property
    def has_numbers(self) -> bool:
        """Whether any payload so far has made sense, if only to the search for channels."""
        has_samples = self._extractor is not None and self._extractor.has_samples
        return self.heard > 0 or self._finder.has_numbers or has_samples

    @property
    def waveform(self) -> Waveform | None:
        """As far as its settings and its bursts have shown it."""
        found = self._extractor.waveform if self._extractor else None
        return found if found and found.rate_hz else None

    @property
    def waveform_fault(self) -> str:
        """What was wrong with the latest samples."""
        return self._extractor.fault if self._extractor else ""

    @property
    def is_sorted_by_series(self) -> bool:
        """Whether its channels seem to follow each other, and so cannot be joined as they come."""
        decoder = self._decoder
        return bool(
            decoder and decoder.has_series and 4 * decoder.clock.distrusted > self.heard > 20
        )

    @property
    def units(self) -> tuple[str, ...]:
        """The unit in which each channel is read, or "" where its values have named none."""
        decoder = self._decoder
        decoded = (one if one in self._decoded else source_of(one) for one in self.channels)
        return tuple(map(decoder.unit_of, decoded)) if decoder else ()

    @property
    def is_joining(self) -> bool:
        return self._joiner.is_open

    @property
    def finder(self) -> ChannelFinder:
        """It has seen the messages that are held back until the channels are known."""
        return self._finder

    @property
    def held(self) -> Sequence[Message]:
        return self._held

    def provisional(self) -> tuple[Intake, Block | None]:
        """A twin that chooses from the messages so far, and their readings. This one waits on."""
        twin = Intake(self._shape, self._warn, is_reviewed=self._is_reviewed)
        twin._finder, twin._held, twin._assembly = self._finder, self._held, self._assembly
        twin._early_header, twin._is_without_sensors = self._early_header, self._is_without_sensors
        twin.readings, twin.skipped, twin.heard = self.readings, self.skipped, self.heard
        twin._extractor = self._extractor
        return twin, twin._decode(twin._settle(), close=False)

    def expect_header(self, header: str) -> None:
        """Take a header that the device sent earlier, and will not repeat for our sake."""
        if self._decoder:
            self._decoder.propose_header(header)
        else:
            self._finder.see(header.encode(), None)
            self._early_header = header

    def expect_waveform(self, waveform: Waveform | None) -> None:
        """Take one that is set, or that earlier bursts have shown."""
        if waveform:
            self._extractor = _extractor_for(waveform, self._warn)

    def review(self, sample: Block) -> list[str]:
        """The channels that these readings of the present ones call for, if they are others."""
        columns = dict(zip(self.channels, sample.values.T, strict=True))
        switches = self.watch.switches if self.watch else ()
        verdicts = judge_fields(columns, sample.times, self._shape, switches)
        channels = [one.channel for one in verdicts.values() if one.channel]
        if not channels or tuple(channels) == self.channels:
            return []
        self._warn("review", "; ".join(explain(verdicts)))
        return channels

    def narrow(self, channels: Sequence[str], earlier: Block) -> Block:
        """From now on give these of the channels, or their rates. Converts `earlier` readings."""
        derivation = Derivation(self.channels, channels, self._shape.missing)
        self._derivations.append(derivation)
        if self.watch:
            self.watch.leave_out({*map(source_of, self.channels)} - {*map(source_of, channels)})
        self.channels = derivation.channels
        return Block(derivation.apply(*earlier), earlier.times)

    def corrections(self, untested: int) -> dict[str, str]:
        """For each channel that the tested readings disprove, the one to take its place."""
        free = [one for one in self.channels if one not in self._shape.wanted]
        given = dict(self._shape.kinds)
        return self.watch.review.corrections(free, given, untested) if self.watch else {}

    def correct(self, corrections: Mapping[str, str], earlier: Block) -> Block:
        """From now on give other channels in place of these. Converts the `earlier` readings."""
        assert self.watch is not None
        values = earlier.values.copy()
        for old, new in corrections.items():
            column = self.watch.review.latest(new, len(values), self._shape.missing)
            values[:, self.channels.index(old)] = column
        self.channels = self._decoded = tuple(corrections.get(one, one) for one in self.channels)
        self._first, self._derivations = None, []
        return Block(values, earlier.times)

    def feed(self, messages: list[Message]) -> Block | None:
        payloads = [payload for payload, _, _ in messages]
        if not self._extractor and self._may_hold_samples and names_a_rate(b"".join(payloads)):
            self._extractor = _extractor_for(None, self._warn)
        if self._extractor:
            messages = list(self._without_samples(self._extractor, messages))
            payloads = [payload for payload, _, _ in messages]
        if self._assembly.concerns(payloads):
            messages = list(self._assembled(messages))
        if self._decoder is None:
            messages = self._discover(messages)
        return self._decode(messages, close=False)

    def flush(self) -> Block | None:
        """Give up waiting for more: at the end of the input, or when a join has timed out."""
        rest: list[Message] = [(one, self._last_arrival, None) for one in self._assembly.close()]
        if self._decoder is None:
            rest = self._discover(rest)
        return self._decode(self._settle() if self._decoder is None else rest, close=True)

    def interrupt(self) -> Block | None:
        """As `flush`, for a stream that will go on: too few messages must not fix its channels."""
        return self._decode([], close=True)

    def _without_samples(self, extractor: Extractor, messages: list[Message]) -> Iterator[Message]:
        for payload, arrival, channel in messages:
            try:
                for one in [payload] if channel else extractor.take(payload, arrival):
                    yield one, arrival, channel
            except BadPayload as error:
                self._skip(payload, error)

    def _assembled(self, messages: list[Message]) -> Iterator[Message]:
        for line, arrival, channel in messages:
            self._last_arrival = arrival
            for payload in [line] if channel else self._assembly.take(line):
                yield payload, arrival, channel

    def _decode(self, messages: list[Message], close: bool) -> Block | None:
        decoder = self._decoder
        if decoder is None:
            return None
        blocks = []
        for start in range(0, len(messages), _SLICE):
            some = messages[start : start + _SLICE]
            blocks.append(self._in_bulk(decoder, some) or self._singly(decoder, some))
        if close:
            blocks.append(_as_block(self._joiner.close()))
        for fault, complaint in decoder.clock.take_complaints():
            whose = "the device's time"
            if decoder.guesses_time:
                whose = "each line's first field is taken for the time, but it"
            self._warn("time" if fault == "unreadable" else fault, f"{whose} {complaint}")
        sifted = decoder.clock.keeper.sift(concatenate([one for one in blocks if one]), close)
        block = self._derive(decoder.fields, Block(*sifted)) if sifted else None
        before, self.readings = self.readings, self.readings + (len(block.times) if block else 0)
        if self.unseen and before < _READINGS_TO_MISS_A_CHANNEL <= self.readings:
            self._warn("channel", f"no message has the channel {quoted(self.unseen)}")
        return block

    def _derive(self, fields: tuple[str, ...], block: Block) -> Block | None:
        if echoes := self._echoes.among(*block):
            block = Block(*(np.delete(one, echoes, axis=0) for one in block))
        if not len(block.times):
            return None
        if self.watch and self._is_reviewed:
            self.watch.review.add(fields, *block)
        if fields == self.channels and not self._derivations:
            return block
        if self._first is None or self._first.fields != fields:
            self._first = Derivation(
                fields, self._decoded, self._shape.missing, self._shape.formulas
            )
        values = block.values
        for derivation in (self._first, *self._derivations):
            values = derivation.apply(values, block.times)
        return Block(values, block.times)

    def _in_bulk(self, decoder: Decoder, messages: list[Message]) -> Block | None:
        if len(messages) < _SHORT_CUT_FROM or self._joiner.is_open:
            return None
        payloads, arrivals, channels = zip(*messages, strict=True)
        plain = None if any(channels) else decoder.decode_plain(list(payloads))
        if plain is None:
            return None
        values, stamps = plain
        self.heard += len(values)
        if stamps and (copies := set(self._copies.among(stamps, values, arrivals))):
            kept = [at for at in range(len(values)) if at not in copies]
            values, stamps = values[kept], [stamps[at] for at in kept]
            arrivals = tuple(arrivals[at] for at in kept)
            if not kept:
                return Block(values, np.zeros(0))
        times = decoder.clock.choose_all(stamps, arrivals)
        return Block(values, np.array(times))

    def _singly(self, decoder: Decoder, messages: list[Message]) -> Block | None:
        readings: list[Reading] = []
        for payload, arrival, channel in messages:
            try:
                parts = decoder.decode(payload, channel)
            except BadPayload as error:
                self._skip(payload, error)
                continue
            for values, stamp in parts:
                self.heard += 1
                if self._copies.is_copy(stamp, values, arrival):
                    continue
                if self.unseen:
                    named = zip(decoder.fields, values, strict=True)
                    self.unseen = [name for name, v in named if v is None and name in self.unseen]
                if type(stamp) is Age:
                    time = decoder.clock.choose(None, arrival) - float(stamp)
                else:
                    time = decoder.clock.choose(stamp, arrival)
                if None in values or self._joiner.is_open:
                    readings += self._joiner.add(values, time, arrival)
                else:
                    readings.append((values, time))  # type: ignore[arg-type]
        return _as_block(readings)

    def _skip(self, payload: bytes, reason: object) -> None:
        self.skipped, self.complaint = self.skipped + 1, str(reason)
        self._warn("skipped", f"skipped {excerpt(payload)}: {reason} ({self.skipped} so far)")

    def _discover(self, messages: list[Message]) -> list[Message]:
        """Hold messages back until the channels are known, and then return them all."""
        for at, (payload, arrival, channel) in enumerate(messages):
            error = self._finder.see(payload, channel, arrival)
            self._held.append((payload, arrival, channel))
            self._held_bytes += len(payload) + 200
            is_noise = is_binary(payload) and b"\r\n" not in payload
            is_suspect = len(self._held) == _MESSAGES_WITHOUT_A_NUMBER or is_noise
            if is_suspect and not self._finder.has_numbers:
                seen = f"only the like of {excerpt(payload)}"
                self._warn("skipped", f"no reading so far, {seen}: {error or UNKNOWN_FORM}")
            if self._finder.is_sure or self._held_bytes > _MAX_HELD_BYTES:
                held = self._settle()
                if self._decoder:
                    return held + messages[at + 1 :]
        return []

    def _settle(self) -> list[Message]:
        finder, self._finder = self._finder, ChannelFinder(self._shape)
        held, self._held, self._held_bytes = self._held, [], 0
        finding = finder.finding()
        channels, time_column, notes = finding.channels, finding.time_column, finding.notes
        if notes and not self._is_without_sensors:
            self._warn("fields", "; ".join(notes))
        if 0 < len(channels) <= MAX_CHANNELS:
            self.channels = self._decoded = tuple(channels)
            self.time_column = time_column
            shape = replace(self._shape, channels=self.channels, time_column=time_column)
            if self.watch:
                self.watch.start(finding)
            self._decoder = Decoder(shape, self._warn, self.watch)
            if self._early_header:
                self.expect_header(self._early_header)
            return held
        if notes and not channels:
            # A wildcard also finds topics with nothing but housekeeping. That is no fault.
            self._is_without_sensors, self.complaint = True, "; ".join(notes)
            return []
        reason = f"it has over {MAX_CHANNELS} channels{IF_SAMPLES}" if channels else UNKNOWN_FORM
        for payload, _, channel in held:
            self._skip(payload, finder.see(payload, channel) or reason)
        return []


def _extractor_for(waveform: Waveform | None, warn: Callable[[str, str], None]) -> Extractor:
    from edge_agent.parsing.waveforms.extractor import Extractor  # Few gateways need it.

    return Extractor(waveform, warn)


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

"""Turns a file's samples into lines of features, with the agent's own extractor."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from calibrate.reading.options import Options, Warn
from calibrate.reading.text import Line
from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.errors import BadPayload, BurstTooLarge
from edge_agent.parsing.forms import maps
from edge_agent.parsing.messages.framing import Framer
from edge_agent.parsing.messages.payloads import has_array_items, names_a_rate
from edge_agent.parsing.waveforms.extractor import Extractor
from edge_agent.parsing.waveforms.wav import WavReader
from edge_agent.transforms.waveform import DEFAULT_WINDOW, Waveform

_CHUNK_BYTES = 2**20
_GARBLED = "{\n"  # It keeps the row's place, and is skipped as any bad line is.
_MOST_told = 5


class SampleReader:
    """It reads one file. `waveform` and `tell` are for when all its lines have been taken."""

    def __init__(self, options: Options) -> None:
        self._given = options.waveform
        self._may_hold_samples = bool(options.waveform) or not has_array_items(options.channels)
        # Samples that come one at a time are read as a table first.
        bursts = self._given and replace(self._given, is_continuous=False)
        self._extractor = Extractor(bursts, self._note)
        self._place = ""
        self._counts: Counter[str] = Counter()
        self._places: dict[str, str] = {}

    @property
    def waveform(self) -> Waveform:
        return self._extractor.waveform

    def tell(self, warn: Warn) -> None:
        for complaint, count in self._counts.most_common(_MOST_told):
            more = f" ({count} times in all)" if count > 1 else ""
            warn(f"{self._places[complaint]}: {complaint}{more}.")
        if others := sum(count for _, count in self._counts.most_common()[_MOST_told:]):
            warn(f"{others} more windows of samples were left out.")

    def from_wav(self, file: Any) -> Iterator[Line]:
        reader = WavReader(file, self._given)
        self._extractor = Extractor(reader.waveform, self._note)
        for at, samples in enumerate(reader.windows()):
            self._place = f"window {at}"
            yield at + 1, self._timed(self._extractor.from_window(samples), at)

    def from_msgpack(self, file: Any) -> Iterator[Line]:
        """As lines of JSON."""
        for number, payload in enumerate(_payloads(file), 1):
            for one in self._take(number, payload):
                try:
                    yield number, json.dumps(maps.parse_msgpack(one), default=str) + "\n"
                except (BadPayload, TypeError, RecursionError):
                    yield number, _GARBLED

    def from_lines(self, lines: Iterable[Line]) -> Iterator[Line]:
        for number, line in lines:
            may_be_burst = self._may_hold_samples and "[" in line and "{" in line
            if may_be_burst and (self.waveform.rate_hz or names_a_rate(_bytes_of(line))):
                for one in self._take(number, _bytes_of(line)):
                    yield number, one.decode(errors="surrogateescape") + "\n"
            else:
                yield number, line

    def from_samples(self, axes: tuple[str, ...], samples: Array, lines: Array) -> Iterator[Line]:
        """Of (samples, axes), each with the number of its line."""
        window = self.waveform.window or DEFAULT_WINDOW
        waveform = replace(self.waveform, axes=axes, window=window, is_continuous=True)
        self._extractor = Extractor(waveform, self._note)
        if len(samples) < window:
            raise InputError(f"it is shorter than one window of {window} samples")
        for at, start in enumerate(range(0, len(samples) - window + 1, window)):
            self._place = f"lines {lines[start]} to {lines[start + window - 1]}"
            features = self._extractor.from_window(samples[start : start + window])
            yield int(lines[start]), self._timed(features, at)

    def _take(self, number: int, payload: bytes) -> list[bytes]:
        self._place = f"line {number}"
        try:
            return self._extractor.take(payload, math.nan)
        except BurstTooLarge as error:
            raise InputError(f"line {number}: {error}") from None
        except BadPayload as error:
            self._note("skipped", str(error))
            return [_GARBLED.encode()]

    def _timed(self, features: bytes, index: int) -> str:
        """The seconds from the start say how many windows a budget in time allows for."""
        seconds = index * (self.waveform.window or 0) / (self.waveform.rate_hz or 1)
        return json.dumps({"time_s": seconds} | json.loads(features)) + "\n"

    def _note(self, kind: str, complaint: str) -> None:
        self._counts[complaint] += 1
        self._places.setdefault(complaint, self._place)


def _payloads(file: Any) -> Iterator[bytes]:
    framer = Framer()
    while chunk := file.read(_CHUNK_BYTES):
        yield from framer.feed(chunk)
    yield from framer.finish()


def _bytes_of(line: str) -> bytes:
    return line.removesuffix("\n").encode(errors="surrogateescape")

"""Gathers lines of samples into windows. A line has one sample of each axis, or a whole buffer."""

import math
import re
from array import array

import numpy as np

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.messages.payloads import Text, map_start, parse
from edge_agent.parsing.values.fields import Fields
from edge_agent.parsing.waveforms.bursts import Burst

SHORTEST_BUFFER = 16  # Samples of each axis. Fewer may be lines that ran together.

_SEPARATORS = bytes.maketrans(b",;|[]", b"     ")
_NAMED = re.compile(rb"=|[^\d\s]\s*:")
_PAUSE_S = 5.0


class SampleLines:
    """A bad line or a pause starts the window anew, since a jump would look like an impact."""

    def __init__(self, axes: tuple[str, ...], window: int) -> None:
        self._axes, self._size = axes, len(axes) * window
        self._header = [one.encode() for one in axes]
        self._samples = array("d")
        self._last_arrival = math.nan

    @property
    def has_samples(self) -> bool:
        return bool(self._samples)

    def take(self, line: bytes, arrival: float) -> list[Burst] | None:
        """The windows that it completes, or None if it names other fields alone.

        A window gets the other fields of its last line. Raises BadPayload.
        """
        try:
            is_named = map_start(line) is not None or _NAMED.search(line)
            numbers, rest = self._named(line) if is_named else (self._bare(line), {})
        except BadPayload:
            del self._samples[:]
            raise
        if numbers is None:
            return None
        if not numbers or arrival - self._last_arrival > _PAUSE_S:
            del self._samples[:]
        self._last_arrival = arrival
        self._samples.extend(numbers)
        windows = []
        while len(self._samples) >= self._size:
            samples = np.frombuffer(self._samples[: self._size]).reshape(-1, len(self._axes))
            windows.append(Burst.of(self._axes, samples, rest))
            del self._samples[: self._size]
        return windows

    def _bare(self, line: bytes) -> list[float]:
        """A header has none."""
        if len(line) > MAX_PAYLOAD_BYTES:
            raise BadPayload(f"it is longer than {MAX_PAYLOAD_BYTES} bytes")
        cells = line.translate(_SEPARATORS).split()
        try:
            numbers = [] if cells == self._header else list(map(float, cells))
        except ValueError:
            raise BadPayload("it is no line of samples") from None
        frames, rest = divmod(len(numbers), len(self._axes))
        if rest or 1 < frames < SHORTEST_BUFFER:
            raise BadPayload(f"it must have one sample for each of {', '.join(self._axes)}")
        return numbers

    def _named(self, line: bytes) -> tuple[list[float] | None, Fields]:
        parsed = parse(line)
        fields = (parsed.pairs if isinstance(parsed, Text) else next(iter(parsed), None)) or {}
        if fields.keys().isdisjoint(self._axes):
            return None, fields
        try:
            return [float(fields.pop(one)) for one in self._axes], fields
        except (KeyError, TypeError, ValueError, OverflowError):
            raise BadPayload(
                f"it must have one sample for each of {', '.join(self._axes)}"
            ) from None

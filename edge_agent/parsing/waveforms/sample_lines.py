"""Gathers lines of samples into windows. A line has one sample of each axis, or a whole buffer."""

import math
import re
from array import array

import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES

_SEPARATORS = bytes.maketrans(b",;|[]", b"     ")
_MESSAGE = re.compile(rb"[{=]|[^\d\s]\s*:")
_SHORTEST_BUFFER = 16  # Samples of each axis. Fewer may be lines that ran together.
_PAUSE_S = 5.0


def is_message(line: bytes) -> bool:
    """Whether it names its values, as a temperature between the samples does."""
    return bool(_MESSAGE.search(line))


def cells_of(line: bytes) -> list[bytes]:
    return line.translate(_SEPARATORS).split()


class SampleLines:
    """A bad line or a pause starts the window anew, since a jump would look like an impact."""

    def __init__(self, axes: int, window: int) -> None:
        self._axes, self._size = axes, axes * window
        self._samples = array("d")
        self._last_arrival = math.nan

    @property
    def has_samples(self) -> bool:
        return bool(self._samples)

    def take(self, line: bytes, arrival: float) -> list[Array]:
        """The windows that it completes, each (samples, axes). Raises BadPayload."""
        if arrival - self._last_arrival > _PAUSE_S:
            del self._samples[:]
        self._last_arrival = arrival
        try:
            self._samples.extend(self._numbers(line))
        except BadPayload:
            del self._samples[:]
            raise
        windows = []
        while len(self._samples) >= self._size:
            windows.append(np.frombuffer(self._samples[: self._size]).reshape(-1, self._axes))
            del self._samples[: self._size]
        return windows

    def _numbers(self, line: bytes) -> list[float]:
        if len(line) > MAX_PAYLOAD_BYTES:
            raise BadPayload(f"it is longer than {MAX_PAYLOAD_BYTES} bytes")
        try:
            numbers = list(map(float, cells_of(line)))
        except ValueError:
            raise BadPayload("it is no line of samples") from None
        frames, rest = divmod(len(numbers), self._axes)
        if rest or not (frames == 1 or frames >= _SHORTEST_BUFFER):
            raise BadPayload(f"it has {len(numbers)} samples, and the waveform {self._axes} axes")
        return numbers

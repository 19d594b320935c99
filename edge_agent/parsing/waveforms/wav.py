"""Reads a WAV file's samples, a window at a time."""

import wave
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.values.fields import numbered
from edge_agent.transforms.waveform import DEFAULT_WINDOW, Waveform

WAV_STARTS = (b"RIFF", b"RIFX", b"RF64")

_UNREADABLE = (
    "it is no WAV file of plain integer samples, or its header is damaged. "
    "Convert it: sox IN -t wavpcm -e signed-integer -b 24 OUT.wav"
)


class WavReader:
    """`waveform` is the file's own, with the names, window and scale of the `given` one."""

    def __init__(self, file: IO[bytes], given: Waveform | None) -> None:
        try:
            self._wave = wave.open(file, "rb")  # noqa: SIM115 - the caller closes the file.
        except (wave.Error, EOFError, RuntimeError):
            raise InputError(_UNREADABLE) from None
        count, self._width, rate_hz, *_ = self._wave.getparams()
        if self._width > 4:
            raise InputError(_UNREADABLE)
        given = given or Waveform()
        if given.axes and len(given.axes) != count:
            names = ", ".join(given.axes)
            raise InputError(f"it has {count} axes, and not {len(given.axes)} ({names})")
        self.waveform = replace(
            given,
            axes=given.axes or tuple(numbered(count)),
            rate_hz=given.rate_hz or float(rate_hz),
            window=given.window or DEFAULT_WINDOW,
            is_continuous=True,
        )
        if not self.waveform.has_rate(rate_hz):
            raise InputError(f"its rate is {rate_hz} Hz, and not {given.rate_hz:.8g} Hz")

    def windows(self) -> Iterator[Array]:
        """Each is (samples, axes). What is left over at the end is no window."""
        window, axes = self.waveform.window or 0, len(self.waveform.axes)
        size, count = window * axes * self._width, 0
        while len(data := self._read(window)) == size:
            count += 1
            yield _integers(data, self._width).reshape(window, axes).astype(np.float64)
        if not count:
            raise InputError(f"it is shorter than one window of {window} samples")

    def _read(self, frames: int) -> bytes:
        try:
            return self._wave.readframes(frames)
        except RuntimeError:  # A chunk claims more bytes than the one around it.
            raise InputError(_UNREADABLE) from None


def _integers(data: bytes, width: int) -> Array:
    if width == 1:
        return np.frombuffer(data, np.uint8).astype(np.int16) - 128
    if width == 3:
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return padded.view("<i4") >> 8
    return np.frombuffer(data, f"=i{width}")

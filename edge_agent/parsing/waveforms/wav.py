"""Reads a WAV file's samples, a window at a time.

Python's `wave` reads no floats, which is what most recorders of vibration write.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.values.fields import numbered
from edge_agent.transforms.waveform import DEFAULT_WINDOW, MOST_AXES, Waveform

WAV_STARTS = (b"RIFF", b"RIFX", b"RF64")

_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_INTEGERS: (1, 2, 3, 4), _FLOATS: (4, 8)}
_UNKNOWN_SIZES = 0, 2**32 - 1  # From a recorder that wrote to a pipe, or lost its power.
_MOST_HEADER_BYTES = 2**24
_CONVERT = "Convert it: sox IN -e signed-integer -b 24 OUT.wav"
_UNREADABLE = f"its WAV header cannot be read: it is damaged, or of a rare form. {_CONVERT}"


class WavReader:
    """`waveform` is the file's own, with the names, window and scale of the `given` one."""

    def __init__(self, file: IO[bytes], given: Waveform | None) -> None:
        form, size = _read_header(file)
        self._file, self._size = file, math.inf if size in _UNKNOWN_SIZES else size
        tag, count, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", form)
        self._tag = int.from_bytes(form[24:26], "little") if tag == _EXTENSIBLE else tag
        self._width = math.ceil(bits / 8)
        if self._width not in _WIDTHS.get(self._tag, ()):
            raise InputError(f"its samples are neither plain integers nor floats. {_CONVERT}")
        if not count or frame_bytes != count * self._width:
            raise InputError(_UNREADABLE)
        given = given or Waveform()
        if given.axes and len(given.axes) != count:
            has = f"{count} {'axis' if count == 1 else 'axes'}"
            raise InputError(f"it has {has}, and not {len(given.axes)} ({', '.join(given.axes)})")
        self.waveform = replace(
            given,
            axes=given.axes or tuple(numbered(min(count, MOST_AXES + 1))),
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
        while (count + 1) * size <= self._size and len(data := self._file.read(size)) == size:
            count += 1
            with np.errstate(invalid="ignore"):  # A signalling NaN.
                samples = self._numbers(data).astype(np.float64)
            yield samples.reshape(window, axes)
        if not count:
            raise InputError(f"it is shorter than one window of {window} samples")

    def _numbers(self, data: bytes) -> Array:
        if self._width == 1:
            return np.frombuffer(data, np.uint8).astype(np.int16) - 128
        if self._width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return padded.view("<i4") >> 8
        return np.frombuffer(data, f"<{'f' if self._tag == _FLOATS else 'i'}{self._width}")


def _read_header(file: IO[bytes]) -> tuple[bytes, int]:
    """The format chunk and the size of the samples, which come next. It never seeks."""
    start, form, total = file.read(12), b"", 0
    while start[:4] + start[8:] == b"RIFFWAVE" and len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data" and len(form) >= 16:
            return form, size
        if (total := total + len(head) + size) > _MOST_HEADER_BYTES:
            break
        content = file.read(size + size % 2)
        form = content if name == b"fmt " else form
    raise InputError(_UNREADABLE)

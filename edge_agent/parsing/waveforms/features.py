"""The features of one window of one axis. The C library's `eca_waveform.c` repeats them."""

import math

import numpy as np

from edge_agent.arrays import Array
from edge_agent.transforms.waveform import BANDS, SHORTEST_WINDOW, Waveform

SEGMENT = SHORTEST_WINDOW
BAND_FLOOR = 1e-8  # Of the whole power. Below it, a band holds only rounding errors.
VELOCITY_BAND_HZ = 10, 1000  # ISO 20816's.
MM_S2_PER_G = 9806.65

_HOP = SEGMENT // 2
_HANN = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(SEGMENT) / SEGMENT)
_HANN_POWER = 3 / 8


def features(samples: Array, waveform: Waveform) -> list[float]:
    """As `Waveform.channels_of` names them. The samples must have no fault."""
    count = len(samples)
    centred = samples - samples.sum() / count
    squares = centred * centred
    power = float(centred @ centred) / count
    kurtosis = float(squares @ squares) / count / power**2
    bands = (_band_powers(centred) + BAND_FLOOR * power).tolist()
    found = [10 * math.log10(one) for one in (power, kurtosis, *bands)]
    if waveform.has_velocity:
        assert waveform.rate_hz and waveform.counts_per_g
        scale = MM_S2_PER_G / waveform.counts_per_g
        found.append(scale * _integrated_rms(centred, waveform.rate_hz))
    return [round(one * 1e4) / 1e4 for one in found]


def _band_powers(centred: Array) -> Array:
    """By Welch's method, with Hann segments that overlap by half."""
    count, size = len(centred) // _HOP - 1, centred.itemsize
    segments = np.ndarray((count, SEGMENT), centred.dtype, centred, strides=(_HOP * size, size))
    parts = np.ascontiguousarray(np.fft.rfft(segments * _HANN)).view(np.float64)
    bins = np.einsum("ij,ij->j", parts, parts)[2:]
    return bins.reshape(BANDS, -1).sum(axis=1) * (2 / (count * SEGMENT**2 * _HANN_POWER))


def _integrated_rms(centred: Array, rate_hz: float) -> float:
    """Of the whole window, as a segment would not resolve the low frequencies."""
    count, (low_hz, high_hz) = len(centred), VELOCITY_BAND_HZ
    first = max(int(low_hz * count / rate_hz + 0.5), 1)
    last = min(int(high_hz * count / rate_hz + 0.5), count // 2 - 1)
    if last < first:
        return 0.0
    plain = np.fft.rfft(centred)[first - 1 : last + 2]
    # Three neighbouring bins give four times that of a Hann window.
    integral = (2 * plain[1:-1] - plain[:-2] - plain[2:]) / np.arange(first, last + 1)
    return math.sqrt(2 * np.vdot(integral, integral).real / _HANN_POWER) / (8 * math.pi * rate_hz)

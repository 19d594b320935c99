"""The features of one window of one axis. The C library's `eca_waveform.c` repeats them."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.arrays import Array
from edge_agent.transforms.waveform import BANDS, SHORTEST_WINDOW, Waveform

SEGMENT = SHORTEST_WINDOW
BAND_FLOOR = 1e-8  # Of the whole power. Below it, a band holds only rounding errors.
VELOCITY_BAND_HZ = 10, 1000  # ISO 20816's.
MM_S2_PER_G = 9806.65
_HANN = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(SEGMENT) / SEGMENT)
_HANN_POWER = 3 / 8
_SEGMENTS_AT_ONCE = 512  # So that the work stays in the processor's cache.


def features(samples: Array, waveform: Waveform) -> list[float]:
    """As `Waveform.channels_of` names them. The samples must vary."""
    centred = samples - samples.mean()
    peak = float(np.abs(centred).max())
    centred /= peak  # A fourth power then neither overflows nor vanishes.
    squares = centred * centred
    power = float(squares.mean())
    kurtosis = float((squares * squares).mean()) / power**2
    levels = 10 * np.log10([power, *(_band_powers(centred) + BAND_FLOOR * power)])
    rms, *bands = (levels + 20 * math.log10(peak)).tolist()
    found = [rms, 10 * math.log10(kurtosis), *bands]
    if waveform.has_velocity:
        assert waveform.rate_hz and waveform.counts_per_g
        scale = peak * MM_S2_PER_G / waveform.counts_per_g
        found.append(scale * _integrated_rms(centred, waveform.rate_hz))
    return [round(one, 4) for one in found]


def _band_powers(centred: Array) -> Array:
    """By Welch's method, with Hann segments that overlap by half."""
    segments = sliding_window_view(centred, SEGMENT)[:: SEGMENT // 2]
    total = np.zeros(SEGMENT)
    for start in range(0, len(segments), _SEGMENTS_AT_ONCE):
        spectra = np.fft.rfft(segments[start : start + _SEGMENTS_AT_ONCE] * _HANN)
        parts = np.ascontiguousarray(spectra).view(np.float64)[:, 2:]
        total += np.einsum("ij,ij->j", parts, parts)
    return total.reshape(BANDS, -1).sum(axis=1) * 2 / (len(segments) * SEGMENT**2 * _HANN_POWER)


def _integrated_rms(centred: Array, rate_hz: float) -> float:
    """Of the whole window, as a segment would not resolve the low frequencies."""
    count, (low_hz, high_hz) = len(centred), VELOCITY_BAND_HZ
    first = max(int(low_hz * count / rate_hz + 0.5), 1)
    last = min(int(high_hz * count / rate_hz + 0.5), count // 2 - 1)
    if last < first:
        return 0.0
    plain = np.fft.rfft(centred)[first - 1 : last + 2]
    hann = plain[1:-1] / 2 - (plain[:-2] + plain[2:]) / 4
    velocity = np.abs(hann) / (2 * np.pi * rate_hz / count * np.arange(first, last + 1))
    return math.sqrt(2 * float((velocity * velocity).sum()) / _HANN_POWER) / count

"""A stream's waveform, and the names of the channels that each of its axes gives.

x.rms_db              the RMS about the mean, in dB over one unit of the samples
x.kurtosis_db         how impulsive it is. Gaussian noise has 4.8
x.3200-4800Hz_db      the power in one of eight equal bands
x.velocity_rms_mm_s   the velocity RMS from 10 to 1,000 Hz, if the sensor's scale is known
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

from edge_agent.errors import InputError
from edge_agent.stored import bounded, stored

BANDS = 8
MOST_AXES = 16
SHORTEST_WINDOW = 128
DEFAULT_WINDOW = 2048
MOST_SAMPLES = 2**20  # In one burst or window, over all its axes.
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 16, 10**7
SHORTEST_FOR_VELOCITY_S = 0.1  # One period at 10 Hz.
# Mounting a sensor again, or its own warming, moves a level by about this much.
MIN_CHANGE_DB = 0.5

_RATE_TOLERANCE = 0.02
_SHORTEST_SHARE = 0.9  # Of the window. The features of fewer samples vary more than is normal.
_FEATURE = re.compile(
    r"(.+)\.(?:(rms|kurtosis)_db|(velocity)_rms_mm_s|(\d{1,8})-(\d{1,8})Hz_db)", re.S | re.A
)


@dataclass(frozen=True)
class Waveform:
    """What is None or empty is learned from the first bursts.

    If it `is_continuous`, samples come one at a time, with `axes` in this order.
    """

    axes: tuple[str, ...] = stored("axes", default=())
    rate_hz: float | None = bounded("rate_hz", LOWEST_RATE_HZ, HIGHEST_RATE_HZ, default=None)
    window: int | None = bounded("window", SHORTEST_WINDOW, MOST_SAMPLES, default=None)
    counts_per_g: float | None = bounded("counts_per_g", 1e-9, 1e12, default=None)
    is_continuous: bool = stored("is_continuous", default=False)

    def __post_init__(self) -> None:
        if not len(set(self.axes)) == len(self.axes) <= MOST_AXES or "" in self.axes:
            raise InputError(f"a waveform has at most {MOST_AXES} axes, each with its own name")
        if self.rate_hz is not None and not LOWEST_RATE_HZ <= self.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(f"the rate must be from {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ:,} Hz")
        longest = MOST_SAMPLES // max(len(self.axes), 1)
        if self.window is not None and not SHORTEST_WINDOW <= self.window <= longest:
            raise InputError(f"the window must be from {SHORTEST_WINDOW} to {longest:,} samples")
        if self.counts_per_g is not None and not 1e-9 <= self.counts_per_g <= 1e12:
            raise InputError("the counts per g must be above 0: give 1 if the samples are in g")
        if self.is_continuous and not (self.axes and self.rate_hz and self.window):
            raise InputError("samples that come one at a time need their axes, rate and window")

    @property
    def has_velocity(self) -> bool:
        """A window of unknown length is given the benefit of the doubt."""
        seconds = (self.window or MOST_SAMPLES) / (self.rate_hz or 1)
        is_long_enough = seconds >= SHORTEST_FOR_VELOCITY_S * (1 - _RATE_TOLERANCE)
        return bool(self.counts_per_g) and is_long_enough

    @property
    def fewest_samples(self) -> int:
        return max(math.ceil(_SHORTEST_SHARE * (self.window or 0)), SHORTEST_WINDOW)

    def has_rate(self, rate_hz: float) -> bool:
        """A sensor that measures its own rate reports a slightly different one each time."""
        return abs(rate_hz - (self.rate_hz or 0)) <= _RATE_TOLERANCE * rate_hz

    def channels_of(self, axis: str) -> list[str]:
        """In the order in which the features are computed."""
        return [f"{axis}.{one}" for one in self._features]

    @cached_property
    def _features(self) -> list[str]:
        edges = [round((self.rate_hz or 0) * at / (2 * BANDS)) for at in range(BANDS + 1)]
        names = ["rms_db", "kurtosis_db", *(f"{low}-{high}Hz_db" for low, high in pairwise(edges))]
        return names + ["velocity_rms_mm_s"] * self.has_velocity


class Feature(NamedTuple):
    axis: str
    kind: Literal["rms", "kurtosis", "band", "velocity"]
    low_hz: int = 0
    high_hz: int = 0


def feature_of(channel: str) -> Feature | None:
    if not (found := _FEATURE.fullmatch(channel)):
        return None
    kind = found[2] or found[3] or "band"
    return Feature(found[1], kind, int(found[4] or 0), int(found[5] or 0))  # type: ignore[arg-type]


def unit_of(channel: str) -> str | None:
    """None unless it is a feature."""
    feature = feature_of(channel)
    return None if feature is None else "mm/s" if feature.kind == "velocity" else "dB"


def waveform_for(channels: Sequence[str], known: Waveform | None) -> Waveform | None:
    """None if no channel is a feature. The names fill in what a file of features does not say."""
    features = list(filter(None, map(feature_of, channels)))
    if not features:
        return None
    if known and known.rate_hz and known.axes:
        return known
    bands = [one for one in features if one.kind == "band" and one.low_hz < one.high_hz]
    if not bands:
        return known
    top = max(bands, key=lambda one: one.high_hz)
    rate_hz = 2 * BANDS * top.high_hz / round(top.high_hz / (top.high_hz - top.low_hz))
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        return known
    axes = tuple(dict.fromkeys(one.axis for one in features))[:MOST_AXES]
    return replace(known or Waveform(), axes=axes, rate_hz=rate_hz)

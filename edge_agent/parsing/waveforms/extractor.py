"""One stream's way from payloads of samples to payloads of features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.text import excerpt
from edge_agent.parsing.waveforms.bursts import Burst, read_burst
from edge_agent.parsing.waveforms.faults import fault_of
from edge_agent.parsing.waveforms.features import features
from edge_agent.parsing.waveforms.sample_lines import SampleLines
from edge_agent.transforms.waveform import SHORTEST_FOR_VELOCITY_S, SHORTEST_WINDOW, Waveform

_NO_VELOCITY = f"there is no velocity: it needs a window of at least {SHORTEST_FOR_VELOCITY_S} s"


class Extractor:
    """`warn` takes the kind of a complaint and its text.

    What `given` leaves open is taken from the bursts, and holds once two in a row agree. An axis
    whose samples are of no use has missing values, and the message's other fields still count.
    """

    def __init__(self, given: Waveform | None, warn: Callable[[str, str], None]) -> None:
        self.waveform = self._settled = given or Waveform()
        self.fault = ""  # Why the latest window lacks some features.
        self._warn, self._owes_velocity = warn, bool(self.waveform.counts_per_g)
        self._lines: SampleLines | None = None
        if self.waveform.is_continuous:
            self._lines = SampleLines(self.waveform.axes, self.waveform.window or 0)

    @property
    def has_samples(self) -> bool:
        """Whether a window is being gathered."""
        return bool(self._lines and self._lines.has_samples)

    def take(self, payload: bytes, arrival: float) -> list[bytes]:
        """The payloads that stand for it: itself, if it holds no samples. Raises BadPayload."""
        burst = read_burst(payload, self.waveform.axes)
        if burst and (burst.rate is not None or self.waveform.rate_hz):
            return [self._from_burst(burst)]
        windows = self._lines.take(payload, arrival) if self._lines else None
        return [payload] if windows is None else list(map(self._from_burst, windows))

    def from_window(self, samples: Array) -> bytes:
        """Of (samples, axes) of a continuous waveform."""
        return self._from_burst(Burst.of(self.waveform.axes, samples, {}))

    def _from_burst(self, burst: Burst) -> bytes:
        rate_hz = self.waveform.rate_hz if burst.rate is None else _as_rate(burst.rate)
        if rate_hz:
            self._learn(burst, rate_hz)
        common = self._wrong_rate(burst.rate, rate_hz)
        if common and not self.waveform.rate_hz:
            raise BadPayload(common)
        faults, found = {"": common} if common else {}, dict[str, float | None]()
        for axis, samples in burst.axes.items():
            names = self.waveform.channels_of(axis)
            if fault := common or self._wrong_length(samples) or fault_of(samples):
                found |= dict.fromkeys(names)
                faults |= {} if common else {f"{excerpt(axis)} ": fault}
            else:
                found |= zip(names, features(samples, self.waveform), strict=True)
        self.fault = "; ".join(map("".join, faults.items()))
        if self.fault:
            # Each kind is reported, though the log holds back repeats of one kind.
            kind = " ".join(["waveform", *next(iter(faults.values())).split()[:2]])
            self._warn(kind, f"left out a window of samples: {self.fault}")
        elif self._owes_velocity and not self.waveform.has_velocity:
            self._owes_velocity = False
            self._warn("velocity", _NO_VELOCITY)
        return burst.payload(found)

    def _learn(self, burst: Burst, rate_hz: float) -> None:
        """Raises BadPayload if no waveform could have this burst."""
        old, count = self.waveform, max(map(len, burst.axes.values()))
        if old is self._settled and old.rate_hz and old.window and set(old.axes) >= {*burst.axes}:
            return
        if count < SHORTEST_WINDOW:
            if old.window:
                return
            raise BadPayload(f"it has {count} samples, and a window needs {SHORTEST_WINDOW}")
        if old.has_rate(rate_hz) and old.fewest_samples <= count < 2 * (old.window or 0):
            self._settled = old
        settled = self._settled
        axes = old.axes if old.is_continuous else tuple(dict.fromkeys((*old.axes, *burst.axes)))
        rate_hz, window = settled.rate_hz or rate_hz, settled.window or count
        try:
            self.waveform = replace(settled, axes=axes, rate_hz=rate_hz, window=window)
        except InputError as error:
            raise BadPayload(str(error)) from None
        if settled.rate_hz and settled.window:
            self._settled = self.waveform

    def _wrong_rate(self, stated: object, rate_hz: float | None) -> str | None:
        if rate_hz is None:
            return f"its rate, {excerpt(str(stated))}, is no number above 0"
        if self.waveform.rate_hz and not self.waveform.has_rate(rate_hz):
            return f"its rate is {rate_hz:.8g} Hz, and not {self.waveform.rate_hz:.8g} Hz"
        return None

    def _wrong_length(self, samples: Array) -> str | None:
        if len(samples) >= self.waveform.fewest_samples:
            return None
        window = self.waveform.window or SHORTEST_WINDOW
        return f"is cut short: it has {len(samples)} samples, and not {window}"


def _as_rate(value: object) -> float | None:
    try:
        rate_hz = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return rate_hz if 0 < rate_hz < np.inf else None

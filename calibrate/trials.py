"""Measures a bundle by adding faults to quiet stretches of a recording. The work is bounded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from calibrate.calibration import masked
from calibrate.incidents import notifies
from calibrate.learned import channels_of
from calibrate.reading.options import Progress, ignore
from calibrate.reading.recording import Recording
from edge_agent.arrays import Array
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import RELEARN_NOTICE, Monitor

Fault = Callable[[Array], Array]  # From one channel's values to its faulty values.

_MOST_MEASURED = 32
_MOST_WORK = 2048  # Channels measured, times channels tested for each.
_STRETCHES = 5
_LONGEST_WAIT = 500
_LONGEST_WARM_UP = 1000
_SIZES = 2 ** np.arange(-3, 12.5, 0.5)  # In units of the jitter, or of the noise if it is less.
_SHARE_CAUGHT = 0.8
_LOSSES = (0.1, 0.2, 1 / 3, 0.5)


@dataclass(frozen=True)
class _TrialSegment:
    warmed_up: bytes  # The Monitor's state at its start.
    values: Array
    times: Array


class Shift(NamedTuple):
    size: float  # In the sensor's units. It is 0 for a constant channel: any will do.
    delay: int  # The median, in readings.


def first_change(monitor: Monitor, values: Array, times: Array) -> int | None:
    """How many readings it takes. Blocks this short end before the costly refit that follows."""
    before = monitor.status()["readings"]
    for start in range(0, len(values), RELEARN_NOTICE):
        block = slice(start, start + RELEARN_NOTICE)
        for event in monitor.update(values[block], times[block]):
            if event["event"] == "change" and notifies(event):
                return int(event["index"] - before + 1)
    return None


def jitter_of(column: Array) -> float:
    """The standard deviation that the steps between neighbouring readings imply."""
    steps = np.abs(np.diff(column[~np.isnan(column)]))
    if not steps.any():
        return 0.0
    return float(np.sqrt(np.mean(np.minimum(steps, np.quantile(steps[steps > 0], 0.99)) ** 2) / 2))


def step_of(size: float) -> Fault:
    return lambda values: values + size


class Trials:
    """Holds the stretches, of five tried, in which the bundle is quiet when nothing is added."""

    def __init__(self, bundle: Bundle, recording: Recording) -> None:
        # It is the detector that is measured, and a limit would tell a large step in its place.
        self._bundle = bundle = replace(bundle, limits=())
        self.wait = min(_LONGEST_WAIT, len(recording) // 2)
        self.jitter = [jitter_of(masked(column, bundle)) for column in recording.values.T]
        # What a load explains counts as jitter, and far smaller steps may show.
        self._units = list(self.jitter)
        for at, channel in enumerate(channels_of(bundle)):
            self._units[at] = min(self.jitter[at], channel.noise or np.inf)
        self._stretches: list[_TrialSegment] = []
        times, last = recording.stamps, len(recording) - self.wait
        for start in np.linspace(min(_LONGEST_WARM_UP, last // 2), last, _STRETCHES).astype(int):
            monitor = Monitor(bundle)
            before = slice(max(start - _LONGEST_WARM_UP, 0), start)
            after = slice(start, start + self.wait)
            if first_change(monitor, recording.values[before], times[before]) is None:
                stretch = _TrialSegment(
                    monitor.save(), masked(recording.values[after], bundle), times[after]
                )
                if first_change(monitor, stretch.values, stretch.times) is None:
                    self._stretches.append(stretch)

    def __len__(self) -> int:
        return len(self._stretches)

    def delays(self, channel: int, *faults: Fault) -> list[int]:
        """Readings to the alert, for each stretch in which its fault is caught. They take turns."""
        found = []
        for stretch, fault in zip(self._stretches, cycle(faults)):
            values = stretch.values.copy()
            values[:, channel] = fault(values[:, channel])
            monitor = Monitor.resume(self._bundle, stretch.warmed_up)
            found.append(first_change(monitor, values, stretch.times))
        return [delay for delay in found if delay is not None]

    def smallest_shift(self, channel: int) -> Shift | None:
        """The smallest step that four stretches in five show, found by bisection.

        Steps go up and down in turn, as near one end of the range a small one would leave it.
        """
        unit, best = self._units[channel], None
        low, high = 0, len(_SIZES) if self._stretches else 0
        while low < high:
            middle = (low + high) // 2
            size = _SIZES[middle] * (unit or 1)
            delays = self.delays(channel, step_of(size), step_of(-size))
            if len(delays) >= _SHARE_CAUGHT * len(self):
                best, high = Shift(float(_SIZES[middle] * unit), int(np.median(delays))), middle
            else:
                low = middle + 1
        return best

    def smallest_loss(self, channel: int, on_above: float) -> float | None:
        """The smallest loss of a machine's running level that four stretches in five show."""

        def is_caught(share: float) -> bool:
            delays = self.delays(channel, lambda v: np.where(v > on_above, v * (1 - share), v))
            return len(delays) >= _SHARE_CAUGHT * len(self)

        return next(filter(is_caught, _LOSSES), None)

    def smallest_shifts(self, progress: Progress = ignore) -> list[Shift | None]:
        """For every channel, or for the first of very many. Context is not tried, and has None."""
        width = len(self.jitter)
        count, shifts = min(width, _MOST_MEASURED, _MOST_WORK // width), []
        for channel in range(count):
            is_context = self._bundle.channels[channel] in self._bundle.context
            shifts.append(None if is_context else self.smallest_shift(channel))
            progress((channel + 1) / count)
        return shifts

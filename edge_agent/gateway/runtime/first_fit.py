"""How a stream with no bundle gets one: when it fits, and what it does if the fit is refused."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.fitting import FEWEST_READINGS, fit_bundle
from edge_agent.formats.bundle import ENDLESS_RUN, Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.limits import MAX_WAITING_BYTES
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.parsing.channels.kinds import verbatim
from edge_agent.parsing.stream.intake import Block
from edge_agent.refitting.holding import ENOUGH_S, with_held_values

_LONGEST = 8  # Times `learn_readings`. Beyond it, the oldest readings are let go.

# So few readings say little about the sensor's pauses.
_SHORTEST_SILENCE_S = 3600.0
_SILENCE_WITH_NO_PACE_S = 86400.0

_SLOW_FROM_S = 45 * 60.0  # For its first 50 readings. Its first 500 then take most of a night.


class FirstFit:
    def __init__(self, section: Section) -> None:
        self.size = section.first_fit.readings  # Of the next full attempt.
        self._section = section
        self._coarse_size = FEWEST_READINGS
        self._is_slow: bool | None = None
        self._may_be_sparse = True

    def next_size(self, gathered: Backlog, will_refit: bool) -> int:
        """How many readings the next attempt takes. A slow sensor starts with a coarse bundle.

        One that sends fewer still has its first day's fitted, before the next one is tested.
        """
        if self._is_slow is None and len(gathered) >= FEWEST_READINGS:
            period_s, _ = clock.rhythm(gathered.peek(FEWEST_READINGS).times)
            self._is_slow = FEWEST_READINGS * (period_s or 0.0) >= _SLOW_FROM_S
        may_be_coarse = will_refit and self._section.first_fit.detector == DEFAULT
        if may_be_coarse and self._may_be_sparse and len(gathered):
            times = gathered.first_times(min(FEWEST_READINGS, self.size))
            if (is_later := times >= times[0] + ENOUGH_S).any():
                return int(is_later.argmax())
        return min(self._coarse_size, self.size) if self._is_slow and may_be_coarse else self.size

    def job(
        self, sample: Block, channels: Sequence[str], time_column: str | None
    ) -> Callable[[], Bundle | InputError]:
        """It gives the bundle, or the reason why these readings will not do."""
        return partial(_fit, self._section, sample, channels, time_column)

    def grow(self, channels: int) -> bool:
        """Wait for twice as many readings, unless that would hold too many."""
        self._may_be_sparse = False
        if self._is_slow and self._coarse_size < self.size:
            self._coarse_size *= 2
            return True
        most_waiting = MAX_WAITING_BYTES // (8 * (channels + 1))
        if (
            self.size >= _LONGEST * self._section.first_fit.readings
            or self.size * 2 >= most_waiting
        ):
            return False
        self.size *= 2
        self._coarse_size = self.size
        return True

    def silent_after_s(self, idle_s: float, gathered: Backlog) -> float:
        """A slow sensor takes days to send the readings of its first fit, and may die in them."""
        limit_s = self._section.silent_after_s
        if limit_s or idle_s < _SHORTEST_SILENCE_S:
            return limit_s or _SHORTEST_SILENCE_S
        return _coarse_silence_s(gathered.first_times(len(gathered)))


def _coarse_silence_s(times: Array) -> float:
    return max(clock.rhythm(times)[1] or _SILENCE_WITH_NO_PACE_S, _SHORTEST_SILENCE_S)


def _fit(
    section: Section, sample: Block, channels: Sequence[str], time_column: str | None
) -> Bundle | InputError:
    is_coarse = len(sample.times) < section.first_fit.readings
    # Minutes of a fast stream are a bench or a machine, where somebody expects a quick answer.
    is_unattended = is_coarse or sample.times[-1] - sample.times[0] >= _SLOW_FROM_S
    values, times = with_held_values(*sample, sample.times[0] + ENOUGH_S)
    # A leak sensor's topic may never speak. Its limit watches it, and it must not hold up the rest.
    is_mute = np.isnan(values).all(axis=0) & np.isin(channels, section.limited_channels)
    values = np.where(is_mute & ~is_mute.all(), 0.0, values)
    try:
        bundle = fit_bundle(
            values,
            channels,
            times,
            detector=section.first_fit.detector,
            false_alarms=section.first_fit.false_alarms,
            timezone=section.shape.timezone,
            time_column=time_column,
            missing=section.first_fit.missing,
            verbatim=verbatim(channels, dict(section.shape.kinds)),
            is_unattended=is_unattended,
        )
    except InputError as refusal:
        return refusal
    absences = np.where(is_mute, ENDLESS_RUN, bundle.run_lengths.absences)
    bundle = replace(bundle, run_lengths=replace(bundle.run_lengths, absences=absences))
    if is_coarse:
        return replace(bundle, silent_after_s=_coarse_silence_s(sample.times))
    return bundle

"""What each channel should read at this moment, and in what unit to measure its departure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.detectors.auto import cycles
from edge_agent.detectors.auto.noise import (
    centre_of,
    quantum,
    short_term_noise,
    smallest_unit,
    trimmed_rms,
)
from edge_agent.detectors.auto.regimes import MOST_REGIMES, find_regimes, regime_centres
from edge_agent.stored import bounded, shaped

LARGEST_RESIDUAL = 1e20

_STRAY = 3.0
_LONGEST_TRANSIT = 64
_SAME_NOISE = 1.3
_HUGE = 1e33


@dataclass(frozen=True)
class Baseline:
    """`telling` marks the channels whose nearest centre decides the regime.

    Up to `transit` readings in a row that suit no regime are passed over as a switch under way.
    """

    centres: Array = shaped("centres", "channels, regimes", low=-_HUGE, high=_HUGE)
    noise: Array = shaped("noise", "channels, regimes", low=1e-13, high=_HUGE)
    telling: Array = shaped("telling", "channels", dtype=bool)
    daily: Array = shaped("daily", "channels, daily", dtype=np.float32, low=-_HUGE, high=_HUGE)
    weekly: Array = shaped("weekly", "channels, weekly", dtype=np.float32, low=-_HUGE, high=_HUGE)
    transit: int = bounded("transit", 0, _LONGEST_TRANSIT)

    def __post_init__(self) -> None:
        if not 1 <= self.centres.shape[1] <= 2 * MOST_REGIMES:
            raise ValueError("it has too many regimes, or none")

    @classmethod
    def fit(cls, values: Array, times: Array) -> tuple[Self, Array]:
        """Also gives the residuals of (channels, readings), with cycles fitted on other days."""
        labels, telling = find_regimes(values)
        centres = regime_centres(values, labels, telling)
        noise = np.array(
            [_noise_by_regime(column, labels) for column in values - centres[:, labels]]
        )
        none = np.zeros((len(values), 0), np.float32)
        baseline = cls(centres, noise, telling, none, none, 0)
        labels, stray = baseline.regimes_of(values)
        baseline = replace(baseline, transit=_transit(labels, stray))
        left = values - centres[:, labels]
        left[:, stray & (run_lengths(stray, ~stray) <= baseline.transit)] = np.nan
        daily, weekly, left = cycles.fit_profiles(left, times)
        if daily.size or weekly.size:
            noise = np.array([_noise_by_regime(column, labels) for column in left])
            noise = np.maximum(noise, baseline.noise * 1e-3)
        noise = np.maximum(noise, np.array([[smallest_unit(column)] for column in values]))
        left /= noise[:, labels]
        baseline = replace(baseline, noise=noise, daily=daily, weekly=weekly)
        return baseline, np.clip(left, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=left)

    @cached_property
    def switching(self) -> Array:
        """The channels that depend on the regime."""
        return np.ptp(self.centres, axis=1) + np.ptp(self.noise, axis=1) > 0

    def regimes_of(self, values: Array) -> tuple[Array, Array]:
        """The nearest regime of each of (channels, readings), and whether even that is far."""
        noise = self.noise[self.telling].max(axis=1)[:, None, None]
        distance = ((values[self.telling, None] - self.centres[self.telling, :, None]) / noise) ** 2
        distance = np.fmax(distance, 0)  # A missing channel has no say.
        labels = distance.sum(axis=0).argmin(axis=0)
        worst = distance.max(axis=0, initial=0)[labels, np.arange(len(labels))]
        return labels, worst > _STRAY**2

    def residuals(self, values: Array, times: Array, strays: int = 0) -> tuple[Array, int]:
        """Departures in units of noise, and how many readings in a row have suited no regime."""
        centres, noise = self.centres, self.noise
        if centres.shape[1] > 1:
            labels, stray = self.regimes_of(values)
            centres, noise = centres[:, labels], noise[:, labels]
            run = run_lengths(stray, ~stray, strays)
            strays = int(run[-1])
            unknown = stray & (run <= self.transit) | np.isnan(values[self.telling]).all(axis=0)
            centres[self.switching[:, None] & unknown] = np.nan
        left = values - centres
        for profile, period_s in ((self.daily, cycles.DAY_S), (self.weekly, cycles.WEEK_S)):
            if profile.size:
                left -= cycles.profile_at(profile, period_s, times)
                left[profile.any(axis=1, keepdims=True) & np.isnan(times)] = np.nan
        left /= noise
        return np.minimum(np.maximum(left, -LARGEST_RESIDUAL), LARGEST_RESIDUAL), strays

    def cycles_at(self, channel: int, times: Array) -> Array:
        """What the day and the week add to a channel. It is NaN where that needs a time."""
        total = np.zeros(len(times))
        for profile, period_s in ((self.daily, cycles.DAY_S), (self.weekly, cycles.WEEK_S)):
            if profile[channel].any():
                total += cycles.profile_at(profile[[channel]], period_s, times)[0] + 0 * times
        return total

    def merged(self, other: Self, channels: Array) -> Self:
        # Relearning shifts a channel's recorded regimes as one, and adds others after them.
        first = np.where(channels, other.centres[:, 0], self.centres[:, 0])
        base = other if (first == other.centres[:, 0])[self.telling].all() else self
        shifted = base.centres + (first - base.centres[:, 0])[:, None]
        return replace(base, centres=np.clip(shifted, -_HUGE, _HUGE))

    def recentred(self, values: Array, times: Array, moved: Array) -> Self:
        """The baseline on which the `moved` channels of these readings are normal."""
        labels, _ = self.regimes_of(values)
        regime = int(np.bincount(labels).argmax())
        rows = labels == regime
        left, _ = replace(self, transit=0).residuals(values[:, rows], times[rows])
        shift = np.array([centre_of(column) for column in left]) * self.noise[:, regime] * moved
        shifted = np.clip(self.centres + shift[:, None], -_HUGE, _HUGE)
        if not shift[self.telling].any():
            return replace(self, centres=shifted)
        # The other regimes may have moved with this one, or not: know both.
        others = np.arange(shifted.shape[1]) != regime
        most = 2 * MOST_REGIMES
        return replace(
            self,
            centres=np.hstack(
                [shifted, np.where(self.telling[:, None], self.centres, shifted)[:, others]]
            )[:, :most],
            noise=np.hstack([self.noise, self.noise[:, others]])[:, :most],
        )


def _noise_by_regime(column: Array, labels: Array) -> Array:
    step, coarseness = quantum(column)
    overall = max(short_term_noise(column), step * coarseness / 2, smallest_unit(column))
    own = np.array([short_term_noise(column[labels == k]) for k in range(labels.max() + 1)])
    # A channel that wanders would seem to jump at each switch if its unit changed there.
    wanders = trimmed_rms(column) > 2 * own.max()
    if wanders or own.max() <= _SAME_NOISE * own.min() or coarseness == 1:
        return np.full(len(own), overall)
    # A regime that reads one exact value, as a stopped pump does, borrows the noise of the rest.
    return np.where(own > overall / 100, own, overall)


def _transit(labels: Array, stray: Array) -> int:
    """How many readings a switch takes: a little more than nearly all that the recording shows."""
    run = run_lengths(stray, ~stray)
    ends = np.flatnonzero(stray[:-1] & ~stray[1:])
    switched = labels[ends + 1] != labels[np.maximum(ends - run[ends], 0)]
    lengths = np.sort(run[ends][switched])
    if not len(lengths):
        return 0
    return int(min(lengths[len(lengths) * 9 // 10] * 1.5 + 1, _LONGEST_TRANSIT))

"""Regimes and cycles: what a channel should read now, and the unit of its departure from that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.robust import centre_of
from edge_agent.stored import bounded, shaped

LARGEST_RESIDUAL = 1e20

_HUGE = 1e33


def profile_at(profile: Array, period_s: float, times: Array) -> Array:
    """Interpolate (channels, slots) at these times. A value is that of its slot's middle."""
    slots = profile.shape[1]
    position = (np.nan_to_num(times) % period_s) * (slots / period_s) + (slots - 0.5)
    left = position.astype(np.intp)
    share = position - left
    return profile[:, left % slots] * (1 - share) + profile[:, (left + 1) % slots] * share


@dataclass(frozen=True)
class Baseline:
    """The nearest centre on the `regime_channels` decides the regime.

    Up to `transit` unassigned readings in a row, which suit no regime, are passed over as a switch
    under way.
    """

    centres: Array = shaped("centres", "channels, regimes", low=-_HUGE, high=_HUGE)
    noise: Array = shaped("noise", "channels, regimes", low=1e-13, high=_HUGE)
    regime_channels: Array = shaped("telling", "channels", dtype=bool)
    daily: Array = shaped("daily", "channels, daily", dtype=np.float32, low=-_HUGE, high=_HUGE)
    weekly: Array = shaped("weekly", "channels, weekly", dtype=np.float32, low=-_HUGE, high=_HUGE)
    transit: int = bounded("transit", 0, c.LONGEST_TRANSIT)

    def __post_init__(self) -> None:
        if not 1 <= self.centres.shape[1] <= 4 * c.MOST_REGIMES:
            raise ValueError("it has too many regimes, or none")

    @cached_property
    def switching(self) -> Array:
        """The channels that depend on the regime."""
        return np.ptp(self.centres, axis=1) + np.ptp(self.noise, axis=1) > 0

    def regimes_of(self, values: Array) -> tuple[Array, Array]:
        """The nearest regime of each of (channels, readings), and whether even that is far."""
        deciding = self.regime_channels
        noise = self.noise[deciding].max(axis=1)[:, None, None]
        distance = ((values[deciding, None] - self.centres[deciding, :, None]) / noise) ** 2
        distance = np.fmax(distance, 0)  # A missing channel has no say.
        labels = distance.sum(axis=0).argmin(axis=0)
        worst = distance.max(axis=0, initial=0)[labels, np.arange(len(labels))]
        return labels, worst > c.UNASSIGNED**2

    def residuals(self, values: Array, times: Array, unassigned: int = 0) -> tuple[Array, int]:
        """Departures in units of noise, and how many readings in a row have been unassigned."""
        centres, noise = self.centres, self.noise
        if centres.shape[1] > 1:
            labels, is_far = self.regimes_of(values)
            centres, noise = centres[:, labels], noise[:, labels]
            run = run_lengths(is_far, ~is_far, unassigned)
            unassigned = int(run[-1])
            undecided = np.isnan(values[self.regime_channels]).all(axis=0)
            centres[self.switching[:, None] & (is_far & (run <= self.transit) | undecided)] = np.nan
        left = values - centres
        for profile, period_s in ((self.daily, c.DAY_S), (self.weekly, c.WEEK_S)):
            if profile.size:
                left -= profile_at(profile, period_s, times)
                left[profile.any(axis=1, keepdims=True) & np.isnan(times)] = np.nan
        left /= noise
        return np.minimum(np.maximum(left, -LARGEST_RESIDUAL), LARGEST_RESIDUAL), unassigned

    def cycles_at(self, channel: int, times: Array) -> Array:
        """What the day and the week add to a channel. It is NaN where that needs a time."""
        total = np.zeros(len(times))
        for profile, period_s in ((self.daily, c.DAY_S), (self.weekly, c.WEEK_S)):
            if profile[channel].any():
                total += profile_at(profile[[channel]], period_s, times)[0] + 0 * times
        return total

    def offset_of(self, values: Array, times: Array) -> Array:
        """How far each channel of these readings lies from the centre of their usual regime."""
        labels, _ = self.regimes_of(values)
        regime = int(np.bincount(labels).argmax())
        rows = labels == regime
        left, _ = replace(self, transit=0).residuals(values[:, rows], times[rows])
        return np.array([centre_of(column) for column in left]) * self.noise[:, regime]

    def shifted(self, offset: Array) -> Self:
        centres = np.clip(self.centres + offset[:, None], -_HUGE, _HUGE)
        if not offset[self.regime_channels].any():
            return replace(self, centres=centres)
        # The other regimes may have moved with the one that was seen, or not, so both are kept.
        unmoved = np.where(self.regime_channels[:, None], self.centres, centres)
        return replace(self, centres=np.hstack([centres, unmoved]), noise=np.tile(self.noise, 2))

"""Daily and weekly profiles, kept only where they predict days that they were not fitted on."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.baseline import profile_at
from edge_agent.detectors.auto.robust import short_term_noise


def fit_profiles(values: Array, times: Array) -> tuple[Array, Array, Array]:
    """The daily profile, the weekly one that adds to it, and what they leave unexplained."""
    daily, left = fit_daily_profile(values, times)
    rest = values - profile_at(daily, c.DAY_S, times) if daily.size else values
    weekly, rest = _fit_profile(rest, times, c.WEEK_S)
    follows_week = weekly.any(axis=1)
    left[follows_week] = rest[follows_week]
    return daily, weekly, left


def fit_daily_profile(values: Array, times: Array) -> tuple[Array, Array]:
    return _fit_profile(values, times, c.DAY_S)


def _fit_profile(values: Array, times: Array, period_s: float) -> tuple[Array, Array]:
    """The profile of (channels, readings), and what is left if the other cycles predict each.

    The profile has no slots if no channel follows one.
    """
    slots = c.SLOTS_IN[period_s]
    profile, left = np.zeros((len(values), slots)), values.copy()
    timed = ~np.isnan(times)
    for channel, column in enumerate(values):
        rows = np.flatnonzero(timed & ~np.isnan(column))
        if len(rows) and np.ptp(times[rows]) >= 0.98 * c.FEWEST_CYCLES * period_s:
            found = _fit_channel(column[rows], times[rows], period_s)
            if found:
                profile[channel], left[channel, rows] = found
    return profile.astype(np.float32)[:, : slots if profile.any() else 0], left


def _fit_channel(column: Array, times: Array, period_s: float) -> tuple[Array, Array] | None:
    slots = c.SLOTS_IN[period_s]
    cycle = np.unique((times - times.min()) // period_s, return_inverse=True)[1]
    slot = np.minimum(times % period_s * (slots / period_s), slots - 1).astype(np.intp)
    cells, size = cycle * slots + slot, (cycle.max() + 1) * slots
    low, high = np.sort(column)[[len(column) // 1000, -1 - len(column) // 1000]]
    counts = np.bincount(cells, minlength=size).reshape(-1, slots)
    sums = np.bincount(cells, np.clip(column, low, high), size).reshape(-1, slots)
    if len(counts) < c.FEWEST_CYCLES or _longest_hole(counts.sum(axis=0)) > slots // 8:
        return None
    others = np.array(
        [_filled(sums.sum(0) - s, counts.sum(0) - c) for s, c in zip(sums, counts, strict=True)]
    )
    means = sums / np.maximum(counts, 1)

    def error(predicted: Array) -> float:
        # Each cycle keeps its own mean: wander from day to day is no fault of the profile.
        miss = means - predicted
        miss -= (miss * counts).sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        return float((miss**2 * counts).sum())

    needed = c.CYCLE_EXPLAINS if np.ptp(times) >= 0.98 * c.WEEK_S else c.CYCLE_EXPLAINS_IN_FEW_DAYS
    # No profile explains the noise.
    noise = 1.1 * short_term_noise(column) ** 2 * np.count_nonzero(counts)
    total = error(np.zeros(slots))
    harmonics, least = 0, min(total, noise + (1 - needed) * (total - noise))
    for candidate in c.HARMONICS:
        if (found := error(_smooth(others, candidate))) < c.GAIN_FOR_DETAIL * least:
            harmonics, least = candidate, found
    if not harmonics:
        return None
    left = column.copy()
    for number, predicted in enumerate(_smooth(others, harmonics)):
        rows = cycle == number
        left[rows] -= profile_at(predicted[None], period_s, times[rows])[0]
    return _smooth(_filled(sums.sum(0), counts.sum(0)), harmonics), left


def _longest_hole(counts: Array) -> int:
    seen = np.flatnonzero(counts)
    return int(np.diff(np.r_[seen, seen[0] + len(counts)]).max())


def _filled(sums: Array, counts: Array) -> Array:
    seen = np.flatnonzero(counts)
    return np.interp(np.arange(len(sums)), seen, sums[seen] / counts[seen], period=len(sums))


def _smooth(profiles: Array, harmonics: int) -> Array:
    return np.fft.irfft(np.fft.rfft(profiles)[..., : harmonics + 1], profiles.shape[-1])

"""Fits a bundle to readings. The laptop tool calls it, and so does a stream with no bundle."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from edge_agent import __version__, clock
from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.budget import LOOSEST_RATE, STRICTEST_RATE, Budget
from edge_agent.clock import zone
from edge_agent.detectors import DEFAULT, fit_model, model_class
from edge_agent.detectors.base import Model, Training
from edge_agent.detectors.explain import Summary
from edge_agent.error_codes import without_codes
from edge_agent.errors import InputError
from edge_agent.formats.bundle import MAX_CHANNELS, Bundle, Origin
from edge_agent.limits import parse_limits
from edge_agent.monitor.health import is_missing, measure_run_lengths
from edge_agent.monitor.silence import recorded_pauses, recorded_schedule
from edge_agent.resolution import check_context, check_min_change, decimal_steps, default_min_change
from edge_agent.transforms import Transforms
from edge_agent.transforms.waveform import MIN_CHANGE_DB, Waveform, unit_of

FEWEST_READINGS = 50

_DEFAULT_EVERY_S = 30 * 86400
_DEFAULT_EVERY_READINGS = 100_000


def fit_bundle(
    values: ArrayLike,
    channels: Sequence[str],
    times: ArrayLike | None = None,
    *,
    detector: str = DEFAULT,
    false_alarms: Budget | None = None,
    settings: Mapping[str, str] | None = None,
    seed: int = 0,
    timezone: str = "UTC",
    time_column: str | None = None,
    missing: Sequence[float] = (),
    limits: Sequence[str] = (),
    context: Sequence[str] = (),
    min_change: Mapping[str, float] | None = None,
    verbatim: Sequence[str] = (),
    waveform: Waveform | None = None,
    is_unattended: bool = False,
    previous: Model | None = None,
    first_row: int = 0,
    progress: Callable[[float], None] = lambda share: None,
    warn: Callable[[str], None] = lambda message: None,
) -> Bundle:
    """Fit to (readings, channels), with NaN for missing values and times in seconds since 1970.

    `is_unattended` says that no person chose them, and `previous` is the model to be replaced.
    """
    model = model_class(detector)
    if not 0 <= seed < 2**32:
        raise InputError(f"the seed must be from 0 to {2**32 - 1}")
    sentinels = tuple(float(one) for one in missing if abs(one) <= LARGEST_READING)
    readings = without_codes(_checked_readings(values, channels, sentinels), channels, verbatim)
    stamps = np.full(len(readings), np.nan) if times is None else np.asarray(times, np.float64)
    if stamps.shape != (len(readings),):
        raise InputError(f"there are {len(readings)} readings but {stamps.size} times")
    stamps = clock.usable(stamps)
    period_s, silent_after_s = clock.rhythm(stamps)
    set_limits = parse_limits(limits)
    for limit in set_limits:
        limit.check(channels)
        if limit.for_s and period_s is None:
            raise InputError(f"the limit {str(limit)!r} needs a recording with times")
    context, own = check_context(context, channels), check_min_change(min_change or {}, channels)
    rate = false_alarms.per_reading(period_s) if false_alarms else None
    if rate is None and detector == DEFAULT:
        rate = period_s / _DEFAULT_EVERY_S if period_s else 1 / _DEFAULT_EVERY_READINGS
        rate = min(max(rate, STRICTEST_RATE), LOOSEST_RATE / 10)

    usable, local = readings, clock.on_wall_clock(stamps, zone(timezone))
    if not model.takes_missing and (gaps := np.isnan(readings).any(axis=1)).any():
        usable, local = readings[~gaps], local[~gaps]
        if len(usable) < FEWEST_READINGS:
            raise InputError(
                f"{detector} needs every channel in a reading, and only {len(usable)} readings "
                f"have them all: use the detector {DEFAULT}, or fewer channels"
            )
    marked = tuple(channels.index(name) for name in context)
    training = Training(usable, local, seed, rate, settings or {}, progress, warn)
    training = replace(training, context=marked, is_unattended=is_unattended, previous=previous)
    bundle = Bundle(
        channels=tuple(channels),
        detector=detector,
        model=fit_model(detector, training),
        normal=Summary.of(usable),
        run_lengths=measure_run_lengths(readings),
        origin=Origin(len(readings), first_row, seed, __version__),
        false_alarms=rate,
        period_s=period_s,
        silent_after_s=silent_after_s,
        time_column=time_column,
        timezone=timezone,
        missing=sentinels,
        limits=set_limits,
        pauses_s=recorded_pauses(stamps, silent_after_s),
        schedule=recorded_schedule(stamps, silent_after_s),
        context=context,
        min_change=tuple(np.where(np.isnan(own), _min_change(readings, channels), own).tolist()),
        own_min_change=tuple(compress(channels, ~np.isnan(own))),
        verbatim=tuple(verbatim),
        decimal_steps=tuple(decimal_steps(readings).tolist()),
        transforms=Transforms.of(channels, waveform),
    )
    return replace(bundle, model=bundle.model.with_minimum_effect(bundle.minimum_effect))


def _min_change(readings: Array, channels: Sequence[str]) -> Array:
    is_in_db = [unit_of(name) == "dB" for name in channels]
    return np.where(is_in_db, MIN_CHANGE_DB, default_min_change(readings))


def _checked_readings(
    values: ArrayLike, channels: Sequence[str], missing: Sequence[float]
) -> Array:
    if not 1 <= len(channels) <= MAX_CHANNELS:
        raise InputError(f"a bundle takes 1 to {MAX_CHANNELS} channels, not {len(channels)}")
    if len(set(channels)) < len(channels):
        twice = next(name for name in channels if list(channels).count(name) > 1)
        raise InputError(f"the channel {twice!r} is named twice")
    readings = np.array(values, dtype=np.float64, order="C")
    if readings.ndim == 1:
        readings = readings[:, None]
    if readings.ndim != 2 or readings.shape[1] != len(channels):
        raise InputError(f"expected {len(channels)} channels, got the shape {readings.shape}")
    if len(readings) < FEWEST_READINGS:
        raise InputError(
            f"the recording is too short: it has {len(readings)} readings, "
            f"and fitting needs at least {FEWEST_READINGS}"
        )
    unusable = is_missing(readings, missing)
    readings[unusable] = np.nan
    for name, absent in zip(channels, unusable.T, strict=True):
        if absent.all():
            raise InputError(f"the channel {name!r} has no value in these readings")
    return readings

"""Decides what of a sample is normal, and fits to that as `fit` would."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array, run_lengths
from edge_agent.budget import Budget
from edge_agent.errors import InputError
from edge_agent.fitting import FEWEST_READINGS, fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.refitting import margins
from edge_agent.refitting.drift import find_drifts
from edge_agent.refitting.habits import daily_habits, weather
from edge_agent.refitting.sample import Sample

_MOST_LEFT_OUT = 0.1  # Of a channel, if the bundle in use is a full one.


class Maturity(Enum):
    """How far a bundle's readings can be trusted to show all that is normal."""

    FEW_READINGS = auto()
    FEW_DAYS = auto()
    GROWN = auto()


@dataclass(frozen=True)
class Terms:
    """`fewest` readings must be normal. `reach` is the range that the running model knows."""

    false_alarms: Budget | None
    maturity: Maturity
    fewest: int
    must_be_clean: bool
    reach: Array | None


def refit_bundle(old: Bundle, sample: Sample, terms: Terms) -> Bundle:
    """A bundle with the old one's settings. Raises InputError if too little is normal."""
    habits = daily_habits(sample)
    faults = [one for one in sample.incidents if one not in habits]
    has_moved = sample.accepted.copy()
    has_moved[[one.channel for one in habits]] = True
    left_out = sample.marks(faults)
    values, new = _normal(old, sample, left_out, has_moved), None
    if not _shortfall(old, values, terms.fewest):
        new = _fit(old, values, sample.times, terms.false_alarms)
    left_out = np.zeros_like(left_out)
    for one in faults:
        is_weather = weather(sample, one, values[:, one.channel], new or old)
        left_out[one.rows, one.channel] |= ~is_weather
    first, values = values, _normal(old, sample, left_out, has_moved)
    if reason := _shortfall(old, values, terms.fewest):
        raise InputError(reason)
    if terms.must_be_clean and (shares := left_out.mean(axis=0)).max() > _MOST_LEFT_OUT:
        name = old.channels[int(shares.argmax())]
        raise InputError(f"{shares.max():.0%} of the kept values of {name!r} lie in incidents")
    if new is None or not np.array_equal(first, values, equal_nan=True):
        new = _fit(old, values, sample.times, terms.false_alarms)
    channels = margins.restless(new, values, sample.times)
    channels |= terms.maturity is Maturity.FEW_READINGS
    new = margins.reaching(new, channels, terms.reach)
    share = margins.CLEAR if terms.maturity is Maturity.GROWN else margins.GROSS
    new = margins.coarsened(new, channels, share)
    # The holes that were cut into the sample are no habits of the sensor or its link.
    absent = (np.isnan(sample.values) & ~left_out).T
    absences = np.array([run_lengths(one, ~one).max() for one in absent], np.int64)
    return replace(
        old,
        model=new.model,
        normal=new.normal,
        origin=new.origin,
        false_alarms=new.false_alarms,
        period_s=new.period_s,
        run_lengths=replace(new.run_lengths, absences=absences),
        silent_after_s=clock.rhythm(sample.times)[1],
    )


def _normal(old: Bundle, sample: Sample, left_out: Array, has_moved: Array) -> Array:
    values = np.where(left_out, np.nan, sample.values)
    for channel, start in find_drifts(old, values, sample.times, has_moved):
        values[start:, channel] = np.nan
    return values


def _shortfall(old: Bundle, values: Array, fewest: int) -> str | None:
    known = ~np.isnan(values)
    if (count := np.count_nonzero(known.any(axis=1))) < max(fewest, FEWEST_READINGS):
        return f"only {count} of its kept readings are normal"
    for name, own in zip(old.channels, known.sum(axis=0).tolist(), strict=True):
        if own < FEWEST_READINGS // 2:
            return f"only {own} kept values of {name!r} are normal"
    return None


def _fit(old: Bundle, values: Array, times: Array, false_alarms: Budget | None) -> Bundle:
    rows = ~np.isnan(values).all(axis=1)
    return fit_bundle(
        values[rows],
        old.channels,
        times[rows],
        detector=old.detector,
        false_alarms=false_alarms,
        seed=old.origin.seed,
        timezone=old.timezone,
    )

"""Fits a bundle to the kept readings of a stream, less its labelled faults."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array, run_lengths
from edge_agent.budget import Budget
from edge_agent.detectors.explain import Summary
from edge_agent.errors import InputError
from edge_agent.fitting import FEWEST_READINGS, fit_bundle
from edge_agent.formats.bundle import Bundle, RunLengths
from edge_agent.monitor.labels import Label
from edge_agent.monitor.policy import CLEAR_READINGS
from edge_agent.refitting.holding import with_held_values

T = TypeVar("T", Summary, RunLengths)


class Readings(NamedTuple):
    """`values` is (readings, channels), with NaN for what is missing."""

    values: Array
    times: Array
    indices: Array


@dataclass(frozen=True)
class RefitOptions:
    """`fewest` readings must be normal. The stream's first days end at `first_days_end_s`."""

    false_alarms: Budget | None
    fewest: int
    first_days_end_s: float


def refit_bundle(
    previous: Bundle, readings: Readings, labels: Sequence[Label], options: RefitOptions
) -> Bundle:
    """A bundle with the previous one's settings. Raises InputError if too little is normal."""
    names = previous.channels
    excluded = _excluded(readings.indices, names, labels, options.first_days_end_s)
    values = np.where(excluded, np.nan, readings.values)
    rows = ~np.isnan(values).all(axis=1)
    values, times = values[rows], readings.times[rows]
    values, times = with_held_values(values, times, float(times.max(initial=0)))
    if len(times) < max(options.fewest, FEWEST_READINGS):
        raise InputError(f"only {rows.sum()} of its kept readings are normal")
    # A channel that is dead, or was faulty throughout, is taken as having kept to its old level.
    # The new model then has its old range and excursions, and nothing else to say of it.
    is_lost = (~np.isnan(values)).sum(axis=0) < FEWEST_READINGS // 2
    values[:, is_lost] = previous.normal.median[is_lost]
    new = fit_bundle(
        values,
        names,
        times,
        detector=previous.detector,
        false_alarms=options.false_alarms,
        seed=previous.origin.seed,
        timezone=previous.timezone,
        context=previous.context,
        min_change={one: previous.min_change[names.index(one)] for one in previous.own_min_change},
        verbatim=previous.verbatim,
        is_unattended=True,
        previous=previous.model,
    )
    # Do not count excluded rows as dropouts.
    absent = (np.isnan(readings.values) & ~excluded).T
    absences = np.array([run_lengths(one, ~one).max() for one in absent], np.int64)
    return replace(
        previous,
        model=new.model,
        normal=_with_old(new.normal, previous.normal, is_lost),
        origin=new.origin,
        false_alarms=new.false_alarms,
        period_s=new.period_s,
        min_change=new.min_change,
        decimal_steps=new.decimal_steps,
        run_lengths=_with_old(
            replace(new.run_lengths, absences=absences), previous.run_lengths, is_lost
        ),
        silent_after_s=clock.rhythm(readings.times)[1],
    )


def _with_old(new: T, old: T, channels: Array) -> T:
    """With the old values for these channels, in each array that has one for each."""
    own = {name: one for name, one in vars(new).items() if one.ndim == 1}
    return replace(new, **{k: np.where(channels, vars(old)[k], one) for k, one in own.items()})


def _excluded(
    indices: Array, channels: Sequence[str], labels: Sequence[Label], first_days_end_s: float
) -> Array:
    """Which of (readings, channels) lie in a fault, or before an order to relearn.

    What came and went more than once in a stream's first two weeks is normal. Its bundle then knew
    only some days, and so not the weekly wash or the door's first opening.
    """
    early = [one for one in labels if one.start.time_s < first_days_end_s and one.topic != "limit"]
    counts: Counter[tuple[object, ...]] = Counter()
    for label in early:
        ended = label.count - (label.end is None)
        counts.update({_likeness(label, at, name): ended for at, name in _own(label, channels)})
    excluded = np.zeros((len(indices), len(channels)), bool)
    for label in labels:
        # An onset is only an estimate, so a few readings before it go too.
        rows = indices >= label.start.reading - CLEAR_READINGS
        if label.end:
            rows &= indices <= label.end.reading
        if label.is_normal:
            rows = (indices <= label.start.reading) & (label.author == "relearn" and not label.id)
        may_recur = label in early and (label.end is not None or label.count > 1)
        for at, name in _own(label, channels):
            if not (may_recur and counts[_likeness(label, at, name)] > 1):
                excluded[:, at] |= rows
    return excluded


def _own(label: Label, channels: Sequence[str]) -> list[tuple[int, str]]:
    return [(at, name) for at, name in enumerate(channels) if name in label.channels]


def _likeness(label: Label, channel: int, name: str) -> tuple[object, ...]:
    """Only like faults of one channel are a recurring pattern: a rise is not like a fall."""
    own = (one for one in label.changes if channel in one.channels)
    return label.topic, name, *next(((one.kind, one.step > 0) for one in own), ())

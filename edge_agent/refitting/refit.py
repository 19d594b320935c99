"""Fits a bundle to the kept readings of a stream, less its labelled faults."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edge_agent import clock
from edge_agent.arrays import Array, run_lengths
from edge_agent.budget import Budget
from edge_agent.errors import InputError
from edge_agent.fitting import FEWEST_READINGS, fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.labels import Label
from edge_agent.monitor.policy import CLEAR_READINGS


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
    is_known = ~np.isnan(values)
    if (rows := is_known.any(axis=1)).sum() < max(options.fewest, FEWEST_READINGS):
        raise InputError(f"only {rows.sum()} of its kept readings are normal")
    if (counts := is_known.sum(axis=0)).min() < FEWEST_READINGS // 2:
        raise InputError(
            f"only {counts.min()} kept values of {names[counts.argmin()]!r} are normal"
        )
    new = fit_bundle(
        values[rows],
        names,
        readings.times[rows],
        detector=previous.detector,
        false_alarms=options.false_alarms,
        seed=previous.origin.seed,
        timezone=previous.timezone,
        context=previous.context,
        min_change={one: previous.min_change[names.index(one)] for one in previous.own_min_change},
        is_unattended=True,
        previous=previous.model,
    )
    # Do not count excluded rows as dropouts.
    absent = (np.isnan(readings.values) & ~excluded).T
    absences = np.array([run_lengths(one, ~one).max() for one in absent], np.int64)
    return replace(
        previous,
        model=new.model,
        normal=new.normal,
        origin=new.origin,
        false_alarms=new.false_alarms,
        period_s=new.period_s,
        min_change=new.min_change,
        run_lengths=replace(new.run_lengths, absences=absences),
        silent_after_s=clock.rhythm(readings.times)[1],
    )


def _excluded(
    indices: Array, channels: Sequence[str], labels: Sequence[Label], first_days_end_s: float
) -> Array:
    """Which of (readings, channels) lie in a fault, or before an order to relearn.

    What came more than once in a stream's first days is normal. Its first bundle knew only some
    hours, and so not the sunrise or the pump's first run.
    """
    early = [one for one in labels if one.start.time_s < first_days_end_s and one.topic != "limit"]
    counts: Counter[tuple[str, str]] = Counter()
    for label in early:
        ended = label.count - (label.end is None)
        counts.update({(label.topic, name): ended for name in label.channels})
    excluded = np.zeros((len(indices), len(channels)), bool)
    for label in labels:
        # An onset is only an estimate, so a few readings before it go too.
        rows = indices >= label.start.reading - CLEAR_READINGS
        if label.end:
            rows &= indices <= label.end.reading
        if label.is_normal:
            rows = (indices <= label.start.reading) & (label.author == "relearn" and not label.id)
        may_recur = label in early and (label.end is not None or label.count > 1)
        for at, name in enumerate(channels):
            if name in label.channels and not (may_recur and counts[label.topic, name] > 1):
                excluded[:, at] |= rows
    return excluded

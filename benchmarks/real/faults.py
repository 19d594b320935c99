"""The faults that are added to a site, each with the time in which it must be told."""

from typing import NamedTuple

import numpy as np

from benchmarks.real.field import HOUR_S
from benchmarks.real.rivals import switching_level


class Fault(NamedTuple):
    """`column` replaces the channel from the onset, and ends at the deadline."""

    name: str
    channel: int
    column: np.ndarray


def faults_at(site, onset, sign):
    if site.level is not None:
        yield from _of_level(site, onset, sign)
    if site.machine is not None:
        yield from _of_machine(site, onset)
    for channel in site.followers:
        yield from _of_load(site, onset, sign, channel)


def _ahead(site, onset, channel, hours):
    """The channel's next values, with the hours since the onset. A slow sensor gets 12 readings."""
    rows = slice(onset, max(site.row_at(onset, hours * HOUR_S), onset + 12))
    return site.values[rows, channel], (site.times[rows] - site.times[onset]) / HOUR_S


def _of_level(site, onset, sign):
    channel = site.level
    span = sign * np.ptp(site.normal[:, channel])
    column, _ = _ahead(site, onset, channel, 1)
    for name, share in (("a quarter of", 0.25), ("half", 0.5), ("all", 1)):
        yield Fault(f"step of {name} the range, within 1 h", channel, column + share * span)
    for hours in (6, 48):
        column, elapsed = _ahead(site, onset, channel, hours)
        name = f"ramp of one range in {hours} h, by its end"
        yield Fault(name, channel, column + span * elapsed / hours)


def _of_machine(site, onset):
    channel = site.machine
    normal = site.normal[:, channel]
    level = switching_level(normal)
    starts = np.flatnonzero(np.diff((normal > level).astype(int)) > 0)
    cycle_h = np.median(np.diff(site.times[starts])) / HOUR_S
    short, long = (len(_ahead(site, onset, channel, cycles * cycle_h)[0]) for cycles in (4, 10))
    coming = site.values[onset:, channel]
    is_on = coming > level
    for name, column, rows in (
        ("machine stays off, within 4 cycles", coming[~is_on], short),
        ("machine stays on, within 4 cycles", coming[is_on], short),
        ("machine's runs double, within 10 cycles", _with_runs_doubled(coming, is_on), long),
        ("machine cycles 3 times as fast, within 10 cycles", coming[::3], long),
    ):
        yield Fault(name, channel, np.resize(column, rows))


def _with_runs_doubled(column, is_on):
    """A run's second half comes three times, so that its inrush is left as it was."""
    phases = np.split(np.arange(len(column)), np.flatnonzero(np.diff(is_on)) + 1)
    extended = (
        np.r_[rows, np.resize(rows[len(rows) // 2 :], len(rows) * is_on[rows[0]])]
        for rows in phases
    )
    return column[np.concatenate(list(extended))]


def _of_load(site, onset, sign, channel):
    deviation = sign * site.normal[:, channel].std()
    column, _ = _ahead(site, onset, channel, 1)
    for name, share in (("a fifth of", 0.2), ("half", 0.5)):
        name = f"off its load by {name} a deviation, within 1 h"
        yield Fault(name, channel, column + share * deviation)
    column, elapsed = _ahead(site, onset, channel, 48)
    name = "drift off its load of half a deviation in 48 h, by its end"
    yield Fault(name, channel, column + deviation * elapsed / 96)

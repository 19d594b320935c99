"""Runs `auto` and its rivals over every site, once as it is and then with faults added."""

from collections import defaultdict
from functools import cache

import numpy as np

from benchmarks.real.faults import faults_at
from benchmarks.real.field import DAY_S, load_sites
from benchmarks.real.rivals import RULES, WATCHERS, Rival, watchers_for

ONSETS = 12
TOGETHER = "the three rules"
COLUMNS = ("auto", "fixed limit", *RULES, TOGETHER, "ADWIN")
NOT_SET_UP = "-"


def onsets_of(site):
    """Evenly spread over the watched readings that have no outage in the next half day."""
    rows = np.arange(site.fit_rows + 50, site.row_at(-1, -2 * DAY_S))
    outages = np.r_[site.times[:-1][np.diff(site.times) > site.outage_s], np.inf]
    room_s = outages[np.searchsorted(outages, site.times[rows])] - site.times[rows]
    rows = rows[room_s > DAY_S / 2]
    return rows[(2 * np.arange(ONSETS) + 1) * len(rows) // (2 * ONSETS)].tolist()


def _is_caught(watcher, site, onset, fault):
    """An alert that would have come as soon with no fault is luck, and does not count."""
    rows = slice(onset, onset + len(fault.column))

    def first_told_s(values):
        told = watcher.fork().watch(values, site.times[rows])
        return min((at for at, named in told if fault.channel in named), default=np.inf)

    values = site.values[rows].copy()
    values[:, fault.channel] = fault.column
    return first_told_s(values) < first_told_s(site.values[rows])


def _run_site(site, caught):
    """Gives each column's false alerts, and adds its trials to `caught`."""
    watchers, told, done = watchers_for(site), defaultdict(list), site.fit_rows

    def advance(rows):
        for name, watcher in watchers.items():
            told[name] += watcher.watch(site.values[rows], site.times[rows])

    for number, onset in enumerate(onsets_of(site)):
        advance(slice(done, onset))
        done = onset
        for fault in faults_at(site, onset, -1 if number % 2 else 1):
            found = {name: _is_caught(one, site, onset, fault) for name, one in watchers.items()}
            found[TOGETHER] = any(found.get(name) for name in RULES)
            source = "simulated" if site.name.endswith("simulated") else "real"
            for name, is_caught in found.items():
                caught[fault.name, source][name].append(is_caught)
    advance(slice(done, None))
    counts = {name: WATCHERS[name].count(told[name]) for name in watchers}
    return counts | {TOGETHER: Rival.count([one for name in RULES for one in told[name]])}


@cache
def _results(seed):
    caught = defaultdict(lambda: defaultdict(list))
    return [(site, _run_site(site, caught)) for site in load_sites(seed)], caught


def false_alert_table(seed):
    yield "recording", "days", *COLUMNS
    for site, counts in _results(seed)[0]:
        cells = (counts.get(name, NOT_SET_UP) for name in COLUMNS)
        yield site.name, f"{site.watched_days:.0f}", *cells


def fault_table(seed):
    yield "fault, and time allowed", "added to", "trials", *COLUMNS
    for (fault, source), found in _results(seed)[1].items():
        trials = len(found["auto"])
        yield fault, source, trials, *(_share(found.get(name), trials) for name in COLUMNS)


def _share(results, trials):
    if not results:
        return NOT_SET_UP
    return sum(results) if len(results) == trials else f"{sum(results)} of {len(results)}"

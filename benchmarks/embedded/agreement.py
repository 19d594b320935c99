"""Does the C raise its first alarm after a fault where Python does?"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from benchmarks.real.contest import onsets_of
from benchmarks.real.faults import faults_at
from benchmarks.real.field import load_sites
from benchmarks.real.recordings import SKAB_TRAINING, fit_start, skab_runs
from benchmarks.real.synthetic import PAPER_DELAYS, fit
from edge_agent.fitting import fit_bundle
from firmware_sim.scenarios import SCENARIOS
from tests.support.exported import alarms_in, python_alarms

WITHIN = 4
LEAD = 300  # Readings before a fault that is added to a long recording.
SEEDS = 10


class Case(NamedTuple):
    values: np.ndarray
    times: np.ndarray | None
    onset: int


def _skab(detector):
    for sensors, times, table in skab_runs():
        onset = max(int(table["anomaly"].to_numpy().argmax()) - SKAB_TRAINING, 0)
        case = Case(sensors.to_numpy()[SKAB_TRAINING:], times[SKAB_TRAINING:], onset)
        yield fit_start(sensors, times, SKAB_TRAINING, detector), [case]


def _field(detector):
    for site in load_sites(0):
        cases = []
        for number, onset in islice(enumerate(onsets_of(site)), 0, None, 3):
            start = max(onset - LEAD, site.fit_rows)
            for fault in faults_at(site, onset, (-1) ** number):
                rows = slice(start, onset + len(fault.column))
                values = site.values[rows].copy()
                values[onset - start :, fault.channel] = fault.column
                cases.append(Case(values, site.times[rows], onset - start))
        times = site.times[: site.fit_rows]
        yield fit_bundle(site.normal, site.channels, times, detector=detector), cases


def _papers(detector):
    for name in PAPER_DELAYS:
        for seed in range(SEEDS):
            values = SCENARIOS[name].generate(np.random.default_rng([5, seed]), 10_000, 6000)
            yield (
                fit(values[:2000], every=40_000, detector=detector),
                [Case(values[2000:], None, 4000)],
            )


def _agree(sides, onset):
    first, second = (next((at for at in side if at >= onset), None) for side in sides)
    return first == second or (None not in (first, second) and abs(first - second) <= WITHIN)


def table(compiler):
    """After an earlier alarm the two have relearned in their own ways, so those are also apart."""
    yield "detector", "faults", "all cases", "where either alarms", "with no alarm before the fault"
    for detector in ("auto", "lsdd-inc", "ici"):
        for name, source in {"SKAB": _skab, "field": _field, "papers": _papers}.items():
            every, alarmed, fresh = [], [], []
            for bundle, cases in source(detector):
                built = compiler.build(bundle)
                for values, times, onset in cases:
                    sides = (
                        python_alarms(bundle, values, times),
                        alarms_in(built.run(values, times)),
                    )
                    every.append(_agree(sides, onset))
                    alarmed += every[-1:] * any(at >= onset for side in sides for at in side)
                    fresh += every[-1:] * all(at >= onset for side in sides for at in side)
            yield detector, name, *(f"{sum(one)} of {len(one)}" for one in (every, alarmed, fresh))

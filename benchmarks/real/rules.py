"""Turns each rule off in turn, to show what it earns. The first row has them all."""

import sys
from contextlib import ExitStack, contextmanager
from math import inf
from unittest.mock import patch

import numpy as np

from benchmarks.real import synthetic
from benchmarks.real.contest import onsets_of
from benchmarks.real.faults import faults_at
from benchmarks.real.field import load_sites
from benchmarks.real.labelled import Tally, alerts, load_cases, told_rows
from benchmarks.real.signals import SIGNALS
from edge_agent import fitting
from edge_agent.detectors.auto import constants, model
from edge_agent.detectors.auto.contrasts import despiking
from edge_agent.detectors.auto.contrasts.despiking import clean
from edge_agent.detectors.auto.contrasts.fit import allocation
from edge_agent.detectors.auto.ranges import RangeFamily
from edge_agent.monitor import clearing, policy, scale
from edge_agent.monitor.health import HealthWatch
from edge_agent.monitor.learner import Learner
from edge_agent.monitor.triage import Triage


def _never(*_):
    return False


def _keep_spikes(residuals, tail, noise, limit):
    return clean(residuals, tail, noise, inf)


@contextmanager
def _replaced(owner, name, value):
    """Also in each module that imported it by name, where the rule would otherwise stay on."""
    original = getattr(owner, name)
    modules = [one for path, one in sys.modules.items() if path.startswith("edge_agent.")]
    with ExitStack() as stack:
        for holder in {owner, *(one for one in modules if vars(one).get(name) is original)}:
            stack.enter_context(patch.object(holder, name, value))
        yield


# Each rule is off while this attribute has this value.
WATCHING = {
    "alarms close in time are one incident": (policy, "is_grouped", _never),
    "a lesser change joins a recent incident": (Triage, "_known_size", lambda *_: 0.0),
    "alerting again when it has grown": (policy, "ESCALATION", inf),
    "alerting again when it is critical": (policy, "CRITICAL_SIZE", inf),
    "flapping is one incident": (policy, "FLAPPING_S", 0.0),
    "a range is at least 1% of the level": (scale, "_NARROWEST", 0.0),
    "the rest of the way back is no fault": (Triage, "is_accepted", _never),
    "a wandering channel clears by its range": (
        clearing,
        "is_back",
        lambda deviation, found, *_: bool(found.is_back),
    ),
    "a small step that passed is ignored next time": (policy, "SMALL_SIZE", 0.0),
    "the working copy is dropped": (
        Learner,
        "release",
        lambda learner, channels, faulty, since: learner.adopt(faulty),
    ),
    "a stuck channel may belong to another fault": (HealthWatch, "_explains", _never),
    "a relearning channel shows only large steps": (constants, "SETTLING_FACTOR", 1.0),
}
FITTING = {
    "the default `min_change`": (fitting, "default_min_change", lambda v: np.zeros(v.shape[1])),
    "the range test": (RangeFamily, "limits", lambda _, ends, days: np.full(ends.shape, inf)),
    "a young range has a wider margin": (constants, "RANGE_WIDEST", 1.0),
    "duty cycles": (model, "FAMILIES", {k: v for k, v in model.FAMILIES.items() if k != "duty"}),
    "excursions": (
        model,
        "FAMILIES",
        {k: v for k, v in model.FAMILIES.items() if k != "excursions"},
    ),
    "the drift test": (constants, "DRIFT_DEVIATIONS", 1e9),
    "loads": (constants, "LOAD_UNEXPLAINED", 0.0),
    "regimes": (constants, "REGIME_SEPARATION", inf),
    "cycles": (constants, "FEWEST_CYCLES", 10**6),
    "spikes are replaced": (despiking, "clean", _keep_spikes),
    "bursty channels": (constants, "BURSTY", inf),
    "a bursty jump must stand alone": (constants, "ABOVE_BURST", 0.0),
    "a regime may sag": (constants, "SAG", 0.0),
    "a coarse sensor may tip": (constants, "NEXT_VALUE", 0.0),
    "unsteady noise is not tested": (allocation, "_unsteady", lambda m: np.zeros(m.shape[1], bool)),
    "thresholds clear the recorded peaks": (constants, "ABOVE_PEAK", 0.0),
}


def _with_faults(site):
    """Its values with faults added, the kinds in turn, and each fault's channel and rows."""
    values, added = site.values.copy(), []
    for number, onset in enumerate(onsets_of(site)):
        faults = list(faults_at(site, onset, -1 if number % 2 else 1))
        fault = faults[number % len(faults)]
        if not added or onset >= added[-1][1].stop:
            rows = range(onset, onset + len(fault.column))
            values[rows, fault.channel] = fault.column
            added.append((site.channels[fault.channel], rows))
    return values, added


class Trial:
    """Every other labelled recording, the field ones, and a run of each simulated signal."""

    def __init__(self):
        self.cases, self.sites = load_cases()[::2], load_sites(0)
        self.faulty = [_with_faults(site) for site in self.sites]
        rng = np.random.default_rng(1)
        self.signals = [
            (one, *one.generate(rng, one.recorded + 30_000)) for one in SIGNALS.values()
        ]

    def fit(self):
        return (
            [case.fit() for case in self.cases],
            [fitting.fit_bundle(s.normal, s.channels, s.times[: s.fit_rows]) for s in self.sites],
            [
                synthetic.fit(values[: one.recorded], _part(times, slice(one.recorded)), 10_000)
                for one, values, times in self.signals
            ],
        )

    def measure(self, of_cases, of_sites, of_signals):
        tally, in_field, caught, simulated = Tally(), 0, 0, 0
        for case, bundle in zip(self.cases, of_cases, strict=True):
            tally.add(case, told_rows(case, bundle))
        for site, (values, added), bundle in zip(self.sites, self.faulty, of_sites, strict=True):
            in_field += len(alerts(bundle, site.values, site.times, site.fit_rows))
            events = alerts(bundle, values, site.times, site.fit_rows)
            named = [(one["name"], e["index"]) for e in events for one in e["channels"]]
            caught += sum(
                any(one == name and at in rows for one, at in named) for name, rows in added
            )
        for (one, values, times), bundle in zip(self.signals, of_signals, strict=True):
            rows = slice(one.recorded, None)
            simulated += len(synthetic.notifications(bundle, values[rows], _part(times, rows)))
        return tally.told, tally.notifications, caught, tally.false_alerts, in_field, simulated


def _part(times, rows):
    return None if times is None else times[rows]


def rules_table():
    trial = Trial()
    real, added = sum(len(c.faults) for c in trial.cases), sum(len(a) for _, a in trial.faulty)
    faults = (
        f"real faults caught, of {real}",
        "alerts in them",
        f"added faults caught, of {added}",
    )
    yield "without the rule", *faults, "false alerts: labelled", "field", "simulated"
    bundles = trial.fit()
    yield "(none is off)", *trial.measure(*bundles)
    for name, change in (WATCHING | FITTING).items():
        with _replaced(*change):
            figures = trial.measure(*(trial.fit() if name in FITTING else bundles))
        yield name, *figures

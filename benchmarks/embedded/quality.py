"""What the C catches, how often it cries wolf, and what it says."""

import numpy as np

from benchmarks.real.field import load_sites
from benchmarks.real.recordings import CATCH_ROWS, SKAB_TRAINING, fit_start, skab_runs
from benchmarks.real.signals import SIGNALS
from benchmarks.real.synthetic import CHANGES, fit, stream_with
from edge_agent.fitting import fit_bundle
from tests.support.exported import alarms_in


def skab_table(compiler):
    yield "faults caught", "early alarms"
    caught = faults = early = 0
    for sensors, times, table in skab_runs():
        if (fault := int(table["anomaly"].to_numpy().argmax()) - SKAB_TRAINING) > 0:
            built = compiler.build(fit_start(sensors, times, SKAB_TRAINING, "auto"))
            rows = alarms_in(built.run(sensors.to_numpy()[SKAB_TRAINING:], times[SKAB_TRAINING:]))
            faults += 1
            caught += any(fault <= row < fault + CATCH_ROWS for row in rows)
            early += sum(row < fault for row in rows)
    yield f"{caught} of {faults}", early


def budget_table(compiler, quiet=10_000_000, every=100_000, seeds=3):
    yield "detector", "signal", "false alarms / budget, by seed", "in the first and last million"
    cases = [("auto", name) for name in SIGNALS if name != "20 correlated"]
    for_papers = "Gaussian", "log-normal", "AR(1) 0.9", "random walk", "daily cycle"
    cases += [(one, name) for one in ("lsdd-inc", "ici") for name in for_papers]
    for detector, name in [("auto", "8 channels far from 0"), *cases]:
        signal, rates, ends = SIGNALS.get(name, SIGNALS["Gaussian"]), [], np.zeros(2, int)
        for seed in range(seeds):
            rng, recorded = np.random.default_rng([6, seed]), signal.recorded
            if name in SIGNALS:
                values, times = signal.generate(rng, recorded + quiet)
            else:
                values, times = 1000 + rng.standard_normal((recorded + quiet, 8), np.float32), None
            early, late = (None, None) if times is None else np.split(times, [recorded])
            built = compiler.build(
                fit(values[:recorded].astype(float), early, every, detector=detector)
            )
            rows = np.array(alarms_in(built.run(values[recorded:], late)))
            rates.append(f"{len(rows) * every / quiet:.2f}")
            ends += np.count_nonzero(rows < 1e6), np.count_nonzero(rows >= quiet - 1e6)
        yield detector, name, ", ".join(rates), f"{ends[0]}, {ends[1]}"


def field_table(compiler):
    yield "recording", "days", "alarms with no fault added"
    for site in load_sites(0):
        early, late = np.split(site.times, [site.fit_rows])
        built = compiler.build(fit_bundle(site.normal, site.channels, early))
        found = alarms_in(built.run(site.values[site.fit_rows :], late))
        yield site.name, f"{site.watched_days:.0f}", len(found)


def explanation_table(compiler, seeds=50):
    yield "change", "caught", "named first", "right kind", "one alarm"
    for kind in CHANGES:
        counts = np.zeros(4)
        for seed in range(seeds):
            values, channel = stream_with(kind, seed)
            found = compiler.build(fit(values[:3000])).run(values[3000:])
            if found := [one for one in found if one["index"] >= 1000]:
                is_named = channel in (found[0]["channel"], found[0]["partner"])
                counts += 1, is_named, found[0]["kind"] == kind, len(alarms_in(found)) == 1
        yield kind, *(f"{count / seeds:.0%}" for count in counts)

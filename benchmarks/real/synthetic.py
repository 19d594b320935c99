"""Signals whose truth is known: the budget, delays and explanations."""

from itertools import chain

import numpy as np

from benchmarks.real.signals import SIGNALS
from edge_agent.budget import Budget
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from firmware_sim.scenarios import SCENARIOS

PAPER_DELAYS = {"d1": 1185, "d2": 74, "d3": 66, "d4": 1588, "d5": 29, "d6": 49}


def fit(values, times=None, every=None, **options):
    names = [f"c{number}" for number in range(values.shape[1])]
    return fit_bundle(values, names, times, false_alarms=every and Budget(every), **options)


def notifications(bundle, values, times=None, first_index=0):
    """The changes that a person is told of."""
    events = Monitor(bundle, first_index=first_index).update(values, times)
    return [event for event in events if event["event"] == "change" and event["severity"] != "info"]


def budget_figures(signal, seeds, quiet=50_000, every=10_000, steps=5, **options):
    """False alarms over the budget, the share of steps caught within 100, their median delay."""
    alarms, delays = 0, []
    for seed in range(seeds):
        rng = np.random.default_rng([1, seed])
        values, times = signal.generate(rng, signal.recorded + quiet)

        def part(start, end, values=values, times=times):
            return values[start:end].copy(), None if times is None else times[start:end]

        bundle = fit(*part(0, signal.recorded), every, **options)
        alarms += len(notifications(bundle, *part(signal.recorded, None)))
        for _ in range(steps):
            at = int(rng.integers(500, 2000))
            stepped, stamps = part(signal.recorded, signal.recorded + at + 101)
            stepped[at:, rng.integers(stepped.shape[1])] += signal.step * rng.choice([-1, 1])
            late = [event["index"] - at for event in notifications(bundle, stepped, stamps)]
            delays += [delay for delay in late if delay >= 0][:1]
    rate, caught = alarms / (seeds * quiet / every), len(delays) / (seeds * steps)
    return f"{rate:.2f}", f"{caught:.0%}", f"{np.median(delays):.0f}" if delays else ""


def budget_table(seeds):
    yield "signal", "false alarms / budget", "steps caught within 100", "median delay"
    for name, signal in SIGNALS.items():
        yield name, *budget_figures(signal, seeds)


def dependent_table(detectors, seeds):
    names = "AR(1) 0.9", "daily cycle"
    yield "detector", *(f"{one}: {what}" for one in names for what in ("rate", "steps caught"))
    for detector in detectors:
        found = (budget_figures(SIGNALS[one], seeds, detector=detector)[:2] for one in names)
        yield detector, *chain.from_iterable(found)


def delay_table(seeds):
    yield "stream", "LSDD-Inc, paper", "auto", "runs with a false alarm", "missed"
    for name, paper in PAPER_DELAYS.items():
        delays, early = [], 0
        for seed in range(seeds):
            values = SCENARIOS[name].generate(np.random.default_rng([2, seed]), 10_000, 6000)
            found = notifications(fit(values[:2000], every=40_000), values[2000:], first_index=2000)
            if found and found[0]["index"] < 6000:
                early += 1
            elif found:
                delays.append(found[0]["index"] - 6000 + 1)
        margin = 1.96 * np.std(delays) / np.sqrt(len(delays))
        missed = seeds - early - len(delays)
        yield (
            name.upper(),
            paper,
            f"{np.mean(delays):.0f} ± {margin:.0f}",
            f"{early / seeds:.0%}",
            missed,
        )


def _step(values, channel, rng):
    values[:, channel] += 3


def _double_spread(values, channel, rng):
    values[:, channel] *= 2


def _break_correlation(values, channel, rng):
    values[:, channel] = rng.normal(size=len(values))


CHANGES = {"level": _step, "spread": _double_spread, "relation": _break_correlation}


def stream_with(kind, seed):
    """Eight channels, and the one of them that changes at reading 4,000."""
    rng = np.random.default_rng([3, seed])
    values, channel = rng.normal(size=(5000, 8)), int(rng.integers(8))
    if kind == "relation":
        values[:, channel - 1] = 0.9 * values[:, channel] + 0.436 * values[:, channel - 1]
    CHANGES[kind](values[4000:], channel, rng)
    return values, channel


def explanation_table(seeds):
    yield (
        "change",
        "caught",
        "named first",
        "right kind",
        "one alert",
        "median delay",
        "onset error",
    )
    for kind in CHANGES:
        named = right = single = 0
        delays, errors = [], []
        for seed in range(seeds):
            values, channel = stream_with(kind, seed)
            found = notifications(fit(values[:3000]), values[3000:], first_index=3000)
            if found := [event for event in found if event["index"] >= 4000]:
                first = found[0]["channels"][0]
                named += f"c{channel}" in (first["name"], first.get("with"))
                right += first["kind"] == kind
                single += len(found) == 1
                delays.append(found[0]["index"] - 4000)
                errors.append(abs(found[0]["onset_index"] - 4000))
        shares = (f"{count / seeds:.0%}" for count in (len(delays), named, right, single))
        yield kind, *shares, f"{np.median(delays):.0f}", f"{np.median(errors):.0f}"

"""Boracchi and Roveri: the element-wise test against the window-wise test on the mean."""

from itertools import product

import numpy as np

from benchmarks.papers.budget import STREAMS
from benchmarks.papers.measure import (
    false_alarms_and_delay,
    first_alarm,
    fit,
    heading,
    mean,
    monitored_changes,
    row,
    share,
)

TESTS = {"ici": {}, "ici-window": {"variance": False}}
CHANGE_AT, LENGTH = 4000, 6000
SHIFTS, APART = 5, 5000


def one_shift(runs, seed):
    yield heading(
        f"Runs with a false alarm / mean delay in readings, from {runs:,} runs.",
        *("stream", "training", "Γ", "shift", "`ici`", "`ici-window`"),
    )
    cases = product(("Gaussian", "Laplace"), ((100, 2.5), (500, 2)), (2, 0.5))
    for stream, (training, gamma), shift in cases:
        rng, delays = np.random.default_rng(seed), {name: [] for name in TESTS}
        for _ in range(runs):
            values = STREAMS[stream](rng, LENGTH)
            values[CHANGE_AT:] += shift
            for name, settings in TESTS.items():
                model = fit(name, values[:training], rng, gamma=gamma, **settings)
                delays[name].append(first_alarm(model, values[training:]) + training - CHANGE_AT)
        cells = map(false_alarms_and_delay, delays.values())
        yield row(stream, training, gamma, f"{shift}σ", *cells)


def five_shifts(runs, seed):
    yield heading(
        f"{runs} sequences of five shifts, through the Monitor.",
        *("detector", "relearns from", "shifts caught", "false alarms a sequence", "delay"),
        "onset error",
    )
    stages = np.arange((SHIFTS + 1) * APART)[:, None] // APART
    for training, (name, settings) in product((100, 500), TESTS.items()):
        rng, found, false = np.random.default_rng(seed), [], []
        for _ in range(runs):
            values = rng.gamma(4, 0.5, stages.shape) + 0.5 * stages  # Skewed, with deviation 1.
            changes = monitored_changes(name, values, training, rng, **settings)
            firsts = {index // APART: (index, onset) for index, onset in reversed(changes)}
            hits = [np.subtract(firsts[at], at * APART) for at in firsts if at > 0]
            found += hits
            false.append(len(changes) - len(hits))
        delays, errors = np.abs(found).T
        caught = share(np.arange(runs * SHIFTS) < len(found))
        yield row(f"`{name}`", training, caught, mean(false, 2), mean(delays), mean(errors))


def small_shift(runs, seed):
    yield heading(
        f"A step of 0.25σ after {CHANGE_AT:,} quiet readings, in {runs} runs through the Monitor.",
        *("detector", "delay", "median onset error"),
    )
    for name, settings in TESTS.items():
        rng, found = np.random.default_rng(seed), []
        for _ in range(runs):
            values = rng.standard_normal((CHANGE_AT + 4000, 1))
            values[CHANGE_AT:] += 0.25
            changes = monitored_changes(name, values, 500, rng, **settings)
            found += [np.subtract(one, CHANGE_AT) for one in changes[:1] if one[0] >= CHANGE_AT]
        delays, errors = np.abs(found).T
        yield row(f"`{name}`", mean(delays), f"{np.median(errors):.0f}")


def run(quick, seed):
    yield from one_shift(100 if quick else 2000, seed)
    yield ""
    yield from five_shifts(20 if quick else 430, seed)
    yield ""
    yield from small_shift(10 if quick else 100, seed)

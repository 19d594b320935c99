"""Table 2 of Zhao, Bu, Alippi and Wei: the delays of LSDD-KS at a level of 1%."""

import numpy as np

from benchmarks.papers.measure import false_alarms_and_delay, first_alarm, fit, heading, row
from firmware_sim.scenarios import SCENARIOS

TRAINING, CHANGE_AT, LENGTH = 20_000, 40_000, 60_000
# The paper's name: our scenario, and the paper's delay at each window.
PAPER = {
    "D1 abrupt": ("small-step", {50: 2864, 100: 3406}),
    "D1 drift": ("small-drift", {50: 13_403, 100: 14_533}),
    "D2": ("d2", {50: 745, 100: 1519}),
    "D3": ("d3", {50: 754, 100: 1499}),
    "D4": ("d5", {50: 747, 100: 1455}),
}


def run(quick, seed):
    runs = 10 if quick else 100
    yield heading(
        f"From {runs} runs: those with a false alarm in 20,000 quiet readings / the mean delay.",
        *("stream", "window", "paper's delay", "ours"),
    )
    for label, (scenario, delays) in PAPER.items():
        for window, paper in delays.items():
            rng, ours = np.random.default_rng(seed), []
            for _ in range(runs):
                values = SCENARIOS[scenario].generate(rng, LENGTH, CHANGE_AT)
                model = fit("lsdd-ks", values[:TRAINING], rng, window=window)
                ours.append(first_alarm(model, values[TRAINING:]) + TRAINING - CHANGE_AT)
            yield row(label, window, f"{paper:,}", false_alarms_and_delay(ours))

"""Table II of Bu, Zhao and Alippi: LSDD-Inc, LSDD-Inc2 and LSDD-CDT on D1 to D7."""

import numpy as np

from benchmarks.papers.measure import (
    SHARED_DATA,
    false_alarms_and_delay,
    first_alarm,
    fit,
    heading,
    row,
)
from firmware_sim.scenarios import SCENARIOS

TRAINING, CHANGE_AT, LENGTH = 2000, 6000, 10_000
JITTER = 1e-9
POWER_PLANT = SHARED_DATA / "power-plant" / "ccpp.csv"

STREAMS = ("d1", "d2", "d3", "d4", "d5", "d6", "d7")
# (detector, window): the percentage of runs with a false alarm, and the delay, for each stream.
PAPER = {
    ("lsdd-inc", 100): ((12, 5.6, 16.6, 13.8, 14.2, 17.2, 99.2), (1185, 74, 66, 1588, 29, 49, 75)),
    ("lsdd-inc", 200): ((11.6, 5.6, 11.2, 10.4, 9.8, 12, 65.6), (1096, 97, 90, 1238, 42, 69, 81)),
    ("lsdd-inc2", 100): ((0.2, 0, 0.2, 0, 0, 0.4, 0), (1684, 147, 130, 2325, 58, 97, 124)),
    ("lsdd-cdt", 100): ((56.2, 70, 55.8, 52.2, 54.6, 54.2, 67.6), (1527, 53, 68, 1682, 29, 29, 53)),
    ("lsdd-cdt", 200): (
        (43.2, 60.2, 40.4, 41.4, 39.4, 41.8, 55.8),
        (1354, 83, 91, 1321, 41, 41, 72),
    ),
}


def power_plant():
    """The four measurements scaled to [−1, 1], with the temperature mirrored at the change."""
    values = np.loadtxt(POWER_PLANT, delimiter=",", skiprows=1, usecols=range(4))
    values = 2 * (values - values.min(axis=0)) / np.ptp(values, axis=0) - 1
    values[CHANGE_AT:, 0] *= -1
    return values


def delays(name, stream, runs, seed, **settings):
    rng = np.random.default_rng(seed)
    recorded = power_plant() if stream == "d7" else None
    for _ in range(runs):
        values = recorded if stream == "d7" else SCENARIOS[stream].generate(rng, LENGTH, CHANGE_AT)
        if stream == "d6":  # The watch on constant channels would alarm before the test could.
            values = values + JITTER * rng.standard_normal(values.shape)
            settings["standardise"] = False  # Or the jitter would be scaled up to a deviation of 1.
        model = fit(name, values[:TRAINING], rng, **settings)
        yield first_alarm(model, values[TRAINING:]) + TRAINING - CHANGE_AT


def power_plant_as_in_the_paper(runs, seed):
    for window in (100, 200):
        false, delay = (figures[-1] for figures in PAPER["lsdd-cdt", window])
        settings = {"window": window, "centres": 2 * window, "standardise": False}
        ours = false_alarms_and_delay(list(delays("lsdd-cdt", "d7", runs, seed, **settings)))
        label = f"D7, paper's scaling and centres, {runs} runs"
        yield row("`lsdd-cdt`", window, label, f"{false}% / {delay}", ours)


def run(quick, seed):
    runs = 20 if quick else 300
    yield heading(
        f"Runs with a false alarm / mean delay in readings, from {runs} runs.",
        *("detector", "window", "stream", "paper", "ours"),
    )
    for (name, window), figures in PAPER.items():
        for stream, false, delay in zip(STREAMS, *figures, strict=True):
            ours = "needs ../shared/data/power-plant"
            if stream != "d7" or POWER_PLANT.exists():
                ours = false_alarms_and_delay(list(delays(name, stream, runs, seed, window=window)))
            yield row(f"`{name}`", window, stream.upper(), f"{false}% / {delay:,}", ours)
    if POWER_PLANT.exists():
        yield from power_plant_as_in_the_paper(runs // 3, seed)

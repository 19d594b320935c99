"""Does each detector keep a budget of 1/5000, and still catch a shift of two deviations?"""

import numpy as np

from benchmarks.papers.measure import alarms, fit, heading, row
from edge_agent.detectors import DETECTORS

BUDGET = 1 / 5000
TRAINING, QUIET, SHIFTED, SHIFTS = 2000, 100_000, 3000, 10

# All have a deviation of 1.
STREAMS = {
    "Gaussian": lambda rng, size: rng.standard_normal((size, 1)),
    "Laplace": lambda rng, size: rng.laplace(0, 0.5**0.5, (size, 1)),
    "mixture": lambda rng, size: rng.normal(rng.choice([-2, 2], (size, 1))) / 5**0.5,
    "10-D": lambda rng, size: rng.standard_normal((size, 10)),
}


def delay(model, draw, rng):
    before = int(rng.integers(200, 700))
    values = np.vstack([draw(rng, before), draw(rng, SHIFTED) + 2])
    return next((index - before for index in alarms(model, values) if index >= before), np.inf)


def measure(name, draw, bundles, quiet, seed):
    rng, rates, delays = np.random.default_rng(seed), [], []
    for _ in range(bundles):
        model = fit(name, draw(rng, TRAINING), rng, BUDGET)
        rates.append(len(list(alarms(model, draw(rng, quiet)))) / quiet / BUDGET)
        delays += [delay(model, draw, rng) for _ in range(SHIFTS)]
    return rates, delays


def run(quick, seed):
    bundles, quiet = (2, QUIET // 4) if quick else (20, QUIET)
    yield heading(
        f"For each of {len(STREAMS)} streams ({', '.join(STREAMS)}), {bundles} bundles are fitted "
        f"to {TRAINING:,} readings, then run on {quiet:,} quiet ones and on {SHIFTS} shifts. "
        "Rates are in multiples of the budget. A range is that of the streams' means.",
        *("detector", "mean rate", "worst bundle", "shifts caught", "delay"),
    )
    for name in (one for one in DETECTORS if one != "auto"):
        results = [measure(name, draw, bundles, quiet, seed) for draw in STREAMS.values()]
        rates, delays = map(np.array, zip(*results, strict=True))
        caught = np.isfinite(delays)
        means, waits = rates.mean(axis=1), delays.mean(axis=1, where=caught)
        yield row(
            f"`{name}`",
            f"{means.min():.2f} to {means.max():.2f}",
            f"{rates.max():.2f}",
            f"{caught.sum()} of {caught.size}",
            f"{waits.min():.0f} to {waits.max():.0f}",
        )

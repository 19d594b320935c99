"""Tables II and III of Gu, Zhang, Lu and Lin: 2-D Gaussians whose parameters take a random walk.

At the paper's window of 10,000 one stream's permutation tests take over an hour. So streams are
run with windows `SHRINK` times shorter and steps √`SHRINK` times larger, which keeps each change
the same number of standard errors. Single changes are also run at the paper's own size.
"""

import math

import numpy as np

from benchmarks.papers.measure import first_alarm, fit, heading, row, share

SHRINK = 10
GROUP = 40_000
START = {"M": (0.5, 0.5), "D": (0.2, 0.2), "C": (0.5,)}
RANGE = {"M": (0.2, 0.8), "D": (0.0, 0.4), "C": (-1.0, 1.0)}
# (parameter, step, window): detected, late, false and missed, of 99 changes.
PAPER = {
    ("M", 0.05, 10_000): (99, 0, 6, 0),
    ("M", 0.02, 10_000): (97, 2, 3, 0),
    ("D", 0.02, 10_000): (99, 0, 11, 0),
    ("D", 0.01, 10_000): (50, 18, 3, 31),
    ("C", 0.2, 10_000): (99, 0, 6, 0),
    ("C", 0.1, 10_000): (77, 15, 11, 7),
    ("M", 0.05, 5000): (99, 0, 7, 0),
    ("M", 0.02, 5000): (72, 24, 6, 3),
    ("D", 0.02, 5000): (94, 3, 3, 2),
    ("D", 0.01, 5000): (24, 22, 4, 53),
    ("C", 0.2, 5000): (90, 9, 6, 0),
    ("C", 0.1, 5000): (43, 22, 4, 34),
}


def draw(parameters, size, rng):
    (correlation,) = parameters["C"]
    noise = rng.standard_normal((size, 2))
    noise[:, 1] = correlation * noise[:, 0] + math.sqrt(1 - correlation**2) * noise[:, 1]
    return parameters["M"] + noise * parameters["D"]


def walked(parameters, kind, step, rng):
    """A step up or down in each coordinate, turning back at the ends of the range."""
    now, (low, high) = np.array(parameters[kind]), RANGE[kind]
    move = rng.choice([-step, step], len(now))
    inside = (low + 1e-9 < now + move) & (now + move < high - 1e-9)
    return parameters | {kind: np.where(inside, now + move, now - move)}


def fitted(parameters, window, rng):
    training = draw(parameters, 2 * window, rng)
    return fit("ede", training, rng, window=window, permutations=100, standardise=False)


def alarms_in_stream(kind, step, window, group, changes, rng):
    """As in the paper, it tests all along: a new reference comes at once, from readings apart."""
    parameters, no_times = START, np.full(group, np.nan)
    detector = fitted(parameters, window, rng).start()
    for number in range(changes + 1):
        values, done = draw(parameters, group, rng), 0
        while done < group and (alarm := detector.update(values[done:], no_times[done:])):
            done += alarm.offset + 1
            yield number * group + done - 1
            detector = fitted(parameters, window, rng).start()
        parameters = walked(parameters, kind, step, rng)


def stream_outcome(kind, step, window, changes, rng):
    group, window = GROUP // SHRINK, window // SHRINK
    found = list(alarms_in_stream(kind, step * math.sqrt(SHRINK), window, group, changes, rng))
    delays = {index // group: index % group for index in reversed(found) if index >= group}
    detected = sum(delay < window for delay in delays.values())
    counts = detected, len(delays) - detected, len(found) - len(delays), changes - len(delays)
    return " / ".join(map(str, counts)), share(np.arange(changes) < detected)


def run(quick, seed):
    changes, singles = (8, 0) if quick else (99, 20)
    yield heading(
        f"Detected / late / false / missed, of 99 changes in the paper and {changes} here.",
        *("stream", "window", "paper", "ours, scaled", "detected"),
        f"detected at full size, of {singles}",
    )
    rng, models = np.random.default_rng(seed), {}
    for (kind, step, window), paper in PAPER.items():
        scaled, single = stream_outcome(kind, step, window, changes, rng), "not run"
        if singles:
            if window not in models:
                models[window] = fitted(START, window, rng)
            moved = (draw(walked(START, kind, step, rng), window, rng) for _ in range(singles))
            single = share([first_alarm(models[window], values) < window for values in moved])
        yield row(f"{kind}({step})", f"{window:,}", " / ".join(map(str, paper)), *scaled, single)

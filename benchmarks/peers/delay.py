"""Delay at an equal false-alarm rate. Each contestant is tuned until its measured rate is right."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.peers.contestants import CONTESTANTS

CHANNELS, REFERENCE, EVERY = 2, 2000, 1000
TUNING_READINGS = 40_000
BEFORE, PATIENCE, RUNS = 200, 300, 60


def independent(rng, length):
    return rng.normal(size=(length, CHANNELS))


def wandering(rng, length):
    return lfilter([1], [1, -0.95], independent(rng, length + 200), axis=0)[200:]


# The signal, and what the change does to its readings.
CASES = {
    "level, 1σ": (independent, lambda values: values + np.array([1, 0])),
    "spread, 2×": (independent, lambda values: values * [2, 1]),
    "correlation, 0 to 0.8": (independent, lambda values: values @ [[1, 0.8], [0, 0.6]]),
    "step of 6 on AR(1) 0.95": (wandering, lambda values: values + np.array([6, 0])),
}


def first_alarm(take, values):
    return next((row for row, reading in enumerate(values) if take(reading)), None)


def false_alarms(contestant, strictness, values):
    """Alarms for each `EVERY` readings, starting afresh after each. Stops early if far too many."""
    done = alarms = 0
    while done < len(values) and alarms < 2 * len(values) / EVERY:
        found = first_alarm(contestant.start(strictness), values[done:])
        done = len(values) if found is None else done + found + 1
        alarms += found is not None
    return alarms * EVERY / done


def tune(contestant, values):
    """The strictness whose rate is nearest to the target, by bisection, and that rate."""
    low, high, tried = -2.0, 6.0, {}
    for _ in range(8):
        middle = 0.0 if not tried else (low + high) / 2
        rate = tried[2**middle] = false_alarms(contestant, 2**middle, values)
        if abs(rate - 1) <= 0.15:
            break
        low, high = (middle, high) if rate > 1 else (low, middle)
    return min(tried.items(), key=lambda entry: abs(entry[1] - 1))


def delays(contestant, strictness, signal, change):
    rng, found = np.random.default_rng(2), []
    for _ in range(20 * RUNS):
        values = signal(rng, BEFORE + PATIENCE)
        values[BEFORE:] = change(values[BEFORE:])
        row = first_alarm(contestant.start(strictness), values)
        if row is None or row >= BEFORE:
            found.append(np.inf if row is None else row - BEFORE + 1)
        if len(found) == RUNS:
            break
    return np.median(found) if found else np.inf


def table():
    yield "detector", *CASES, "false alarms in 1,000 (independent, AR)"
    for name, make in CONTESTANTS.items():
        cells, rates = [], []
        for signal in (independent, wandering):
            rng, contestant = np.random.default_rng(1), make()
            contestant.prepare(signal(rng, REFERENCE), EVERY)
            strictness, rate = tune(contestant, signal(rng, TUNING_READINGS))
            rates.append(f"{rate:.1f}")
            for change in (change for used, change in CASES.values() if used is signal):
                delay = delays(contestant, strictness, signal, change)
                cells.append(f"{delay:.0f}" if delay <= PATIENCE else f"over {PATIENCE}")
        yield name, *cells, ", ".join(rates)

"""Runs detectors over streams, and writes the outcomes with 95% confidence intervals."""

import math
from pathlib import Path

import numpy as np
from scipy import stats

from edge_agent.detectors import model_class
from edge_agent.detectors.base import Training
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

_BLOCK = 1000
_NO_TIMES = np.full(_BLOCK, np.nan)


def as_text(settings):
    """Always for the paper's method alone."""
    return {key: str(value) for key, value in settings.items()} | {"prewhiten": "none"}


def fit(name, values, rng, false_alarms=None, **settings):
    times, seed = np.full(len(values), np.nan), int(rng.integers(2**32))
    return model_class(name).fit(Training(values, times, seed, false_alarms, as_text(settings)))


def alarms(model, values):
    """The index of each alarm. The same model starts afresh after each."""
    detector, done = model.start(), 0
    while done < len(values):
        block = values[done : done + _BLOCK]
        alarm = detector.update(block, _NO_TIMES[: len(block)])
        done += alarm.offset + 1 if alarm else len(block)
        if alarm:
            yield done - 1
            detector = model.start()


def first_alarm(model, values):
    """The index of the first alarm, or infinity."""
    return next(alarms(model, values), math.inf)


def monitored_changes(name, values, training, rng, **settings):
    """(index, onset) of each change that the agent's Monitor reports, relearning as it goes."""
    channels = [f"x{number}" for number in range(values.shape[1])]
    seed = int(rng.integers(2**32))
    bundle = fit_bundle(
        values[:training], channels, detector=name, settings=as_text(settings), seed=seed
    )
    events = Monitor(bundle, first_index=training).update(values[training:])
    return [(one["index"], one["onset_index"]) for one in events if one["event"] == "change"]


def share(outcomes):
    """A percentage, with Wilson's interval."""
    hits = int(np.sum(outcomes))
    low, high = stats.binomtest(hits, len(outcomes)).proportion_ci(method="wilson")
    return f"{100 * hits / len(outcomes):.3g}% ({100 * low:.1f}–{100 * high:.1f})"


def mean(values, digits=0):
    if len(values) < 2:
        return f"{values[0]:,.{digits}f}" if len(values) else "none"
    margin = stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / math.sqrt(len(values))
    return f"{np.mean(values):,.{digits}f} ± {margin:,.{digits}f}"


def false_alarms_and_delay(delays):
    """From each run's first alarm, counted from the change: negative is false, infinite missed."""
    delays = np.array(delays, dtype=float)
    missed = int(np.isinf(delays).sum())
    text = f"{share(delays < 0)} / {mean(delays[(delays >= 0) & np.isfinite(delays)])}"
    return f"{text}, {missed} missed" if missed else text


def row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def heading(caption, *columns):
    return f"{caption}\n\n{row(*columns)}\n|{'---|' * len(columns)}"

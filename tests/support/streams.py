"""Short ways to fit a bundle to an array and to run a Monitor over one."""

import numpy as np

from edge_agent.budget import Budget
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor

START_S = 1_767_225_600.0  # A Thursday, at midnight.


def fit(values, times=None, every=1_000_000, **options):
    values = np.reshape(values, (len(values), -1))
    names = [f"c{number}" for number in range(values.shape[1])]
    return fit_bundle(values, names, times, false_alarms=Budget(every), **options)


def watch(values, recorded, times=None, **options):
    """Fit on the first readings, and give the events of the rest, indexed as in `values`."""
    early, late = (None, None) if times is None else (times[:recorded], times[recorded:])
    bundle = fit(values[:recorded], early, **options)
    return Monitor(bundle, first_index=recorded, recorded=True).update(values[recorded:], late)


def only(name, events):
    return [event for event in events if event["event"] == name]


def without_ids(events):
    return [
        {k: v for k, v in event.items() if k not in ("id", "related_id", "incident_id")}
        for event in events
    ]


def autoregressive(rng, length, memory):
    values = rng.normal(size=length)
    for at in range(1, length):
        values[at] += memory * values[at - 1]
    return values

"""A pump with a Monitor on it, for tests that play an operator's day."""

import numpy as np

from edge_agent.monitor import Monitor
from tests.support.streams import START_S, fit

NOISE = (0.5, 0.03, 0.2)
NORMAL = (32.0, 2.4, 61.0)


def told(events):
    """The events that would wake a person."""
    return [event for event in events if event["severity"] != "info"]


def names(event):
    return [channel["name"] for channel in event["channels"]]


class Site:
    """Channels c0 to c2, with a reading a minute. With `restarts`, it saves and resumes often."""

    def __init__(self, detector="auto", restarts=False, seed=0, **options):
        self.rng, self.restarts, self.options = np.random.default_rng(seed), restarts, options
        self.now_s = START_S
        self.bundle = fit(*self.readings(3000), detector=detector)
        self.monitor = Monitor(self.bundle, **options)

    def readings(self, count, noise=1, **levels):
        values = self.rng.normal(size=(count, 3)) * NOISE * np.asarray(noise)
        for at, normal in enumerate(NORMAL):
            values[:, at] += levels.get(f"c{at}", normal)
        times = self.now_s + 60.0 * np.arange(count)
        self.now_s += 60.0 * count
        return values, times

    def run(self, count, **how):
        return self.feed(*self.readings(count, **how))

    def feed(self, values, times):
        events, size = [], 211 if self.restarts else len(times)
        for start in range(0, len(times), size):
            events += self.monitor.update(values[start : start + size], times[start : start + size])
            if self.restarts:
                self.monitor = Monitor.resume(self.bundle, self.monitor.save(), **self.options)
        return events

    @property
    def incidents(self):
        return self.monitor.status()["incidents"]

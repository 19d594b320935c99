"""Runs made-up readings through a stream's detector, to learn whether it can run on this machine.

Both functions raise whatever the detector raises.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array
from edge_agent.budget import Budget
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.runtime.first_fit import FirstFit
from edge_agent.monitor import Monitor
from edge_agent.parsing.stream.intake import Block

_START_S = 1.77e9
_PERIOD_S = 600.0  # So slow that a first fit spans several days, and finds their cycle.
_STRETCH = 300
_SINGLY = 8
_STEP = 20  # In standard deviations.
_LARGEST_FIRST_TRY = 2000


def try_bundle(bundle: Bundle) -> Monitor:
    """Watch, meet a step, relearn, save and resume."""
    rng, normal = np.random.default_rng(0), bundle.normal
    monitor = Monitor(bundle)

    def feed(count: int, step: float) -> None:
        noise = rng.standard_normal((count, len(bundle.channels)))
        values = normal.mean + np.where(normal.deviation > 0, normal.deviation, 1) * (noise + step)
        first = monitor.status()["readings"]
        times = _times(first, count, min(bundle.period_s or _PERIOD_S, 86400))
        for at in range(_SINGLY):  # Single readings and blocks take different paths.
            monitor.update(values[at], times[at])
        monitor.update(values[_SINGLY:], times[_SINGLY:])

    feed(_STRETCH, 0)
    feed(_STRETCH, _STEP)
    if not monitor.status()["relearnings"]:
        monitor.relearn()
        feed(bundle.model.relearn_size + _STRETCH, _STEP)
    monitor = Monitor.resume(bundle, monitor.save())
    feed(_STRETCH, _STEP)
    return monitor


def try_first_fit(section: Section) -> Bundle | InputError:
    """Fit as the stream will. The result is a refusal only if its longest attempt is refused."""
    budget = section.first_fit.false_alarms
    if budget and budget.in_time:  # What it comes to depends on the sensor's pace.
        budget = Budget.parse("1/10000")
    section = replace(section, first_fit=replace(section.first_fit, false_alarms=budget))
    channels = section.shape.channels or ("first", "second")
    first_fit = FirstFit(section)
    first_fit.size = min(first_fit.size, _LARGEST_FIRST_TRY)
    while True:
        times = _times(0, first_fit.size, _PERIOD_S)
        values = np.random.default_rng(0).normal(20, 1, (len(times), len(channels)))
        values[:, 0] += 5 * np.sin(2 * np.pi * times / 86400)
        result = first_fit.job(Block(values, times), channels, None)()
        if isinstance(result, Bundle) or not first_fit.grow(len(channels)):
            return result


def _times(first: int, count: int, period_s: float) -> Array:
    return _START_S + period_s * np.arange(first, first + count)

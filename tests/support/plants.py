"""Channels that follow several others by a law that is no sum of one curve in each."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from tests.support.streams import START_S

DAY = 1440
RECORDED, ONSET, LENGTH, DEADLINE = 7 * DAY, 14 * DAY, 15 * DAY, 360


class Plant(NamedTuple):
    """`culprit` is the channel that a fault from `ONSET` on has moved."""

    channels: list[str]
    values: np.ndarray
    culprit: str


def settings(rng, low, high):
    """A value that is set anew every half hour to three hours."""
    return np.repeat(rng.uniform(low, high, LENGTH // 30), rng.integers(30, 180, LENGTH // 30))[
        :LENGTH
    ]


def pump(rng, is_faulty=True):
    """Its flow is its speed times its valve's opening, and loses a tenth."""
    speed, valve = settings(rng, 0.5, 1), settings(rng, 0.3, 1)
    flow = 100 * speed * valve
    flow[ONSET:] *= 0.9 if is_faulty else 1
    exact = np.column_stack([1500 * speed, 100 * valve, flow])
    noise = rng.normal(size=exact.shape) * [2, 0.2, 0.5]
    return Plant(["speed", "valve", "flow"], exact + noise, "flow")


def air_handler(rng, is_faulty=True):
    """Its damper mixes outdoor and return air, and sticks where it is."""
    weather = lfilter([0.07], [1, -0.9995], rng.normal(size=LENGTH))
    outdoor = 8 + 5 * np.sin(2 * np.pi * np.arange(LENGTH) / DAY) + weather
    indoor = 22 + lfilter([0.05], [1, -0.998], rng.normal(size=LENGTH))
    opening = (command := settings(rng, 0.1, 0.9)).copy()
    opening[ONSET:] = opening[ONSET] if is_faulty else command[ONSET:]
    exact = np.column_stack([outdoor, indoor, 100 * command, indoor + opening * (outdoor - indoor)])
    noise = rng.normal(size=exact.shape) * [0.05, 0.05, 0.1, 0.15]
    return Plant(["outdoor", "return", "damper", "mixed"], exact + noise, "mixed")


PLANTS = {"flow loses a tenth": pump, "damper sticks": air_handler}


def run(plant):
    """The bundle, and the changes that a person is told of."""
    times = START_S + 60.0 * np.arange(LENGTH)
    bundle = fit_bundle(plant.values[:RECORDED], plant.channels, times[:RECORDED])
    events = Monitor(bundle, first_index=RECORDED).update(plant.values[RECORDED:], times[RECORDED:])
    return bundle, [one for one in events if one["event"] == "change" and one["severity"] != "info"]


def is_named_in_time(plant, told):
    timely = (one for one in told if ONSET <= one["index"] < ONSET + DEADLINE)
    return any(one["channels"][0]["name"] == plant.culprit for one in timely)

"""Fits and runs a detector's model directly, with no Monitor around it."""

import numpy as np

from edge_agent.detectors import DETECTORS, model_class
from edge_agent.detectors.base import Training

PAPERS = [name for name in DETECTORS if name != "auto"]


def no_times(values):
    return np.full(len(values), np.nan)


def fit(name, values, false_alarms=None, warn=lambda message: None, **settings):
    texts = {key: str(value) for key, value in settings.items()}
    training = Training(values, no_times(values), 0, false_alarms, texts, warn=warn)
    return model_class(name).fit(training)


def update(detector, values):
    return detector.update(values, no_times(values))


def alarms(model, values):
    """The index of each alarm. The same model starts afresh after each."""
    found, detector, done = [], model.start(), 0
    while done < len(values):
        block = values[done : done + 1000]
        alarm = update(detector, block)
        done += alarm.offset + 1 if alarm else len(block)
        if alarm:
            found.append(done - 1)
            detector = model.start()
    return found


def feed(detector, values, sizes):
    """Give every reading, in blocks of these sizes in turn, going on through any alarm."""
    done, turn = 0, 0
    while done < len(values):
        block = values[done : done + sizes[turn % len(sizes)]]
        alarm = update(detector, block)
        done, turn = done + (alarm.offset + 1 if alarm else len(block)), turn + 1

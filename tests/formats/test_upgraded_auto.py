"""An `auto` bundle of version 1 has no range and no duty cycles, and learns them on the gateway."""

import numpy as np

from edge_agent import Monitor, load_bundle
from tests.support.released import FIXTURES
from tests.support.site import told
from tests.support.streams import START_S


def test_it_learns_how_long_a_machine_pauses():
    bundle, rng = load_bundle(FIXTURES / "v1" / "auto-regimes.bundle"), np.random.default_rng(0)
    baseline = bundle.model.families[-1].baseline
    off, on = np.argsort(baseline.centres[baseline.regime_channels][0])[[0, -1]]
    regimes = np.r_[np.tile(np.repeat([off, on], 100), 30), np.full(1000, off)]
    values = rng.normal(baseline.centres[:, regimes], baseline.noise[:, regimes]).T
    (event,) = told(Monitor(bundle).update(values, START_S + bundle.period_s * np.arange(7000)))
    assert event["channels"][0]["kind"] == "pause" and 6100 < event["index"] < 6300


def test_it_learns_the_range_in_a_week():
    monitor = Monitor(load_bundle(FIXTURES / "v1" / "auto.bundle"))
    values = np.random.default_rng(0).normal([30, 0], size=(10_000, 2))
    assert monitor.bundle.model.describe()["alarm_outside"] == [None, None]
    assert told(monitor.update(values, START_S + 100.0 * np.arange(10_000))) == []
    reference = monitor._watches.changes.learner.detector.reference()
    low, high = reference.describe()["alarm_outside"][0]
    assert 24 < low < 28 and 32 < high < 36

"""The interface of a family of tests, and what every family must do behind it."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pytest

from edge_agent.arrays import Array
from edge_agent.detectors.auto import family
from edge_agent.detectors.auto.model import FAMILIES
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import Finding, Moved
from edge_agent.detectors.recovery import Comparison
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from edge_agent.stored import shaped
from tests.support.site import names, told
from tests.support.streams import START_S, fit, only, without_ids


@dataclass(frozen=True)
class SpikeFamily(family.Family):
    """It alarms at one wild value, which the real families pass over."""

    share: ClassVar[float] = 0.1

    ceiling: Array = shaped("ceiling", "channels", low=-1e30, high=1e30)

    @classmethod
    def fit(cls, values, training, false_alarms):
        return [cls(values.max(axis=1) + 100)]

    def start(self):
        return SpikeTest(self)

    def describe(self, facts):
        facts["ceiling"] = self.ceiling.tolist()

    def with_minimum_effect(self, effect):
        return replace(self, ceiling=np.minimum(self.ceiling + effect, 1e30))


@dataclass
class SpikeState:
    pass


class Spike(NamedTuple):
    channel: int
    score: float = 2.0


class SpikeTest(family.Test):
    def __init__(self, fitted):
        self.fitted, self.state = fitted, SpikeState()

    def update(self, values, times):
        over = np.argwhere(self.fitted.ceiling < values.T).tolist()
        return Alarm(over[0][0], evidence=Spike(over[0][1])) if over else None

    def explain(self, evidence, values, times):
        before, after = values[evidence.channel, -2:].tolist()
        return Finding(0, (Moved(evidence.channel, "shape", before, after),))

    def compare(self, moved, values, times):
        return Comparison(moved.before, moved.before, True) if moved.kind == "shape" else None

    def hold(self, channels, finding):
        pass

    def release(self, channels, adopt):
        pass

    def reference(self):
        return self.fitted


@pytest.fixture
def with_spikes():
    """The one line in the table, before the last."""
    FAMILIES["spikes"], FAMILIES["contrasts"] = SpikeFamily, FAMILIES.pop("contrasts")
    yield
    del FAMILIES["spikes"]


@pytest.mark.parametrize("size", [1, 7, 2000])
def test_a_new_family_is_fitted_stored_run_and_explained_with_no_other_change(with_spikes, size):
    values = np.random.default_rng(0).normal(size=(3000, 2))
    values[2301, 1] = 500
    values[2700:, 0] += 8
    bundle = Bundle.from_bytes(fit(values[:2000]).to_bytes())
    assert len(bundle.model.describe()["ceiling"]) == 2
    monitor, events = Monitor(bundle, first_index=2000), []
    for start in range(2000, 3000, size):
        events += monitor.update(values[start : start + size])
        if start % 100 == 0:
            monitor = Monitor.resume(bundle, monitor.save())
    spike, step = told(events)
    assert (spike["index"], names(spike), names(step)) == (2301, ["c1"], ["c0"])
    assert [event["related_id"] for event in only("recovered", events)] == [spike["id"]]
    whole = Monitor(bundle, first_index=2000).update(values[2000:])
    assert without_ids(events) == without_ids(whole)


def test_the_families_share_the_whole_budget(with_spikes, monkeypatch):
    budgets = {}
    for name, kind in FAMILIES.items():

        def noting(values, training, false_alarms, name=name, real=kind.fit):
            found = real(values, training, false_alarms)
            budgets[name] = false_alarms * bool(found)
            return found

        monkeypatch.setattr(kind, "fit", noting)
    fit(np.random.default_rng(0).normal(size=1000), every=1e4)
    assert budgets["duty"] == 0 and budgets["spikes"] == pytest.approx(1e-5)
    assert sum(budgets.values()) == pytest.approx(1e-4)


def plant(fault):
    """A steady channel and a machine that switches. One of them goes wrong at reading 6,000."""
    rng = np.random.default_rng(0)
    is_on = np.arange(9000) % 60 >= 40
    values = np.column_stack([rng.normal(size=9000), is_on * rng.normal(80, 1.5, 9000)])
    channel, factor, offset = FAULTS[fault]
    values[6000:, channel] = values[6000:, channel] * factor + offset
    return np.column_stack([values, rng.normal(size=9000)]), START_S + 60.0 * np.arange(9000)


FAULTS = {"step": (0, 1, 50), "noise": (0, 6, 0), "wild": (0, 1e9, 0), "dead": (1, 0, 0)}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_context_channel_raises_no_alarm_in_any_family(fault):
    values, times = plant(fault)
    for context in [], [f"c{FAULTS[fault][0]}"]:
        detector = fit(values[:5000], times[:5000], context=context).model.start()
        assert (detector.update(values[5000:], times[5000:]) is None) == bool(context)


def test_a_context_channel_still_explains_the_channel_that_follows_it():
    rng = np.random.default_rng(0)
    outdoor = np.repeat(rng.uniform(-5, 15, 60), 100) + rng.normal(0, 0.05, 6000)
    values = np.column_stack([60 - 2 * outdoor + rng.normal(0, 0.3, 6000), outdoor])
    values[5000:, 0] += 4
    bundle = fit(values[:4000], context=["c1"])
    assert bundle.model.describe()["follows"] == [[1], []]
    (event,) = told(Monitor(bundle, first_index=4000).update(values[4000:]))
    assert names(event) == ["c0"] and 5000 <= event["index"] < 5020

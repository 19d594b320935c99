"""What version 2 knew of its incidents, and the answers to them, still count after an upgrade."""

import msgpack
import pytest

from tests.support.released import FIXTURES
from tests.support.released.monitor_cases import CASES
from tests.support.released.monitors import Stored
from tests.support.site import told


def upgraded(name):
    stored = Stored.read(FIXTURES / "v2" / name)
    return stored, stored.resume()._watches


@pytest.mark.parametrize("name", ["auto", "auto-stuck", "auto-silent"])
def test_an_incident_that_was_called_a_false_alarm_is_no_fault(name):
    stored, watches = upgraded(f"{name}-false-alarm")
    labels = watches.incidents.labels
    answered = labels.find(stored.record["past"][0]["incident_id"])
    assert (answered.author, answered.is_normal) == ("false-alarm", True)
    assert all(one.is_normal for one in labels.log)


@pytest.mark.parametrize("name", ["auto-open", "auto-daily-open", "hotelling-relearned"])
def test_an_open_incident_keeps_the_size_that_was_told(name):
    stored, watches = upgraded(name)
    (episode,) = msgpack.unpackb(stored.state)["memory"]["episodes"]["open"]
    scale = watches.changes._triage().scale
    for old, new in zip(episode["deviations"], watches.changes.deviations.all, strict=True):
        size = scale.size(new.moved) * old["told"] / abs(new.moved.step)
        expected = size if new.moved.kind in ("level", "load", "spread") else 1
        assert new.notified_size == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_withheld_change_that_goes_further_notifies_once(version):
    monitor = Stored.read(FIXTURES / version / "auto-withheld").resume()
    (readings,) = CASES["auto-withheld"].futures["it goes further"]
    assert len(told(monitor.update(readings.values, readings.times))) == 1

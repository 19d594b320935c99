import numpy as np
import pytest

from edge_agent.errors import FormatError, InputError
from edge_agent.monitor import Monitor
from tests.support.streams import START_S, fit, only, without_ids

DETECTORS = pytest.mark.parametrize("detector", ["auto", "lsdd-inc2"])


class Pump:
    """A monitor, and readings for it at whatever level the test asks."""

    def __init__(self, detector="auto"):
        self.rng = np.random.default_rng(0)
        self.bundle = fit(self.readings(30, 2000), detector=detector)
        self.monitor = Monitor(self.bundle)

    def readings(self, level, count):
        return self.rng.normal(size=(count, 2)) + np.array([level, 0])

    def run(self, level, count=1500):
        self.monitor = Monitor.resume(self.bundle, self.monitor.save())
        return [event["event"] for event in self.monitor.update(self.readings(level, count))]


@DETECTORS
def test_without_an_answer_every_move_is_a_change(detector):
    pump = Pump(detector)
    assert pump.run(30) == []
    assert pump.run(20) == ["change", "relearned"]
    assert pump.run(30) == ["change", "relearned", "recovered"]
    assert pump.run(20) == ["change", "relearned"]


@DETECTORS
@pytest.mark.parametrize("readings_before_answer", [90, 1500])
def test_an_accepted_state_is_not_told_again_but_another_is(detector, readings_before_answer):
    pump = Pump(detector)
    pump.run(30)
    assert pump.run(20, readings_before_answer)[0] == "change"
    pump.monitor.accept()
    pump.run(20)
    assert pump.run(30) == pump.run(20) == pump.run(30) == []
    assert pump.run(45) == ["change", "relearned"]


def test_a_change_that_only_passes_through_an_accepted_state_is_told():
    pump = Pump()
    pump.run(30), pump.run(20)
    pump.monitor.accept()
    pump.run(30)
    assert pump.run(20, 12) == []
    assert pump.run(12) == ["change", "relearned"]


@DETECTORS
def test_after_restore_the_old_normal_is_quiet_and_the_fault_is_told_again(detector):
    for level, expected in ((30, []), (20, ["change", "relearned"])):
        pump = Pump(detector)
        pump.run(30), pump.run(20)
        pump.monitor.restore()
        assert pump.run(level) == expected


@DETECTORS
def test_relearn_takes_the_coming_readings_as_normal(detector):
    pump = Pump(detector)
    pump.run(30)
    pump.monitor.relearn()
    assert pump.monitor.status()["state"] == "learning"
    assert pump.run(20) == ["relearned"]
    assert pump.run(30) == ["change", "relearned"]


@pytest.mark.parametrize("answer", [Monitor.restore, Monitor.relearn])
def test_what_came_before_an_answer_does_not_colour_the_next_alert(answer):
    pump = Pump()
    pump.run(30, 300), pump.run(60, 30)
    answer(pump.monitor)
    pump.run(30, 200)
    (change,) = pump.monitor.update(pump.readings(40, 30))
    assert (change["onset_index"], change["channels"][0]["kind"]) == (530, "level")
    assert change["channels"][0]["before"] == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize("answer", [Monitor.accept, Monitor.restore])
def test_an_answer_with_no_change_to_answer_is_refused(answer):
    with pytest.raises(InputError, match="there is no"):
        answer(Pump().monitor)


@DETECTORS
def test_the_refit_comes_at_the_reading_that_was_announced(detector):
    pump = Pump(detector)
    pump.run(30)
    while not pump.run(20, 10):
        assert pump.monitor.readings_until_refit is None
    assert pump.run(20, pump.monitor.readings_until_refit - 1) == []
    assert pump.run(20, 1) == ["relearned"]


def test_a_detector_that_needs_every_channel_skips_gaps_but_counts_them():
    pump = Pump("lsdd-inc2")
    values = np.vstack([pump.readings(30, 1000), pump.readings(20, 4000)])
    values[::3, 1] = np.nan
    change, relearned = pump.monitor.update(values, START_S + np.arange(5000))
    assert change["onset_index"] == 1000 and change["onset_time"] == "2026-01-01T00:16:40Z"
    assert relearned["related_id"] == change["id"]


def test_ids_are_not_repeated_when_the_state_is_wiped():
    pump = Pump()
    values = np.vstack([pump.readings(30, 500), pump.readings(20, 500)])
    first, second = (only("change", Monitor(pump.bundle).update(values))[0] for _ in range(2))
    assert first["index"] == second["index"] and first["id"] != second["id"]


def test_state_is_tied_to_its_bundle():
    with pytest.raises(FormatError, match="another bundle"):
        Monitor.resume(Pump("ici").bundle, Pump().monitor.save())


@pytest.mark.parametrize(("values", "times"), [([1, 2, 3], None), ([[1, 2]] * 3, [1, 2])])
def test_readings_of_the_wrong_shape_are_refused(values, times):
    with pytest.raises(InputError, match="expected"):
        Pump().monitor.update(values, times)


@DETECTORS
def test_a_copy_for_a_job_goes_on_alike_and_leaves_the_original_alone(detector):
    pump = Pump(detector)
    pump.run(30), pump.run(20, 60)
    pump.run(20, pump.monitor.readings_until_refit - 1)
    saved, reading, later = pump.monitor.save(), pump.readings(20, 1), pump.readings(50, 300)
    twin = pump.monitor._watches.copy()
    events = twin.update(np.vstack([reading, later]), np.full(301, np.nan))
    assert pump.monitor.save() == saved
    direct = Monitor.resume(pump.bundle, saved).update(np.vstack([reading, later]))
    assert events[0]["event"] == "relearned" and without_ids(events) == without_ids(direct)


@pytest.mark.parametrize("detector", ["hotelling", "ici"])
@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_detector_that_needs_whole_readings_relearns_however_many_have_gaps(detector, share):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(18_000, 2))
    values[3000:, 0] += 4
    values[15_000:, 1] += 4
    values[2000:, 1][rng.random(16_000) < share] = np.nan
    monitor, events = Monitor(fit(values[:2000], detector=detector), first_index=2000), []
    for block in np.array_split(values[2000:], 9):
        events += monitor.update(block)
        monitor = Monitor.resume(monitor.bundle, monitor.save())
    first, second = only("change", events)
    assert first["index"] < only("relearned", events)[0]["index"] < 15_000 < second["index"]

"""Which incident an answer is for, and which channels and changes matter."""

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.monitor import Monitor
from tests.support.site import Site, names, told
from tests.support.streams import fit, only, watch

ANSWERS = [Monitor.accept, Monitor.false_alarm, Monitor.restore, Monitor.relearn]


@pytest.mark.parametrize("answer", ANSWERS)
def test_an_answer_with_an_id_closes_that_incident_alone(answer):
    site = Site(restarts=True)
    (first,), (second,) = told(site.run(1500, c0=26)), told(site.run(1500, c0=26, c2=63))
    answer(site.monitor, first["id"])
    assert [one["id"] for one in site.incidents] == [second["id"]]


@pytest.mark.parametrize("answer", ANSWERS)
def test_an_unknown_id_is_refused_with_the_nearest(answer):
    site = Site()
    (fault,) = told(site.run(500, c0=26))
    with pytest.raises(InputError, match=f"did you mean '{fault['id']}'"):
        answer(site.monitor, fault["id"][:-1] + "x")
    assert len(site.incidents) == 1


@pytest.mark.parametrize("answer", ANSWERS[:3])
@pytest.mark.parametrize("limit", ["c2>0", "c2>99"], ids=["a limit is open", "nothing is open"])
def test_an_answer_with_no_id_does_not_reach_back_beyond_a_day(answer, limit):
    site = Site(limits=[limit])
    site.run(500, c0=26), site.run(3 * 1440)
    with pytest.raises(InputError):
        answer(site.monitor)
    assert names(told(site.run(500, c0=26))[0]) == ["c0"]


def test_an_old_incident_can_be_accepted_by_its_id():
    site = Site()
    (fault,) = told(site.run(500, c0=26) + site.run(3 * 1440))
    site.monitor.accept(fault["id"])
    assert told(site.run(500, c0=26)) == []


def test_a_false_alarm_that_is_answered_at_once_pardons_no_lasting_fault():
    site = Site()
    site.run(300), site.run(20, c0=26)
    site.monitor.false_alarm()
    assert told(site.run(10, c0=26) + site.run(1500)) == []
    assert len(told(site.run(1500, c0=26))) == 1


def test_restore_undoes_a_relearn_of_the_same_incident():
    site = Site()
    (fault,) = told(site.run(500, c0=26))
    site.monitor.relearn(fault["id"])
    assert told(site.run(500, c0=26)) == []
    site.monitor.restore(fault["id"])
    assert len(told(site.run(500, c0=26))) == 1


@pytest.mark.parametrize("detector", ["auto", "hotelling"])
def test_a_context_channel_never_alarms_but_its_limit_holds(detector):
    site = Site(detector, restarts=True, context=["c2"], limits=["c2>70"])
    assert told(site.run(300) + site.run(1500, c2=65) + site.run(200, c2=65, noise=(1, 1, 0))) == []
    assert [one["channels"][0]["kind"] for one in told(site.run(1500, c2=75))] == ["limit"]
    assert names(told(site.run(500, c0=26, c2=75))[0]) == ["c0"]


@pytest.mark.parametrize("detector", ["auto", "hotelling"])
def test_a_change_is_told_from_its_min_change_on(detector):
    site = Site(detector, min_change={"c0": 3})
    assert told(site.run(300) + site.run(1500, c0=30.5)) == []
    assert names(told(site.run(1500, c0=26))[0])[0] == "c0"


def test_small_steps_that_add_up_to_the_min_change_are_told():
    site = Site(min_change={"c0": 3})
    assert told([event for step in range(8) for event in site.run(600, c0=32 - step)])


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"context": ["C1"]}, "did you mean 'c1'"),
        ({"min_change": {"c 1": 1}}, "did you mean 'c1'"),
        ({"min_change": {"c1": -1}}, "must be 0 or more"),
        ({"context": ["c0", "c1", "c2"]}, "every channel is context"),
    ],
)
def test_bad_settings_are_refused(options, advice):
    with pytest.raises(InputError, match=advice):
        Site(**options)


def test_a_move_that_no_instrument_could_mean_is_no_change():
    values = 79.0376 + np.random.default_rng(0).normal(0, 1e-5, 3000)
    values[2000:] += 1e-4
    assert told(watch(values, 1500)) == []
    values[2500:] += 0.5
    assert len(told(watch(values, 1500))) == 1


def test_a_historians_interpolated_signal_is_not_stuck():
    points = np.random.default_rng(0).normal(50, 1, 150)
    points[100:110] = points[99]
    values = np.interp(np.arange(3000) / 20, np.arange(150), points)
    assert not only("stuck", Monitor(fit(values[:1500])).update(values[1500:]))

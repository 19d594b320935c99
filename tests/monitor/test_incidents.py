"""A person is told once, sees that it is still wrong, and hears when it is over."""

import numpy as np
import pytest

from edge_agent.detectors import DETECTORS
from edge_agent.errors import InputError
from edge_agent.monitor import Monitor
from tests.support.site import Site, names, told
from tests.support.streams import START_S, fit, only, watch


@pytest.fixture(params=["auto", "lsdd-inc2"])
def detector(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["straight", "restarts"])
def site(request, detector):
    site = Site(detector, restarts=request.param)
    assert site.run(300) == []
    return site


@pytest.mark.parametrize("name", DETECTORS)
def test_every_detector_opens_an_incident_and_closes_it_after_the_repair(name):
    site = Site(name)
    site.run(300)
    (fault,) = told(site.run(3000, c0=26))
    assert [one["id"] for one in site.incidents] == [fault["id"]] == [fault["incident_id"]]
    events = site.run(3000)
    way_back, relearned, recovered = events
    assert [event["event"] for event in events] == ["change", "relearned", "recovered"]
    assert {(event["severity"], event["incident_id"]) for event in events} == {
        ("info", fault["id"])
    }
    assert (relearned["related_id"], recovered["related_id"]) == (way_back["id"], fault["id"])
    assert recovered["duration_s"] == pytest.approx(3000 * 60, rel=0.02)
    assert site.incidents == [] and site.monitor.status()["state"] == "watching"


def test_it_stays_open_through_relearning_with_its_normal_and_present_value(site):
    (fault,) = told(site.run(2500, c0=20))
    (incident,) = site.incidents
    assert site.monitor.status()["state"] == "watching"
    assert (incident["severity"], incident["since"]) == (fault["severity"], fault["onset_time"])
    flow = incident["channels"][0]
    assert flow["name"] == "c0"
    assert (flow["normal"], flow["present"]) == pytest.approx((32, 20), abs=0.7)


def test_a_second_fault_on_another_channel_notifies_and_each_closes_by_itself(site):
    (first,) = told(site.run(1500, c0=26))
    (second,) = told(site.run(1500, c0=26, c2=62))
    assert names(second)[0] == "c2" and second["incident_id"] == second["id"]
    mended = site.run(1500, c2=62)
    assert [one["id"] for one in site.incidents] == [second["id"]]
    mended += site.run(1500)
    assert told(mended) == []
    assert [e["related_id"] for e in only("recovered", mended)] == [first["id"], second["id"]]


def test_the_same_fault_after_a_repair_notifies_again(site):
    for _ in range(3):
        (fault,) = told(site.run(1500, c0=26))
        assert fault["incident_id"] == fault["id"]
        assert fault["channels"][0]["before"] == pytest.approx(32, abs=0.3)
        assert len(only("recovered", site.run(1500))) == 1


def test_a_fault_that_gets_clearly_worse_notifies_within_its_incident(site):
    (first,) = told(site.run(1500, c0=29))
    (second,) = told(site.run(1500, c0=23))
    assert second["incident_id"] == first["id"] and len(site.incidents) == 1
    assert site.incidents[0]["channels"][0]["normal"] == pytest.approx(32, abs=0.3)
    assert told(site.run(1500)) == [] and site.incidents == []


def test_a_fault_that_gets_worse_while_it_is_being_relearned_notifies(site):
    site.run(150, c0=29)
    assert len(told(site.run(400, c0=22))) == 1


def test_half_a_repair_is_no_news_and_no_recovery(site):
    site.run(1500, c0=20)
    events = site.run(1500, c0=29)
    assert [(e["event"], e["severity"]) for e in events] == [
        ("change", "info"),
        ("relearned", "info"),
    ]
    assert site.incidents[0]["channels"][0]["present"] == pytest.approx(29, abs=0.6)


@pytest.mark.parametrize("restarts", [False, True])
def test_an_open_incident_does_not_hide_another_kind_of_fault_in_its_channel(restarts):
    # `auto` alarms so soon that it may take the new noise for a small step, as docs/auto.md says.
    site = Site("lsdd-inc2", restarts)
    site.run(300), site.run(1500, c0=26)
    assert len(told(site.run(1500, c0=26, noise=(4, 1, 1)))) == 1


def test_more_noise_is_an_incident_until_the_channel_is_calm_again(site):
    (fault,) = told(site.run(1500, noise=(1, 4, 1)))
    assert [one["id"] for one in site.incidents] == [fault["id"]]
    events = site.run(2500)
    assert told(events) == [] and only("recovered", events)[0]["related_id"] == fault["id"]


def test_a_channel_that_follows_another_belongs_to_its_incident():
    site = Site()
    site.run(300)
    events = site.run(50, c0=26) + site.run(1000, c0=26, c2=62.5)
    first, second = only("change", events)
    assert (second["severity"], second["incident_id"]) == ("info", first["id"])
    assert names(site.incidents[0]) == ["c0", "c2"]


def test_a_small_incident_does_not_hide_a_far_larger_fault_just_after_it():
    site = Site()
    site.run(300)
    assert len(told(site.run(70, c0=31) + site.run(30, c0=31, c2=65))) == 2


def test_a_fault_that_never_calms_down_hides_no_other():
    site = Site()
    site.run(300)
    for turn in range(20):
        site.run(110, c0=26 - 3 * (turn % 2))
    assert [names(event)[0] for event in told(site.run(50, c0=23, c2=62))] == ["c2"]


def test_a_fault_that_flaps_becomes_one_incident():
    site = Site()
    site.run(300)
    events = [event for _ in range(40) for event in site.run(40, c0=26) + site.run(40)]
    assert 1 <= len(told(events)) <= 4
    site.run(1500)
    assert site.incidents == []


@pytest.mark.parametrize(("level", "severity"), [(28, "warning"), (2, "critical")])
def test_a_change_far_beyond_the_recording_is_critical(site, level, severity):
    assert [event["severity"] for event in told(site.run(300, c0=level))][-1] == severity


def test_a_weak_pump_is_not_taken_for_mended_while_it_is_off():
    rng, at = np.random.default_rng(0), np.arange(20_000)
    running = at // 200 % 2
    flow = np.where((at > 8250) & (at < 14_000), 30, 40) * running + rng.normal(size=20_000)
    events = watch(flow, 5000)
    (fault,), (recovered,) = told(events), only("recovered", events)
    assert recovered["related_id"] == fault["id"] and 14_000 < recovered["index"] < 14_700


def test_the_normal_of_an_open_incident_follows_the_daily_cycle():
    rng, times = np.random.default_rng(0), START_S + 300.0 * np.arange(288 * 20)
    cycle = 20 + 5 * np.sin(times * 2 * np.pi / 86400)
    values = cycle + rng.normal(0, 0.1, len(times))
    values[288 * 12 : 288 * 16] += 1
    monitor, noon = Monitor(fit(values[:2880], times[:2880])), 288 * 15 + 72
    events = monitor.update(values[2880:noon], times[2880:noon])
    (channel,) = monitor.status()["incidents"][0]["channels"]
    assert (channel["normal"], channel["present"]) == pytest.approx((25, 26), abs=0.3)
    events += monitor.update(values[noon:], times[noon:])
    assert len(told(events)) == 1
    assert only("recovered", events)[0]["duration_s"] == pytest.approx(4 * 86400, rel=0.01)


def a_day(site, depth, answer_after=None):
    """A dip of half an hour. The operator answers any alert so many readings into the day."""
    values, times = site.readings(1440)
    values[600:630, 0] -= depth
    events = site.feed(values[:answer_after], times[:answer_after])
    if answer_after:
        if told(events):
            site.monitor.false_alarm()
            assert site.incidents == []
        events += site.feed(values[answer_after:], times[answer_after:])
    return told(events)


@pytest.mark.parametrize("answer_after", [612, 1300], ids=["at once", "when it is over"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_daily_dip_called_a_false_alarm_is_normal_and_a_deeper_one_is_not(answer_after, restarts):
    site = Site(restarts=restarts)
    assert 1 <= sum(len(a_day(site, 3, answer_after)) for _ in range(10)) <= 2
    assert names(a_day(site, 9)[0]) == ["c0"]


def test_a_false_alarm_teaches_a_papers_detector_too():
    site = Site("hotelling", restarts=True)
    assert 1 <= sum(len(a_day(site, 3, 1300)) for _ in range(10)) <= 2
    assert a_day(site, 9)


def test_a_false_alarm_pardons_neither_the_other_direction_nor_another_channel():
    site = Site()
    a_day(site, 3, 1300)
    assert a_day(site, -3) and told(site.run(100, c2=59.8))


def test_a_fault_that_starts_like_a_pardoned_dip_is_told_when_it_goes_further():
    site = Site()
    a_day(site, 3, 1300)
    events = site.feed(*site.readings(200, c0=32 - np.minimum(np.arange(200) / 4, 10)))
    assert len(told(events)) == 1 and site.incidents[0]["severity"] == "warning"


def test_a_false_alarm_closes_only_the_incident_that_it_answers(site):
    (true,) = told(site.run(1500, c0=26))
    (false,) = told(site.run(1500, c0=26, c2=62))
    site.monitor.false_alarm(), site.monitor.false_alarm()
    assert [one["id"] for one in site.incidents] == [true["id"]]
    site.monitor.false_alarm(true["id"])
    assert site.incidents == [] and false["id"] != true["id"]


@pytest.mark.parametrize("incident_id", [None, "0123"])
def test_a_false_alarm_with_nothing_to_answer_is_refused(incident_id):
    with pytest.raises(InputError, match="there is no incident"):
        Site().monitor.false_alarm(incident_id)


@pytest.mark.parametrize("answer", [Monitor.accept, Monitor.relearn])
def test_accept_and_relearn_close_the_incident(site, answer):
    site.run(1500, c0=26)
    answer(site.monitor)
    assert site.incidents == [] and told(site.run(1500, c0=26)) == []


def test_restore_after_a_repair_goes_back_to_before_the_incident(site):
    site.run(1500, c0=26), site.run(1500, c0=20), site.run(1400)
    site.monitor.restore()
    assert site.run(1500) == []
    assert len(told(site.run(1500, c0=20))) == 1


def test_relearn_soon_after_an_alarm_relearns_every_channel():
    site = Site()
    site.run(300), site.run(20, c0=26)
    site.monitor.relearn()
    assert [event["event"] for event in site.run(3000, c0=26, c2=63)] == ["relearned"]


def test_channels_that_freeze_together_are_told_once_and_each_is_shown():
    site = Site(restarts=True)
    values, times = site.readings(600)
    values[300:] = values[299]
    events = site.feed(values, times)
    assert [event["severity"] for event in events] == ["warning", "info", "info"]
    assert [(one["event"], one["severity"]) for one in site.incidents] == [("stuck", "warning")] * 3
    ends = site.run(10)
    assert [event["related_id"] for event in ends] == [event["id"] for event in events]


def test_a_stuck_channel_called_a_false_alarm_may_rest_that_long_but_not_much_longer():
    site = Site()

    def rest(length):
        values, times = site.readings(length + 200)
        values[100 : 100 + length, 1] = values[99, 1]
        return only("stuck", site.feed(values, times))

    assert rest(50)
    site.monitor.false_alarm()
    assert not rest(60) and rest(150)


def test_a_step_elsewhere_after_the_group_window_is_a_fault_of_its_own():
    site = Site()
    site.run(300)
    first, second = told(site.run(150, c0=29) + site.run(1000, c0=29, c2=63.4))
    site.run(500, c2=63.4)
    assert [one["id"] for one in site.incidents] == [second["id"]] != [first["id"]]


def test_an_incident_stays_open_until_the_last_of_its_channels_is_back():
    site = Site()
    site.run(300)
    (fault,) = told(site.run(50, c0=26) + site.run(1000, c0=26, c2=62.5))
    assert not only("recovered", site.run(1000, c2=62.5))
    assert [one["id"] for one in site.incidents] == [fault["id"]]
    assert only("recovered", site.run(1000))[0]["related_id"] == fault["id"]


def test_a_swing_past_normal_is_no_way_back(site):
    site.run(1500, c0=38)
    assert len(told(site.run(1500, c0=29.5))) == 1
    assert told(site.run(1500)) == [] and site.incidents == []


@pytest.mark.parametrize("seed", range(3))
def test_a_fault_that_fades_away_closes_with_no_further_notification(seed):
    site = Site(seed=seed)
    site.run(300), site.run(800, c0=36)
    assert told(site.run(2000, c0=np.linspace(36, 32, 2000)) + site.run(4000)) == []
    assert site.incidents == []


def test_a_pardoned_dip_that_does_not_end_is_told():
    site = Site()
    a_day(site, 3, 1300)
    assert told(site.run(100, c0=29)) == [] and len(told(site.run(1000, c0=29))) == 1


@pytest.mark.parametrize("seed", [19, 58])
def test_more_noise_that_first_passed_for_a_step_stays_one_open_incident(seed):
    rng = np.random.default_rng([3, seed])
    values, channel = rng.normal(size=(5000, 8)), rng.integers(8)
    values[4000:, channel] *= 2
    events = Monitor(fit(values[:3000], every=100_000)).update(values[3000:])
    assert [event["channels"][0]["kind"] for event in told(events)] == ["level"]
    assert not only("recovered", events)


def test_small_steps_one_upon_another_give_one_change_each():
    rng, stages = np.random.default_rng(0), np.arange(20_000)[:, None] // 5000
    for _ in range(12):
        values = rng.gamma(4, 0.5, stages.shape) + 0.5 * stages
        events = Monitor(fit(values[:2000], detector="ici")).update(values[2000:])
        assert len(only("change", events)) == 3

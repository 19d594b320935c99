"""A link that often drops is learned."""

import numpy as np
import pytest

from edge_agent.monitor import Monitor
from tests.support.site import told
from tests.support.streams import START_S, fit, only, without_ids


def readings(pauses_s, start_s=START_S):
    """One every 10 s, with these pauses 500 readings apart."""
    steps = np.full(500 * (len(pauses_s) + 1), 10.0)
    steps[500::500] = pauses_s
    return np.random.default_rng(0).normal(size=len(steps)), start_s + steps.cumsum()


def silences(pauses_s, recorded_pauses_s=()):
    monitor = Monitor(fit(*readings(recorded_pauses_s)), recorded=True)
    return only("silent", monitor.update(*readings(pauses_s, START_S + 1e6)))


def test_pauses_are_info_once_the_link_has_shown_the_habit():
    found = silences([400, 600, 500, 900, 300])
    assert [event["severity"] for event in found] == ["warning"] * 2 + ["info"] * 3


def test_the_recordings_pauses_count_from_the_start():
    assert [event["severity"] for event in silences([500], [400, 600])] == ["info"]


def test_a_pause_that_outlasts_the_usual_ones_notifies_within_its_incident():
    usual, unusual = silences([3000], [400, 600])
    assert (usual["severity"], unusual["severity"]) == ("info", "warning")
    assert unusual["incident_id"] == usual["id"] and "20 minutes" in unusual["message"]


def test_outages_never_become_usual():
    assert len(told(silences([20_000] * 5))) == 5


@pytest.mark.parametrize("restarts", [False, True])
def test_ticks_give_what_a_replay_gives(restarts):
    bundle, (values, times) = fit(*readings([])), readings([400, 600, 500, 2000], START_S + 1e6)
    rest = np.random.default_rng(1).normal(size=1500)
    values, times = np.r_[values, rest], np.r_[times, times[-1] + 10 * np.arange(1, 1501)]
    monitor, events = Monitor(bundle), []
    for start in range(0, len(times), 500):
        for idle_s in range(10, int(times[start] - times[max(start - 1, 0)]), 10):
            events += monitor.tick(times[start - 1] + idle_s, idle_s)
            monitor = Monitor.resume(bundle, monitor.save()) if restarts else monitor
        events += monitor.update(values[start : start + 500], times[start : start + 500])
    assert without_ids(events) == without_ids(Monitor(bundle, recorded=True).update(values, times))
    # The second pause comes soon after the first, so it and the rest are one incident.
    assert [event["duration_s"] for event in only("recovered", events)] == [400, 13_080]


def test_a_silence_called_a_false_alarm_makes_such_a_pause_usual():
    monitor = Monitor(fit(*readings([])), recorded=True)
    values, times = readings([20_000, 22_000, 90_000], START_S + 1e6)
    assert len(told(monitor.update(values[:700], times[:700]))) == 1
    monitor.false_alarm()
    assert [event["index"] for event in told(monitor.update(values[700:], times[700:]))] == [1499]


def test_a_silence_is_timed_on_the_devices_clock_even_if_that_is_hours_off():
    monitor, (values, times) = Monitor(fit(*readings([]))), readings([400], START_S + 1e6)
    monitor.update(values[:500], times[:500])
    assert monitor.tick(times[499] + 7200 + 200, 200)
    assert monitor.update(values[500:], times[500:])[0]["duration_s"] == 400

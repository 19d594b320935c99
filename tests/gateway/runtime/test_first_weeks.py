"""What a stream with no bundle and no settings tells, from its first day on."""

from datetime import datetime

import numpy as np
import pytest

from tests.support.gateway_streams import notifications, open_ids, self_taught
from tests.support.household import DAY, HOUR, freezer, on_change, room, sump
from tests.support.pump import START_S

pytestmark = pytest.mark.usefixtures("fits_in_this_process")


def hours_told(times, values):
    told = notifications(self_taught(), times, values)
    seconds = (datetime.fromisoformat(event["time"]).timestamp() - START_S for event in told)
    return [(at / HOUR, event["message"]) for at, event in zip(seconds, told, strict=True)]


@pytest.mark.parametrize(("day", "within_h"), [(0.5, 4), (2.3, 1), (4.6, 1), (9.2, 1), (16, 1)])
def test_a_gross_step_is_told_at_every_age(day, within_h):
    times, values = room(day + 0.3)
    values[times >= day * DAY] += 8
    ((hour, message),) = hours_told(times, values)
    assert 0 <= hour - 24 * day <= within_h + 0.1 and "rose" in message


def test_defrosts_are_normal_and_a_door_left_ajar_is_not():
    times, values = freezer(19)
    values[times >= 18.3 * DAY] += 7
    ((hour, message),) = [one for one in hours_told(times, values) if one[0] > 48]
    assert 0 < hour - 24 * 18.3 < 3 and "is normally back within" in message


def test_a_gross_fault_that_came_once_in_the_first_days_is_told_when_it_comes_again():
    times, values = room(21)
    for day in 5, 20:
        values[(times >= day * DAY) & (times < day * DAY + 10 * HOUR)] += 8
    assert [hour // 24 for hour, _ in hours_told(times, values)] == [5, 20]


def test_an_appliance_rests_through_a_holiday_and_a_programme_that_hangs_is_told():
    changes = [(0, 0)]
    for day in 1, 4, 6, 9, 13, 16, 45, 47:
        start = day * DAY + (9 + day % 7) * HOUR
        heating = 5 * HOUR if day == 47 else 900 + 40 * day % 300
        changes += [(start, 2000), (start + heating, 90), (start + heating + 1500, 0)]
    ((hour, message),) = hours_told(*on_change(changes, 48))
    assert 0 < hour - start / HOUR < 1.5 and "has been on for" in message


@pytest.mark.parametrize(("last", "phase", "within_h"), [(0, "off", 24), (400, "on", 0.5)])
def test_a_pump_whose_run_is_three_readings_is_timed_by_the_clock(last, phase, within_h):
    changes = sump(16)
    end_s = changes[-1][0] + (last and 4 * HOUR)
    ((hour, message),) = hours_told(*on_change([*changes, (end_s + 1, last)], 18))
    assert 0 < hour - end_s / HOUR < within_h and f"has been {phase} for" in message


@pytest.mark.parametrize("day", [1.2, 20])
def test_a_flag_that_has_never_changed_is_told_at_once_however_seldom_it_reports(day):
    times, values = on_change([(0, 0), (day * DAY + 7, 1)], day + 0.2, heartbeat_s=3 * HOUR)
    ((hour, _),) = hours_told(times, values)
    assert hour == pytest.approx(24 * day + 7 / HOUR)


def test_a_door_is_normal_once_it_has_been_used_but_not_left_open():
    opened = np.arange(0.3, 17, 0.41) * DAY
    changes = [(0, 1), *((at, 0) for at in opened), *((at + 20, 1) for at in opened[:-1])]
    ((hour, _),) = hours_told(*on_change(changes, 17.5, heartbeat_s=3300))
    assert 0.2 < hour - opened[-1] / HOUR < 0.3


@pytest.mark.parametrize("day", [0.6, 3, 6.9])
def test_a_freezer_that_warms_slowly_is_told_and_is_not_learned(day):
    times, _ = room(day + 4)
    warming = -39 * np.expm1(-np.maximum(times - day * DAY, 0) / (21 * HOUR))
    stream = self_taught()
    first, *_ = notifications(stream, times, (np.sin(times / 500) - 19 + warming).round(1))
    assert 0 < times[first["index"]] / HOUR - 24 * day < 10
    assert stream.bundle.model.describe()["normal_range"][0][1] < -5


@pytest.mark.parametrize("tested", [[0.4], [3, 9]])
def test_an_alarm_that_has_been_tested_is_still_told_at_once(tested):
    changes = [(day * DAY + at, on) for day in [*tested, 25] for at, on in ((7, 1), (127, 0))]
    assert hours_told(*on_change([(0, 0), *changes], 26, HOUR))[-1][0] == pytest.approx(
        600, abs=0.01
    )


def test_an_inverter_that_dies_is_told_once_and_is_not_back_to_normal_at_night():
    times, stream = np.arange(0, 28 * DAY, 300.0), self_taught()
    sun = np.sin(np.pi * np.clip((times % DAY / HOUR - 6.5) / 13, 0, 1)) * (times < 24 * DAY)
    power = (sun * np.random.default_rng(1).uniform(4500, 5000, len(times))).round()
    (alert,) = [one for one in notifications(stream, times, power) if one["index"] > 24 * 288]
    assert open_ids(stream) == [alert["incident_id"]]


def test_a_machine_may_move_its_own_level_and_its_plugs_voltage_a_little():
    rng, times = np.random.default_rng(1), np.arange(0, 40 * DAY, 300.0)
    is_on = (times // DAY % 3 == 0) & (abs(times % DAY / HOUR - 14 - times // DAY % 7) < 1)
    power = is_on * (2200 + 40 * (times > 20 * DAY) + rng.normal(0, 10, len(times)))
    voltage = 230 + 3 * np.sin(2 * np.pi * times / DAY) + rng.normal(size=len(times)) - power / 700
    told = notifications(self_taught(("power", "voltage")), times, np.c_[power, voltage].round(1))
    assert [one for one in told if one["index"] > 14 * 288] == []

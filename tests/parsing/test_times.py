import math

import pytest

from edge_agent.parsing.values.times import DeviceClock

ARRIVAL = 1.8e9
T = 1772359200.0  # 2026-03-01T10:00:00Z


def chosen(*stamps, timezone="UTC"):
    clock = DeviceClock(timezone)
    return [clock.choose(stamp, ARRIVAL) for stamp in stamps]


@pytest.mark.parametrize(
    "stamp",
    [T, T * 1e3, int(T) * 10**9, str(T), "2026/03/01 10:00", "1.3.2026 10:00:00 UTC"],
)
def test_times_are_read_in_their_usual_spellings(stamp):
    assert chosen(stamp) == [T]


@pytest.mark.parametrize(
    "stamp", [None, 0, 123456, "1970-01-01T00:00:09", "soon", "01/02/2026", 1e300, b"x", True]
)
def test_an_unset_or_unreadable_clock_gives_the_time_of_arrival(stamp):
    assert chosen(stamp) == [ARRIVAL]


def test_a_jump_back_in_a_file_gives_no_time_until_the_clock_catches_up():
    clock = DeviceClock()
    times = [clock.choose(stamp, math.nan) for stamp in (T, T, T - 60, T - 59, T + 1)]
    assert times == pytest.approx([T, T, math.nan, math.nan, T + 1], abs=0, nan_ok=True)


def test_one_wild_time_does_not_spoil_those_after_it():
    assert chosen(T, "2099-01-01", T + 1, T + 2)[2:] == [T + 1, T + 2]


def test_the_hour_that_comes_twice_in_autumn_runs_on():
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    times = chosen(*(f"2026-10-25T{one}" for one in clock), timezone="Europe/Rome")
    assert [time - times[0] for time in times] == [1800 * step for step in range(6)]


@pytest.mark.parametrize(("at", "ahead_s"), [(0, 3.2e8), (0, 43200), (20, 43200), (20, 3600)])
def test_the_clock_goes_on_after_a_time_that_is_hours_or_years_ahead(at, ahead_s):
    stamps = [T + 60 * count + ahead_s * (count == at) for count in range(30)]
    assert chosen(*stamps)[at + 1 :] == stamps[at + 1 :]


def test_the_order_of_day_and_month_comes_from_a_date_the_arrival_or_the_bundle():
    assert chosen("28/02/2026 10:00", "01/03/2026 10:00") == [T - 86400, T]
    assert DeviceClock().choose("03/01/2026 10:00", T + 5) == T
    assert DeviceClock(date_order="day-first").choose("01/03/2026 10:00", ARRIVAL) == T

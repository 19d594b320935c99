import time
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.pages.axes import number_ticks, readable, seconds_of, time_ticks
from edge_agent.pages.plots import Frame

ROME = ZoneInfo("Europe/Rome")


@given(st.lists(st.floats(), max_size=4))
def test_any_values_get_a_few_distinct_labels_inside_their_frame(values):
    frame = Frame.around(0, 1, np.array(values))
    ticks = number_ticks(frame.low, frame.high)
    assert 2 <= len({tick.label for tick in ticks}) == len(ticks) <= 7
    assert "nan" not in frame.figure("", [frame.curve(np.zeros(len(values)), np.array(values))], [])


@given(st.floats(1e5, 4e9), st.floats(5, 3e9))
def test_any_span_of_time_gets_a_few_ticks_inside_it(first_s, span_s):
    ticks = time_ticks(first_s, first_s + span_s, ZoneInfo("UTC"))
    assert 1 <= len(ticks) <= 7 and all(
        first_s - 1 <= at <= first_s + span_s + 1 for at, _ in ticks
    )


def test_ticks_fall_on_round_local_times_and_name_the_day_when_it_changes():
    first_s = seconds_of("2026-03-01T15:20:00Z")
    ticks = time_ticks(first_s, first_s + 86400, ROME)
    assert [tick.label for tick in ticks] == ["18:00\n1 Mar", "00:00\n2 Mar", "06:00", "12:00"]
    assert ticks[0].at == seconds_of("2026-03-01T17:00:00Z")
    assert [tick.label for tick in number_ticks(101_324.7, 101_325.3)][1:3] == [
        "101325",
        "101325.2",
    ]


def test_a_local_time_is_labelled_with_the_zone_of_its_own_season(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        labels = [readable(seconds_of(f"2026-{month}-01T10:00Z"), None) for month in ("01", "07")]
    time.tzset()
    assert labels == ["1 Jan 2026, 11:00:00 CET", "1 Jul 2026, 12:00:00 CEST"]

import json
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.parsing.stream.intake import Intake, concatenate
from edge_agent.parsing.stream.shape import Shape
from tests.support.decoding import ARRIVAL, Decoded

TEN = 1772359200
FORMS = {
    "row": lambda time, a: [f"{time},{a},5"],
    "json": lambda time, a: [json.dumps({"time": time, "a": a, "b": 5})],
    "parts": lambda time, a: [json.dumps({"time": time, k: v}) for k, v in (("a", a), ("b", 5))],
}


@pytest.mark.parametrize("form", FORMS)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=40), st.integers(1, 30))
def test_copies_count_once_however_they_are_batched(form, copies, batch):
    lines = [
        (line.encode(), nan, None)
        for at, count in enumerate(copies)
        for line in FORMS[form](TEN + at, at // 3)
        for _ in range(count)
    ]
    intake = Intake(Shape(("a", "b")), lambda kind, text: None)
    blocks = [intake.feed(lines[at : at + batch]) for at in range(0, len(lines), batch)]
    values, times = concatenate(list(filter(None, [*blocks, intake.flush()])))
    assert values.tolist() == [[at // 3, 5] for at in range(len(copies))]
    assert times.tolist() == [TEN + at for at in range(len(copies))]


def test_a_coarse_clock_makes_no_copies():
    values = [1, 2, 2, 2, 3, 3, 3, 3]
    lines = [f"{TEN + at // 4},{a},5" for at, a in enumerate(values)]
    assert [row[0] for row in Decoded(*lines).values] == values


def test_a_stopped_clock_beside_a_value_that_holds_makes_no_copies():
    lines = ((f"{TEN},1,2".encode(), ARRIVAL + 60 * at, None) for at in range(20))
    assert len(Decoded(*lines).values) == 20


def test_a_slow_device_with_no_clock_may_repeat_itself_within_moments():
    arrivals = [60 * minute + late for minute in range(1, 4) for late in (0, 0.3, 1.1)]
    decoded = Decoded(*((b"1,2", ARRIVAL + one, None) for one in [0, *arrivals]))
    assert decoded.times == [ARRIVAL + 60 * minute for minute in range(4)]


def test_a_fast_sensor_that_holds_its_value_loses_nothing():
    assert len(Decoded(*((b"1,2", ARRIVAL + at, None) for at in range(99))).values) == 99

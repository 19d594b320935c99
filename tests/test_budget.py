import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.budget import Budget, parse_duration
from edge_agent.errors import InputError


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("1/100000", 1e-5),
        ("2 / 1e5", 2e-5),
        ("1/100_000", 1e-5),
        ("1/30d", 10 / (30 * 86400)),
        ("1/day", 10 / 86400),
        ("3/2 Weeks", 30 / (14 * 86400)),
    ],
)
def test_a_budget_becomes_a_rate_for_each_reading(text, rate):
    assert Budget.parse(text).per_reading(period_s=10) == pytest.approx(rate)


@pytest.mark.parametrize("text", ["", "30d", "0/5", "1/0", "1/-4", "1/30x", "1/5ms", "1/1e999"])
def test_a_bad_budget_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="write 1/30d"):
        Budget.parse(text)


def test_a_budget_in_time_needs_times():
    with pytest.raises(InputError, match="needs a recording with times"):
        Budget.parse("1/30d").per_reading(None)


def test_a_budget_of_an_alarm_every_few_readings_is_refused():
    with pytest.raises(InputError, match="every 24 readings"):
        Budget.parse("1/1d").per_reading(3600)


@given(st.text("0123456789./e-_ smhdwy", max_size=12))
def test_any_text_gives_a_positive_value_or_an_input_error(text):
    for parse in (lambda text: parse_duration(text) + 1, lambda text: Budget.parse(text).every):
        try:
            value = parse(text)
        except InputError:
            continue
        assert 0 < value < float("inf")

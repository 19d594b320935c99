import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.forms import line_protocol
from edge_agent.parsing.messages.payloads import parse
from edge_agent.parsing.values.dates import is_date, is_time_of_day
from tests.support.decoding import ARRIVAL, Decoded

TEN = 1772359200.0  # 2026-03-01T10:00:00Z


@pytest.mark.parametrize(
    ("payload", "time"),
    [
        ("a: 1.5%  b: -2°C 28.4°F  Heat index: 3°C 37.4°F", ARRIVAL),
        ("a = 1.5 *C | b = -2 hPa", ARRIVAL),
        ("a: 1.5 V b: -2 widgets", ARRIVAL),
        ("1.5 | -2", ARRIVAL),
        ("09:00:00.135 -> 1.5,-2", ARRIVAL),
        ("Mar  1 10:00:00 a=1.5 b=-2", ARRIVAL),
        ("[2026-03-01 10:00:00] 1.5 -2", TEN),
        ("2026-03-01 10:00:00 1.5,-2", TEN),
        ("1.3.2026,10:00:00,1.5,-2", TEN),
        ('2026-03-01T11:00:00+0100 z/Living room {"a":1.5,"b":-2}', TEN),
        ('10:00:00.463 MQT: tele/x/SENSOR = {"Time":"2026-03-01T10:00:00","a":1.5,"b":-2}', TEN),
        (r'my\ air,room=a\,b a=1.5,note="x, y=1",b=-2i 1772359200000000000', TEN),
        (
            '[{"bn":"d:","bt":1772359100,"bv":1,"n":"a","v":0.5,"t":100},{"n":"b","v":-3,"t":100}]',
            TEN,
        ),
        ('[{"n":"a","v":1.5,"t":-5},{"n":"b","v":-2,"t":-5}]', ARRIVAL - 5),
        ('{"time":"2026-03-01 11:00:00 CET","a":"1,5","b":"−2"}', TEN),
    ],
)
def test_each_form_gives_its_values_and_time(payload, time):
    decoded = Decoded(payload)
    assert (decoded.values, decoded.times, decoded.warnings) == ([[1.5, -2]], [time], [])


def test_a_senml_pack_gives_a_reading_for_each_time_oldest_first():
    pack = [{"bn": "a", "bt": TEN, "v": 3}, {"v": 1, "t": -20}, {"v": 2, "t": -10}]
    decoded = Decoded(json.dumps(pack), channels=("a",))
    assert (decoded.values, decoded.times) == ([[1], [2], [3]], [TEN - 20, TEN - 10, TEN])


def test_a_lorawan_field_answers_to_its_own_name_and_to_its_path():
    uplink = json.dumps({"uplink_message": {"decoded_payload": {"t": 21}}})
    for name in ("t", "uplink_message.decoded_payload.t"):
        assert Decoded(uplink, channels=(name,)).values == [[21]]


@given(st.dictionaries(st.text("ab ,=°", min_size=1), st.floats(-1e9, 1e9), min_size=1))
def test_line_protocol_keeps_any_name_and_number(fields):
    escaped = {ord(sign): f"\\{sign}" for sign in " ,="}
    line = ",".join(f"{name.translate(escaped)}={value!r}" for name, value in fields.items())
    parsed = line_protocol.parse(f"m,tag=7 {line}")
    assert {name: float(parsed[name]) for name in fields} == fields


def test_a_format_turns_the_guessing_off():
    assert Decoded("air temp=21", channels=("air temp",)).values == [[21]]
    assert Decoded("air temp=21", channels=("temp",), form="influx").values == [[21]]
    decoded = Decoded("1,2", '{"a":3,"b":4}', form="json")
    assert decoded.values == [[3, 4]] and "not in the format 'json'" in decoded.warnings[0]
    with pytest.raises(BadPayload, match="wrong type for SenML"):
        parse(b'[{"n":1,"v":1}]', "senml")


def test_a_unit_is_rescaled_to_the_bundles_and_another_quantity_is_refused():
    decoded = Decoded("1.28 kW", "900 W", "5 mW", "21 °C", channels=("p",), units=("W",))
    assert decoded.values == [[1280], [900], [0.005]] and "is not in W" in decoded.warnings[0]


@pytest.mark.parametrize("clock", ["25:99", "25:10", "12:60", "13:00 PM"])
def test_an_impossible_clock_is_no_time(clock):
    assert not is_time_of_day(clock) and not is_date(f"01/03/2026 {clock}")
    assert not is_date(f"2026-03-01 {clock}")


def test_an_unreadable_binary_payload_is_logged_at_once_while_channels_are_sought():
    decoded = Decoded(channels=())
    decoded.intake.feed([(b"\x01\x67\x00\xd2", ARRIVAL, None)])
    assert "no reading so far" in decoded.warnings[0] and decoded.warnings[0].isprintable()

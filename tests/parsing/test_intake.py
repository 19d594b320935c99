import json
from math import nan

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from edge_agent.parsing.stream.decoder import Decoder
from edge_agent.parsing.stream.shape import Shape
from tests.support.decoding import ARRIVAL, Decoded

TEN_O_CLOCK = 1772359200.0  # 2026-03-01T10:00:00Z


@pytest.mark.parametrize(
    "payload",
    [
        "1.5,-2",
        "1.5, -2e0,",
        "1.5;-2",
        "1,5;-2",
        "1.5\t-2",
        "1.5,\t-2",
        "  1.5   -2 ",
        '"1.5","-2"',
        "[1.5, -2]",
        "\ufeff1.5,-2",
        "a:1.5,b:-2",
        "b=-2 a=1.5 c=9",
        "a: 1.5\tb: -2",
        '{"b": -2, "a": "1.5", "state": "ON"}',
        '{\n "a": 1.5,\n "b": -2\n}',
        msgpack.packb({"a": 1.5, "b": -2}),
    ],
)
def test_every_form_gives_the_same_reading(payload):
    decoded = Decoded(payload)
    assert (decoded.values, decoded.times, decoded.warnings) == ([[1.5, -2]], [ARRIVAL], [])


@pytest.mark.parametrize(
    "lines",
    [
        ["b,label,time,a", "2,pump_1,2026-03-01T10:00:00Z,1"],
        ["time;a;b;anomaly", "2026-03-01 10:00:00;1;2;0.0"],
        ["TimeStamp;a;b", "1772359200,0;1;2"],
        ["# time A B", "2026-03-01 10:00:00 1 2"],
        ['"time","a","b"', '"17","2026-03-01 10:00:00",1,2'],
        ["2026-03-01T11:00:00+01:00,1,2"],
        ["time=2026-03-01 10:00:00 a=1 b=2"],
        ['{"time": 1772359200000, "a": 1, "b": 2}'],
        [msgpack.packb({"time": msgpack.Timestamp(1772359200), "a": 1, "b": 2})],
    ],
)
def test_a_reading_brings_its_own_time(lines):
    decoded = Decoded(*lines)
    assert (decoded.values, decoded.times, decoded.intake.skipped) == ([[1, 2]], [TEN_O_CLOCK], 0)


def test_tasmota_nests_has_no_zone_and_writes_a_bare_nan():
    decoded = Decoded(
        '{"Time":"2026-03-01T11:00:00","AM2301":{"Temperature":21.4,"Humidity":35.2},"Unit":"C"}',
        '{"Time":"2026-03-01T11:00:10","AM2301":{"Temperature":nan,"Humidity":35.1},"Unit":"nan"}',
        channels=("AM2301.Temperature", "AM2301.Humidity"),
        timezone="Europe/Rome",
    )
    assert_equal(decoded.values, [[21.4, 35.2], [nan, 35.1]])
    assert decoded.times == [TEN_O_CLOCK, TEN_O_CLOCK + 10]


@pytest.mark.parametrize(
    "payload", ["1,", "1,nan", "1,NA", "1,1e999", "a:1,b:ovf", '{"a":1,"b":null}']
)
def test_a_missing_value_masks_only_its_own_channel(payload):
    assert_equal(Decoded(payload).values, [[1, nan]])


@pytest.mark.parametrize(
    "bad",
    [
        "1.5",
        "1,2,3",
        ",",
        "1,2x",
        "1_0,2",
        "ets Jun  8 2016 00:22:57",
        "a sensor",
        "rst:0x1 (POWERON_RESET),boot:0x13",
        '{"a": 1, "b"',
        '{"a": "oops", "b": 2}',
        '{"c": 1}',
        '{"a":' * 5000,
        '{"x":' * 20 + "1" + "}" * 20,
        json.dumps({"a": 1, "b": 2, "c": [0] * 5000}),
        "1," + "2" * 70_000,
        b"\xff\xfe\x001,2",
        b"\xdf\x7f\xff\xff\xff",
        b"\x81\xa1a" + b"\xdd\x00\x00\xff\xff" * 900,
    ],
    ids=lambda bad: repr(bad[:20]),
)
def test_a_bad_line_is_counted_and_skipped(bad):
    decoded = Decoded("1,2", bad, "3,4")
    assert (decoded.values, decoded.intake.skipped) == ([[1, 2], [3, 4]], 1)
    assert len(decoded.warnings[0]) < 400 and decoded.warnings[0].isprintable()


def test_a_banner_that_names_the_channel_is_not_its_header():
    assert Decoded("flow meter ready", "1.5", "2.5", channels=("flow",)).values == [[1.5], [2.5]]


@pytest.mark.parametrize("channels", [("ns:a", "ns:b"), ("0", "1"), ("T °C", "Flow rate")])
def test_a_header_of_unusual_names_is_recognised(channels):
    header = ",".join(reversed(channels)).encode("cp1252")
    assert Decoded(header, "5,6", channels=channels).values == [[6, 5]]


def test_a_header_that_lacks_a_channel_says_so_once_and_masks_it():
    decoded = Decoded("a,c", "1,2", "3,4")
    assert_equal(decoded.values, [[1, nan], [3, nan]])
    assert decoded.warnings == ["the header lacks the channel 'b'"]


def test_a_cut_or_garbled_header_does_no_harm():
    names = ("flow", "heat")
    assert Decoded("ow,heat", "1,2", channels=names).values == [[1, 2]]
    decoded = Decoded("heat,flow", "1,2", "h?at,flow", "3,4", channels=names)
    assert decoded.values == [[2, 1], [4, 3]]


def test_a_cut_row_under_a_wide_header_is_not_read_by_position():
    assert Decoded("n,a,b", "7,1,2", "8,3", "9,5,6").values == [[1, 2], [5, 6]]


def test_a_header_is_given_up_when_the_firmware_no_longer_follows_it():
    assert Decoded("n,a,b", "7,1,2", *["3,4"] * 30).values[-1] == [3, 4]


def test_a_cut_line_of_pairs_is_skipped_but_a_lasting_dropout_is_not():
    assert Decoded("a:1,b:2", "a:3", "a:5,b:", "a:7,b:8").values == [[1, 2], [7, 8]]
    assert_equal(Decoded("a:1,b:2", "a:3", "a:4", "a:5").values, [[1, 2], [5, nan]])


def test_partial_messages_are_joined_and_no_value_is_used_twice():
    decoded = Decoded('{"a":1}', '{"b":2}', '{"a":3}', '{"a":4}', '{"b":5}', '{"b":6}')
    assert_equal(decoded.values, [[1, 2], [3, nan], [4, 5], [nan, 6]])


def test_topics_are_joined_only_within_the_time_allowed():
    parts = [(b"1", 10.0, "a"), (b"2", 12.0, "b"), (b"3", 20.0, "a"), (b'{"value":4}', 26.0, "b")]
    decoded = Decoded(*parts, (b"9", 27.0, "wifi"), join_within_s=5)
    assert_equal(decoded.values, [[1, 2], [3, nan], [nan, 4]])
    assert (decoded.times, decoded.intake.skipped) == ([12, 20, 26], 0)


def test_a_channel_that_never_comes_is_reported_once():
    assert Decoded(*['{"a":1}'] * 200).warnings == ["no message has the channel 'b'"]


@pytest.mark.parametrize(
    ("payloads", "channels"),
    [
        (["21.5"] * 10, ("value",)),
        (["boot 1.0", *["1,2,3"] * 10], ("ch1", "ch2", "ch3")),
        (["date;x;note;y", *(f"2026-03-01 10:00:0{at};1;ok;2" for at in range(10))], ("x", "y")),
        (["rst:1", *["t:1 h:2"] * 10], ("t", "h")),
        (
            ['{"t":"21.5","on":true,"time":1772359200}', '{"h":{"v":3},"=cmd":1}'] * 10,
            ("t", "on", "h.v"),
        ),
    ],
)
def test_channels_are_found_from_the_first_messages_and_none_is_lost(payloads, channels):
    decoded = Decoded(*payloads, channels=())
    assert (decoded.intake.channels, len(decoded.values)) == (channels, 10)


def test_too_many_channels_are_refused():
    decoded = Decoded(*[",".join(["1"] * 300)] * 8, channels=())
    assert decoded.intake.skipped == 8 and "over 256 channels" in decoded.warnings[0]


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    delimiter=st.sampled_from([",", ";", "\t", " "]),
)
def test_plain_rows_take_the_short_cut_and_keep_every_digit(rows, delimiter):
    lines = [delimiter.join(map(repr, row)).encode() for row in rows]
    decoder = Decoder(Shape(("a", "b")))
    decoder.decode(lines[0])
    values, _ = decoder.decode_plain(lines)
    np.testing.assert_array_equal(values, rows)


@pytest.mark.parametrize("start", [0, 1772359200])
def test_a_cut_row_that_begins_with_a_time_is_not_read_by_position(start):
    rows = [f"{start + at},1,2" for at in range(6)]
    rows[3], rows[4] = f"{start + 3},1", f"{start + 4},1,"
    decoded = Decoded(*rows, time_column="t")
    assert_equal(decoded.values, [[1, 2]] * 3 + [[1, nan], [1, 2]])


def test_an_uptime_is_recognised_after_a_first_row_that_lost_it():
    assert Decoded("1,2", "1,3,4", "2,5,6", time_column="t").values == [[1, 2], [3, 4], [5, 6]]


def test_an_uptime_may_restart_and_the_firmware_may_drop_it():
    rows = [f"{at % 25},1,2" for at in range(100)]
    decoded = Decoded(*rows, *["3,4"] * 30, time_column="t")
    assert decoded.values == [[1, 2]] * 100 + [[3, 4]] * 10


def test_a_column_too_many_is_not_taken_for_an_uptime_for_long():
    decoded = Decoded(*["5,1,0", "4,1,0"] * 50, time_column="t")
    assert decoded.intake.skipped == 97 and "3 fields, not 2" in decoded.warnings[0]


def test_a_lone_channel_takes_a_field_named_value_and_no_other():
    decoded = Decoded('{"value": 1}', "value=2", "temp:3", '{"humidity": 4}', channels=("a",))
    assert (decoded.values, decoded.intake.skipped) == ([[1], [2]], 2)
    assert "no field 'a' or 'value'" in decoded.warnings[0]


@pytest.mark.parametrize("payload", ["ON,off", "a:True b:no", '{"a": "open", "b": false}'])
def test_a_switch_is_one_or_zero(payload):
    assert Decoded(payload).values == [[1, 0]]


def test_a_switch_is_found_as_a_channel_and_its_words_may_name_one():
    zigbee = '{"temperature":"21.5","humidity":null,"state":"ON","linkquality":87}'
    assert Decoded(*[zigbee] * 10, channels=()).intake.channels == ("temperature", "state")
    assert Decoded("open", *["0.5"] * 9, channels=()).intake.channels == ("open",)
    assert Decoded("open", "0.5", channels=("open",)).values == [[0.5]]

"""Forms that span lines or hide their names: `fit` and the agent read the same from each."""

import json
import random
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from edge_agent import InputError
from tests.support.decoding import ARRIVAL, Decoded
from tests.support.meters import P1_START_S, p1_telegram, vedirect_block
from tests.support.reading import by_both, by_laptop, lines_of

TEN = 1772359200  # 2026-03-01T10:00:00Z
A = [round(20 + random.Random(at).random(), 2) for at in range(40)]
B = [round(50 + random.Random(-at).random(), 2) for at in range(40)]
ROWS = list(enumerate(zip(A, B, strict=True)))


def as_lines(messages):
    return "".join(json.dumps(one) + "\n" for one in messages)


def test_a_battery_monitor_is_read_whatever_byte_its_checksum_is(tmp_path):
    millivolts = [12000 + 37 * at % 900 for at in range(256)]
    # The name takes the checksum through every value.
    names = ["".join(chr(65 + min(max(at - 50 * k, 0), 50)) for k in range(6)) for at in range(256)]
    blocks = [vedirect_block(PID="0x204", V=12500, T="---", BMV=name) for name in names]
    assert len({block[-1] for block in blocks}) == 256
    blocks += [vedirect_block(PID="0x204", V=one, T="---", BMV="X") for one in millivolts]
    content = b"".join(block + vedirect_block(H1=-5, H2=7) for block in blocks)
    for values, notes in by_both(tmp_path, content[content.index(b"BMV") :]):
        assert values == {"V": [12.5] * 255 + [one / 1000 for one in millivolts]}
        assert notes.count("checksum is wrong") == 1


@given(st.integers(0, 40), st.integers(1, 50))
def test_a_hex_message_may_interrupt_a_block_anywhere(at, step):
    block = vedirect_block(PID="0xA053", V=12640, I=-3200)
    content = (
        block + block[: at % len(block)] + b":A0102000543\n" + block[at % len(block) :] + block
    )
    assert Decoded(*lines_of(content, step), channels=("V", "I")).values == [[12.64, -3.2]] * 3


@given(st.integers(0, 400), st.integers(1, 255), st.integers(1, 50))
def test_a_damaged_block_or_telegram_never_gives_a_wrong_value(at, flip, step):
    blocks = [vedirect_block(PID="0x204", V=one, I=5) for one in range(12001, 12005)]
    telegrams = [p1_telegram(10 * n, 230 + n) for n in range(4)]
    for sound, channel in ((blocks, "V"), (telegrams, "voltage_l1")):
        right = Decoded(*lines_of(b"".join(sound)), channels=(channel,)).values
        damaged = bytearray(sound[1])
        damaged[at % len(damaged)] ^= flip
        content = b"".join([sound[0], damaged, *sound[2:]])
        values = Decoded(*lines_of(content, step), channels=(channel,)).values
        assert len(right) == 4 and all(one in right for one in values) and values[-1] == right[-1]


def test_lines_that_only_look_like_a_block_are_all_kept(tmp_path):
    content = "".join(f"V\t{at % 7}\nI\t{100 + at % 5}\n" for at in range(40))
    for values, _ in by_both(tmp_path, content):
        assert list(values.values()) == [
            [at % 7 for at in range(40)],
            [100 + at % 5 for at in range(40)],
        ]


@pytest.mark.parametrize("banner", ["/dev1 ready", "FW\t12"])
def test_a_banner_that_starts_like_a_meter_holds_up_no_reading(banner):
    intake = Decoded().intake
    assert intake.feed(
        [(banner.encode(), ARRIVAL, None), (b"1,2", ARRIVAL, None)]
    ).values.tolist() == [[1, 2]]


def test_noise_in_the_first_block_does_not_hide_the_later_ones():
    block = vedirect_block(PID="0x204", V=12000, I=5)
    decoded = Decoded(*lines_of(b"V\t1\r\n~~" + block * 4), channels=("V", "I"))
    assert decoded.values == [[12, 0.005]] * 3


@pytest.mark.parametrize("ending", [b"\r\n", b"\n"])
def test_a_smart_meter_is_read_from_the_middle_of_a_telegram(tmp_path, ending):
    volts = [round(a + 210, 1) for a in A]
    content = b"".join(p1_telegram(10 * at, one) for at, one in enumerate(volts))
    content = content[content.index(b"1-0:1.8.2") :].replace(b"\r\n", ending)
    for values, notes in by_both(tmp_path, content):
        assert values["voltage_l1"] == volts[1:] and "cut short" in notes
    assert by_laptop(tmp_path, content)[0].times[0] == P1_START_S + 10


def test_a_telegram_sums_its_tariffs_and_names_its_gas_meter():
    channels = ("energy_delivered", "gas1_total", "1-0:1.8.1")
    decoded = Decoded(*lines_of(p1_telegram(0, 230, 0.1, 0.2)), channels=channels)
    assert (decoded.values, decoded.intake.units[0]) == ([[0.3, 12.5, 0.1]], "kWh")


def with_gas(period_s, update_s, flows):
    """The gas meter is read every `update_s`. `flows` are in m3 an hour, between its readings."""
    totals = [12.5 + sum(flows[:at]) * update_s / 3600 for at in range(len(flows) + 1)]
    return b"".join(
        p1_telegram(at, 230 + A[at % 37], gas=(at - at % update_s - 7, totals[at // update_s]))
        for at in range(0, update_s * len(totals), period_s)
    )


@pytest.mark.parametrize(("period_s", "update_s"), [(1, 300), (10, 3600)])
def test_a_gas_meters_rate_goes_by_its_own_stamps_and_is_held(tmp_path, period_s, update_s):
    flows = [0.6, 0.0, 1.2]
    content = with_gas(period_s, update_s, flows)
    right = [one for one in (nan, *flows) for _ in range(update_s // period_s)]
    for values, _ in by_both(tmp_path, content):
        assert [one for one in values if "gas" in one] == ["rate(gas1_total)"]
        assert_equal(values["rate(gas1_total)"], right)
    recording, _ = by_laptop(tmp_path, content, channels="rate(gas1_total)")
    assert_equal(recording.values[-9:, 0].tolist(), right[-9:])
    decoded = Decoded(b"0:1.8.2(7)", *lines_of(content), channels=("rate(gas1_total)",))
    assert_equal([one for (one,) in decoded.values], right)


def test_a_rate_that_a_limit_names_is_a_channel_from_the_start():
    lines = [json.dumps({"t": a, "meter": 7}) for a in A]
    decoded = Decoded(*lines, channels=(), wanted=frozenset({"rate(meter)"}))
    assert decoded.intake.channels == ("t", "rate(meter)")


def test_only_a_meter_from_before_checksums_may_send_none():
    old = b"/ABC5\r\n\r\n1-0:1.7.0(0001.5*kW)\r\n0-1:24.3.0(260314060000)(m3)\r\n(00007.5)\r\n!\r\n"
    channels = ("power_delivered", "meter1_total")
    assert Decoded(*lines_of(old), channels=channels).values == [[1.5, 7.5]]
    decoded = Decoded(*lines_of(p1_telegram(0, 230)[:-6]), channels=("voltage_l1",))
    assert decoded.values == [] and "checksum is wrong" in decoded.warnings[0]


def test_a_file_of_wrong_checksums_is_refused_with_that_cause(tmp_path):
    content = p1_telegram(0, 230).replace(b"230.0", b"239.0") * 60
    with pytest.raises(InputError, match="checksum is wrong"):
        by_laptop(tmp_path, content)
    assert "checksum is wrong" in Decoded(*lines_of(content), channels=()).intake.complaint


@pytest.mark.parametrize(
    "header",
    [
        '"TOA5","Site","CR300","7","1.0","CPU:x","9","T"\n"TIMESTAMP","RECORD","a","b"\n'
        '"TS","RN","unitless","meters"\n"","","Avg","Smp"\n',
        "TOA5,Site,CR300,7\nTIMESTAMP,RECORD,a,b\n",
        "TIMESTAMP,RECORD,a,b\ns,,[°C],%\n",
    ],
    ids=["toa5", "trimmed", "units"],
)
def test_the_names_are_not_taken_from_a_later_line_of_the_header(tmp_path, header):
    rows = "".join(f'"2026-03-01 10:{at:02}:00",{at},{a},{b}\n' for at, (a, b) in ROWS)
    for values, _ in by_both(tmp_path, header + rows):
        assert values == {"a": A, "b": B}


def gateways(at, key):
    heard = random.Random(at).sample(["north", "south", "east"], 1 + at % 3)
    return [{key: name, "rssi": -90 - at % 7} for name in heard]


def shuffled(at, a, b):
    return random.Random(at).sample([("a", a), ("b", b)], 2)


MESSAGES = {
    "chirpstack 4": lambda at, a, b: {
        "deviceInfo": {"devEui": "00a1", "deviceName": "cellar"},
        "adr": True,
        "object": {"a": a, "b": b},
        "rxInfo": gateways(at, "gatewayId"),
        "txInfo": {"frequency": 868100000 + at % 3 * 200000},
    },
    "chirpstack 3": lambda at, a, b: {
        "applicationID": "1",
        "devEUI": "AKE=",
        "objectJSON": json.dumps({"a": a, "b": b}),
        "rxInfo": gateways(at, "gatewayID"),
    },
    "another network": lambda at, a, b: {"a": a, "b": b, "gws": gateways(at, "gweui")},
    "sparkplug": lambda at, a, b: {
        "metrics": [{"name": "bdSeq", "longValue": 3}]
        + [{"name": k, "alias": 7, "datatype": 9, "floatValue": v} for k, v in shuffled(at, a, b)]
    },
    "kepware": lambda at, a, b: {
        "values": [{"id": k, "v": v, "q": True, "t": TEN + at} for k, v in shuffled(at, a, b)]
    },
    "parallel arrays": lambda at, a, b: dict(
        zip(("names", "values"), zip(*shuffled(at, a, b), strict=True), strict=True)
    ),
    "parallel arrays with unusual keys": lambda at, a, b: {
        "d": dict(zip(("what", "data"), zip(*shuffled(at, a, b), strict=True), strict=True))
        | {"units": ["V", "A"]}
    },
    "pairs in a list": lambda at, a, b: {"data": shuffled(at, a, b)},
    "an unusual key": lambda at, a, b: {
        "data": [{"what": k, "value": v} for k, v in shuffled(at, a, b)]
    },
}


@pytest.mark.parametrize("form", MESSAGES)
def test_each_sensor_is_one_channel_under_its_own_name(tmp_path, form):
    content = as_lines(MESSAGES[form](at, a, b) for at, (a, b) in ROWS)
    for values, _ in by_both(tmp_path, content):
        assert values == {"a": A, "b": B}


@pytest.mark.parametrize(
    ("form", "path"), [("chirpstack 4", "object.a"), ("kepware", "values.0.t")]
)
def test_a_stream_that_goes_by_a_path_still_reads_it(form, path):
    message = json.dumps(MESSAGES[form](0, TEN, 2))
    assert Decoded(message, channels=(path,)).values == [[TEN]]


@pytest.mark.parametrize(
    ("key", "labels"),
    [
        ("obis", ("1-0:32.7.0", "1-0:31.7.0")),
        ("register", (40001, 40003)),
        ("register", ("40001", "40003")),
        ("what", ("1-0:32.7.0", "1-0:31.7.0")),
    ],
)
@pytest.mark.parametrize("is_bare", [False, True])
def test_metrics_may_go_by_a_code_or_a_number(tmp_path, key, labels, is_bare):
    named = dict(zip("ab", labels, strict=True))
    lists = ([{key: named[k], "value": v} for k, v in shuffled(at, *ab)] for at, ab in ROWS)
    content = as_lines(one if is_bare else {"data": one} for one in lists)
    for values, _ in by_both(tmp_path, content):
        assert values == {str(labels[0]): A, str(labels[1]): B}


@pytest.mark.parametrize(
    ("message", "path"),
    [
        ({"data": [{"p": 3, "value": 1.5}, {"p": 7, "value": 2.5}]}, "data.0.value"),
        ({"names": ["a", "b", "c"], "values": [1.5, 2.5]}, "values.0"),
        ({"columns": ["a", "b"], "values": [[1.5, 2.5], [3.5, 4.5]]}, "values.0.0"),
    ],
)
def test_values_whose_names_are_in_doubt_are_refused_unless_asked_for(tmp_path, message, path):
    content = as_lines([message] * 40)
    with pytest.raises(InputError, match=rf"'{path}'.*'name'.*channels"):
        by_laptop(tmp_path, content)
    decoded = Decoded(*content.splitlines(), channels=())
    assert not decoded.values and f"'{path}'" in decoded.warnings[0]
    assert "'name'" in decoded.warnings[0] and "channels" in decoded.warnings[0]
    assert Decoded(json.dumps(message), channels=(path,)).values == [[1.5]]


def test_a_plain_list_of_numbers_goes_by_place(tmp_path):
    content = as_lines({"values": [a, b], "units": ["V", "A"]} for _, (a, b) in ROWS)
    for values, _ in by_both(tmp_path, content):
        assert values == {"values.0": A, "values.1": B}


def test_a_join_is_no_reading_and_no_bad_line():
    decoded = Decoded(json.dumps({"deviceInfo": {"devEui": "00a1"}, "devAddr": "01"}))
    assert (decoded.values, decoded.warnings) == ([], [])


def test_metrics_bring_their_own_times_and_quality():
    metrics = [
        {"name": "a", "value": 3, "timestamp": TEN + 60},
        {"name": "b", "value": 0, "timestamp": TEN + 60, "quality": "Bad"},
        {"name": "a", "value": 1, "timestamp": TEN},
        {"name": "b", "is_null": True, "timestamp": TEN},
    ]
    decoded = Decoded(json.dumps({"metrics": metrics}))
    assert_equal((decoded.values, decoded.times), ([[1, nan], [3, nan]], [TEN, TEN + 60]))


def test_senml_records_that_differ_only_in_unit_stay_apart(tmp_path):
    packs = ([{"bn": "d:", "bu": "Cel", "v": a}, {"u": "%RH", "v": b}] for _, (a, b) in ROWS)
    for values, _ in by_both(tmp_path, as_lines(packs)):
        assert values == {"d.Cel": A, "d.%RH": B}


def test_a_relative_senml_time_counts_back_from_its_arrival():
    pack = [{"n": "a", "v": 2}, {"n": "a", "v": 1, "t": -60}]
    decoded = Decoded(json.dumps(pack), channels=("a",))
    assert (decoded.values, decoded.times) == ([[1], [2]], [ARRIVAL - 60, ARRIVAL])


def test_many_names_that_take_turns_are_not_merged(tmp_path):
    steady = "".join(f"k{name}\t{100 * at}\n" for at, name in enumerate("bcdefghijklmno"))
    for values, _ in by_both(tmp_path, "".join(f"ka\t{a}\n{steady}" for a in A)):
        assert len(values) == 15 and values["kc.ch2"][0] == 100 and values["ka.ch2"][0] == A[0]


def test_an_unknown_form_is_refused_with_what_was_seen(tmp_path):
    content = "".join(f"<t>{a}</t>\n" for a in A)
    with pytest.raises(InputError, match=r"known form: line 21 is '<t>20\.\d+</t>'"):
        by_laptop(tmp_path, content)
    first = Decoded(*content.split(), channels=()).warnings[0]
    assert "'<t>20." in first and "set format" in first

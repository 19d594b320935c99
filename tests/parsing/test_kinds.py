"""What a field is: a level, a total, an angle, a scaled value, a flag, or no sensor at all."""

import json
from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from edge_agent import InputError
from edge_agent.parsing.channels.review import Review
from edge_agent.parsing.channels.sensors import explain, judge
from edge_agent.parsing.readings.derivation import Derivation
from tests.support.decoding import Decoded
from tests.support.reading import by_both, by_laptop

COUNT = np.arange(600)
TIMES = 1772359200 + 300.0 * COUNT
NOISE = np.random.default_rng(0).normal(0, 1, 600)
METER = np.cumsum(np.round(40 + 2 * NOISE))
RAMP = 1e4 + np.cumsum(np.where(COUNT // 50 % 2, 0.3, 0.5))


def sawtooth(low, high):
    return np.round(low + METER / METER[150] % 1 * (high - low), 3)


def table(**columns):
    rows = zip(
        TIMES.astype(int).tolist(), *(one.tolist() for one in columns.values()), strict=False
    )
    return "".join(",".join(map(str, row)) + "\n" for row in [("time", *columns), *rows])


@pytest.mark.parametrize(
    ("name", "values", "channel"),
    [
        ("total_energy", 8400 + METER - 100 * (COUNT % 200 == 99), "rate({})"),
        ("reg7", 8400 + METER - 100 * (COUNT == 99), "rate({})"),
        ("reg7", 8400 + METER + 9000 * (COUNT == 99), "rate({})"),
        ("reg7", (20000 + METER + 2**15) % 2**16 - 2**15, "rate({})"),
        ("reg7", 3 * METER % 10**4, "rate({})"),
        ("reg7", METER - METER[99] * (COUNT > 99), "rate({})"),
        ("reg7", METER - np.select([COUNT > 400, COUNT > 99], METER[[400, 99]]), "rate({})"),
        ("reg7", np.where(COUNT // 3 == 33, 65535, 20000 + METER), "rate({})"),
        ("count", sawtooth(0, 900), "rate({})"),
        ("sump", sawtooth(0, 90), "{}"),
        ("sump", sawtooth(12, 90), "{}"),
        ("tank_volume", sawtooth(120, 900), "{}"),
        ("pulses", METER - 30000, "rate({})"),
        ("dailyrainin", np.maximum(COUNT % 100 - 93, 0) / 100, "rate({})"),
        ("rain_mm", 0.2 * (NOISE > 0.5), "{}"),
        ("ExportActive", 0 * COUNT + 12.5, None),
        ("total_act_ret", 0 * COUNT + 12.5, None),
        ("P-TPT", RAMP, "{}"),
        ("boiler_temp", RAMP, "{}"),
        ("oil pressure", 3 + COUNT / 100, "{}"),
        ("slow", np.round(20 + COUNT / 10 + NOISE / 20, 2), "{}"),
        ("wind_dir", np.round(11 + 7 * NOISE) % 360, "unwrapped({})"),
        ("winddir", np.round(340 + 4 * NOISE), "unwrapped({})"),
        ("yaw", np.round(175 + 7 * NOISE + 180) % 360 - 180, "unwrapped({})"),
        ("reg7", np.round(11 + 9 * NOISE) % 360, "unwrapped({})"),
        ("wind_dir", np.round(180 + 7 * NOISE), "{}"),
        ("direction", 1.0 * (NOISE > 0), "{}"),
        ("power", np.round(np.where(COUNT // 9 % 2, 355 + NOISE, 3 + NOISE), 1).clip(0), "{}"),
        ("message_type", 49 + 7 * (COUNT % 2), None),
        ("gauge", 0 * COUNT - 1.18e42, None),
    ],
)
def test_values_decide_and_a_name_says_how_much_they_must_show(name, values, channel):
    verdicts = judge({"t": 21 + NOISE, name: values.astype(float)}, TIMES)
    assert verdicts[name].channel == (channel and channel.format(name))


@given(st.lists(st.sampled_from(["dip", "zero", "wrap"]), max_size=5), st.integers(1, 50))
def test_a_meters_quirks_never_give_a_wrong_rate(quirks, batch):
    totals = 5000 + 10.0 * np.arange(100)
    for at, quirk in enumerate(quirks):
        start = 10 + 15 * at
        if quirk == "wrap":
            totals[start:] -= totals[start] - 3
        else:
            totals[start : start + 3] = 0 if quirk == "zero" else totals[start : start + 3] - 45
    derivation, parts = Derivation(["e"], ["increase(e)"]), range(0, 100, batch)
    blocks = [(totals[at : at + batch, None], TIMES[:100][at : at + batch]) for at in parts]
    rises = np.concatenate([derivation.apply(*block) for block in blocks])
    assert set(rises[~np.isnan(rises)]) <= {0, 10} and np.sum(rises == 10) >= 70


def rates(totals, batch=1):
    derivation, parts = Derivation(["e"], ["increase(e)"]), range(0, len(totals), batch)
    times = TIMES[: len(totals)]
    blocks = [(totals[at : at + batch, None], times[at : at + batch]) for at in parts]
    return np.concatenate([derivation.apply(*block) for block in blocks]).ravel()


@pytest.mark.parametrize("wrong", [[9000], [1e9], [65535] * 3, [-999] * 3, [-999, -127]])
@pytest.mark.parametrize("rise", [10.0, 0.0])
@pytest.mark.parametrize("batch", [1, 7])
def test_an_error_code_or_one_glitch_in_a_total_gives_no_wrong_rate(wrong, rise, batch):
    totals = 5000 + rise * np.arange(40)
    totals[20 : 20 + len(wrong)] = wrong
    found = rates(totals, batch)
    assert set(found[~np.isnan(found)]) == {rise} and np.isnan(found).sum() <= 2 + len(wrong)


def test_a_real_surge_is_given_in_full_one_reading_later():
    assert_equal(rates(np.cumsum([5000.0, 1, 1, 500, 0, 0])), [nan, 1, 1, nan, 500, 0])
    assert_equal(rates(np.cumsum([5000.0, 1, 1, 500, 600, 700])), [nan, 1, 1, nan, 600, 700])


@pytest.mark.parametrize(("field", "is_level"), [("filter_dp", True), ("energy", False)])
@pytest.mark.parametrize("low", [0.0, 0.2, 0.5])
def test_a_slow_sawtooth_that_passed_for_a_total_is_corrected(field, is_level, low):
    review, values = Review(), sawtooth(low, 1.5)[:, None]
    for at in range(0, 600, 50):
        review.add((field,), values[at : at + 50], TIMES[at : at + 50])
        review.note_tested(0)
    found = review.corrections([f"rate({field})"], {}, 0)
    assert found == ({f"rate({field})": field} if is_level else {})


@pytest.mark.parametrize(
    "values", [METER, 3.5 * COUNT, 1.0 * COUNT, np.round(11 + 9 * NOISE) % 360]
)
def test_a_choice_of_kind_names_the_setting_that_overrules_it(values):
    (note,) = explain(judge({"t": 21 + NOISE, "reg7": values}, TIMES))
    assert "--kind" in note and "kinds" in note


def test_an_angle_has_its_jump_on_the_other_side():
    decoded = Decoded("359.9", "11", "180", "-170", "999", channels=("unwrapped(value)",))
    assert decoded.values == [[-0.1], [11], [180], [190], [999]]


def test_a_scale_factor_gives_true_values_and_a_total_of_them(tmp_path):
    watts, factor = np.round(3277 + 40 * NOISE), -1 * (NOISE < 0)
    columns = {"W": watts * 10**-factor, "W_SF": factor, "WH": METER, "WH_SF": 0 * COUNT + 1}
    for values, notes in by_both(tmp_path, table(**columns)):
        assert list(values) == ["W*10^W_SF", "rate(WH*10^WH_SF)"] and "scale factor" in notes
        assert values["W*10^W_SF"] == watts.tolist()
        assert_allclose(values["rate(WH*10^WH_SF)"][1:], 120 * np.diff(METER))
    recording, _ = by_laptop(tmp_path, table(**columns), channels="W*10^W_SF")
    assert recording.values.ravel().tolist() == watts.tolist()


def test_a_value_with_decimals_is_not_scaled_again():
    verdicts = judge({"W": 3300 + NOISE, "W_SF": 0 * NOISE - 1}, TIMES)
    assert [one.channel for one in verdicts.values()] == ["W", None]


def test_a_validity_flag_masks_its_rows_and_a_second_clock_is_no_sensor(tmp_path):
    rows = [
        f"{name};{TIMES[at]:.0f};{level * (at % 9 > 0)};{int(at % 9 > 0)};{4.6e10 + 3472.2 * at}\n"
        for at in range(60)
        for name, level in (("boiler", 72 + at % 3), ("feed", 2 + at % 4))
    ]
    content = "VarName;TimeString;VarValue;Validity;Time_ms\n" + "".join(rows)
    for values, _ in by_both(tmp_path, content):
        assert list(values) == ["boiler.VarValue", "feed.VarValue"]
        assert_equal(values["boiler.VarValue"][8:11], [74, nan, 73])


def test_the_user_overrules_each_choice(tmp_path):
    columns = {"energy": METER, "x": np.round(180 + NOISE), "y": 0 * COUNT, "valid": COUNT % 2}
    columns |= {"W": np.round(99 + NOISE), "W_SF": 0 * COUNT}
    kinds = {"energy": "level", "x": "angle", "y": "total", "valid": "level", "W": "level"}
    right = ("energy", "unwrapped(x)", "rate(y)", "valid", "W")
    recording, _ = by_laptop(tmp_path, table(**columns), kinds=kinds)
    decoded = Decoded(*table(**columns).split(), channels=(), kinds=tuple(kinds.items()))
    assert recording.channels == decoded.intake.channels == right
    assert recording.values[:, 0].tolist() == [row[0] for row in decoded.values] == METER.tolist()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"kinds": ["energi=total"]}, "did you mean 'energy'"),
        ({"kinds": ["energy=sum"]}, "one of level, total, angle"),
        ({"kinds": ["energy=total"], "channels": "energy"}, r"rate\(NAME\)"),
    ],
)
def test_a_wrong_kind_is_refused(tmp_path, flags, cause):
    with pytest.raises(InputError, match=cause):
        by_laptop(tmp_path, table(energy=METER), **flags)


def test_numbered_copies_are_no_devices_and_count_once(tmp_path):
    temperatures = np.round(21 + NOISE[:60], 2).tolist()
    content = "".join(
        json.dumps({"time": time, "sequence_num": copy, "temperature": value}) + "\n"
        for time, value in zip(TIMES, temperatures, strict=False)
        for copy in range(3)
    )
    for values, _ in by_both(tmp_path, content):
        assert values == {"temperature": temperatures}


def test_a_field_with_an_unsafe_name_is_named_in_the_log():
    found = Decoded(*[json.dumps({"t": 1, "=x": 2, "a\nb": 3})] * 9, channels=())
    assert found.intake.channels == ("t",) and r"left out '=x', 'a\nb'" in found.warnings[0]


def test_local_times_ask_for_their_zone():
    lines = [json.dumps({"time": f"2026-03-01T10:0{at}:00+01:00", "t": 1}) for at in range(9)]
    assert "set timezone" in Decoded(*lines, channels=()).warnings[0]
    assert not Decoded(*lines, channels=(), timezone="Europe/Rome").warnings


def test_an_error_code_in_a_totals_first_reading_gives_no_rate():
    assert_equal(rates(np.array([-999.0, 5000, 5010])), [nan, nan, 10])

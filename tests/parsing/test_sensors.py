import json
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_equal

from edge_agent.parsing.channels.sensors import judge
from edge_agent.parsing.readings.derivation import Derivation
from tests.support.decoding import Decoded

COUNT = np.arange(200)
TIMES = 1.8e9 + 60.0 * COUNT
NOISE = np.random.default_rng(0).normal(0, 1, 200)
METER = np.cumsum(3 + NOISE.clip(-2))


@pytest.mark.parametrize(
    ("name", "values", "channel"),
    [
        ("n", COUNT % 64, None),
        ("x", 0.02 * COUNT, None),
        ("sent", TIMES + NOISE, None),
        ("UptimeSec", 61 * (COUNT % 90), None),
        ("sensor_id", 0 * COUNT + 7, None),
        ("Id", 2 + NOISE / 9, "Id"),
        ("sensor", np.round(512 + NOISE), "sensor"),
        ("Wifi.RSSI", np.round(-60 + NOISE), None),
        ("battery", 100 - COUNT // 90, None),
        ("voltage", 3025 - 10 * (COUNT // 90), None),
        ("voltage", 230 + NOISE, "voltage"),
        ("battery_voltage", 12.8 + NOISE / 9, "battery_voltage"),
        ("battery_temperature", 3 + NOISE / 9, "battery_temperature"),
        ("reg7", 500 + METER, "rate(reg7)"),
        ("reg7", METER - METER[COUNT // 70 * 70], "reg7"),
        ("counter", METER - METER[COUNT // 70 * 70], "rate(counter)"),
        ("energy", 0 * COUNT + 12.5, None),
        ("total", 40 + NOISE, "total"),
        ("warming", 60 - 40 * np.exp(-COUNT / 70), "warming"),
    ],
)
def test_behaviour_decides_and_a_name_counts_only_where_the_values_suit_it(name, values, channel):
    fields = {"t": 21 + NOISE, "linkquality": 90 + NOISE, name: values.astype(float)}
    verdicts = judge(fields, TIMES)
    assert (verdicts[name].channel, verdicts["t"].channel) == (channel, "t")


def test_a_total_with_no_times_is_watched_by_reading():
    assert judge({"kWh": METER}, TIMES * nan)["kWh"].channel == "increase(kWh)"


@pytest.mark.parametrize("batch", [1, 3, 99])
def test_a_rate_bridges_gaps_and_is_unknown_at_a_reset_and_after_a_glitch(batch):
    totals = np.array([[10, 11, nan, 13, 0.5, 1.5, 2.5, 0, 4.5, 5.5]]).T
    times, derivation = 1800.0 * np.arange(10), Derivation(["e"], ["rate(e)"])
    parts = (slice(at, at + batch) for at in range(0, 10, batch))
    rates = np.concatenate([derivation.apply(totals[part], times[part]) for part in parts])
    assert_equal(rates.ravel(), [nan, 2, nan, 2, nan, 2, 2, nan, nan, 2])


def messages(**fields):
    rows = zip(*(np.broadcast_to(one, 200).tolist() for one in fields.values()), strict=True)
    return [json.dumps(dict(zip(fields, row, strict=True))) for row in rows]


def test_ignore_leaves_out_more_and_channels_or_a_limit_overrule_it_all():
    lines = messages(t=NOISE, dew_point=NOISE, battery=99, n=COUNT)
    found = Decoded(*lines, channels=(), ignore=("DEW*",))
    assert found.intake.channels == ("t",)
    assert all(repr(name) in found.warnings[0] for name in ("dew_point", "battery", "n"))
    assert Decoded(*lines, channels=("battery", "n")).values[5] == [99, 5]
    wanted = Decoded(*lines, channels=(), wanted=frozenset(["battery"]))
    assert wanted.intake.channels == ("t", "dew_point", "battery")


def test_housekeeping_alone_is_watched_only_where_somebody_chose_the_source():
    lines = messages(rssi=np.round(NOISE))
    assert Decoded(*lines, channels=()).intake.channels == ("rssi",)
    found = Decoded(*lines, channels=(), device="button")
    assert (found.values, found.intake.skipped, len(found.warnings)) == ([], 0, 1)


def test_a_recorded_rate_is_read_as_it_stands():
    assert Decoded("rate(e),p", "5,1", "6,2", channels=("rate(e)", "p")).values == [[5, 1], [6, 2]]

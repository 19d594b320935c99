"""What historians, databases and loggers export: several devices, qualities, zones and units."""

import json
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from calibrate.reading.options import Options
from calibrate.reading.recording import read_recording
from edge_agent import InputError, load_bundle

START = 1773478800
COUNT = range(80)
NOISE = np.random.default_rng(0).normal(0, 0.1, 999).round(2)


def when(at, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(START + 60 * at, UTC).strftime(form)


def near(level, at):
    return round(level + NOISE[(at + 7 * level) % 999], 2)


@pytest.fixture
def read(tmp_path):
    def read(lines, **flags):
        (tmp_path / "x.csv").write_text("\n".join([*lines, ""]))
        notes = []
        return read_recording(tmp_path / "x.csv", Options.of(flags), notes.append), "\n".join(notes)

    return read


def levels(recording):
    return dict(zip(recording.channels, np.nanmean(recording.values, 0).round(), strict=True))


SEVERAL = {
    "fields and tags, in blocks": (
        [",result,table,_time,_value,_field,room"]
        + [
            f",,{table},{when(at)},{near(level, at)},{name}"
            for table, (level, name) in enumerate(
                [(45, "h,loft"), (55, "h,shed"), (25, "t,loft"), (21, "t,shed")]
            )
            for at in COUNT
        ],
        {"loft.h": 45, "shed.h": 55, "loft.t": 25, "shed.t": 21},
    ),
    "a number that is named": (
        [
            json.dumps({"id": n, "channel": n % 3, "t": near(n, at)})
            for at in COUNT
            for n in (4, 20)
        ],
        {"4.t": 4, "20.t": 20},
    ),
    "a number that shares its times": (
        ["time,pump,f"] + [f"{when(at)},{n},{near(9, at + n)}" for at in COUNT for n in (1, 2)],
        {"1.f": 9, "2.f": 9},
    ),
    "text that takes turns": (
        ["time,wing,t"]
        + [f"{when(at + n / 2)},{'NS'[n]},{near(9, at + n)}" for at in COUNT for n in (0, 1)],
        {"N.t": 9, "S.t": 9},
    ),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_several_devices_get_channels_of_their_own(form, read):
    recording, notes = read(SEVERAL[form][0])
    assert (levels(recording), len(recording)) == (SEVERAL[form][1], 80)
    assert "--split-by" in notes


def test_states_and_correlated_whole_numbers_are_no_devices(read):
    volts = np.round(230 + 10 * NOISE).astype(int)
    rows = [
        f"{when(at)},{('run', 'idle')[at // 20 % 2]},{at % 24},{volts[at]},{volts[at] + NOISE[-at]}"
        for at in range(400)
    ]
    assert read(["time,mode,hour,v,w", *rows], ignore="hour")[0].channels == ("v", "w")


def test_a_device_number_with_no_header_is_named_with_its_flag(run, tmp_path):
    rows = [f"{when(at + n / 9)} {at} {n} {near(10 * n, at)}" for n in (1, 2) for at in COUNT]
    (tmp_path / "motes.txt").write_text("\n".join([*rows, ""]))
    refused = run("fit", "motes.txt", "-o", "out")
    assert refused.status == 2 and "--split-by 'ch2'" in refused.err
    assert run("fit", "motes.txt", "-o", "out", "--split-by", "ch2").status == 0
    assert load_bundle("out/2.bundle").channels == ("ch3",)
    assert run("backtest", "out/2.bundle", "motes.txt", "--split-by", "ch2").out.startswith("No ")
    assert (
        "no device 'motes'"
        in run(
            "backtest",
            (tmp_path / "out/2.bundle").rename("motes.bundle"),
            "motes.txt",
            "--split-by",
            "ch2",
        ).err
    )


@pytest.mark.parametrize(
    ("by", "is_wide"), [("TagName", False), (r"^(P\d+)", False), ("{device}.*", True)]
)
def test_a_historians_pumps_become_a_bundle_each(by, is_wide, run, tmp_path):
    tags = [f"P{pump:02}.{what}" for pump in range(1, 21) for what in ("FLOW", "AMPS")]
    rows = ["TagName,Time,Value"] + [
        f"{tag},{when(at)},{near(9, at)}" for tag in tags for at in COUNT
    ]
    if is_wide:
        rows = [",".join(["Time", *tags])] + [when(at) + f",{near(9, at)}" * 40 for at in COUNT]
    (tmp_path / "plant.csv").write_text("\n".join([*rows, ""]))
    assert run("fit", "plant.csv", "-o", "out", "--split-by", by).status == 0
    assert len(list((tmp_path / "out").glob("*.bundle"))) == 20
    assert load_bundle("out/P17.bundle").channels == ("P17.FLOW", "P17.AMPS")


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad_CommFailure"), (192, 24), (192, 64)])
def test_a_value_of_bad_quality_is_missing(good, bad, read):
    rows = [f"F,{when(at)}," + (f"{near(32, at)},{good}" if at % 8 else f"0,{bad}") for at in COUNT]
    recording, _ = read(["Tag,Time,Value,Quality", *rows])
    assert (levels(recording), np.isnan(recording.values).sum()) == ({"F": 32}, 10)


def test_a_measured_quality_is_a_sensor(read):
    assert read(["t,quality", *(f"{near(5, at)},{40 + at % 7 * 3}" for at in COUNT)])[
        0
    ].channels == (
        "t",
        "quality",
    )


@pytest.mark.parametrize(
    ("name", "after", "flags"),
    [
        ('"Date Time, GMT-07:00"', "", {"timezone": "Europe/Rome"}),
        ("Time (America/Phoenix)", "", {}),
        ("Time", " MST", {}),
        ("Time", "", {"timezone": "-07:00"}),
    ],
)
def test_a_zone_counts_wherever_it_is_given(name, after, flags, read):
    rows = [f"{when(at - 420, '%m/%d/%y %I:%M:%S %p')}{after},{near(5, at)}" for at in COUNT]
    assert read([f"{name},a", *rows], **flags)[0].times[0] == START


def test_an_axis_for_each_channel_is_one_time(read):
    rows = [f"{at / 100}\t{near(5, at)}\t{at / 100}\t{near(1, at)}" for at in COUNT]
    recording, _ = read(["Channels\t2\t\t", "X_Value\tForce\tX_Value\tAccel\tComment", *rows])
    assert levels(recording) == {"Force": 5, "Accel": 1} and recording.times[1] == 0.01


def test_frames_that_hold_no_numbers_are_refused(read):
    with pytest.raises(InputError, match="no readings"):
        read([f"({START + at}.000100) can0 1A0#96C5{at:04X}" for at in COUNT])


def test_a_column_that_rescales_is_read_in_its_plain_unit(read):
    recording, _ = read(["P", *["1.28 kW"] * 70, *["900 W"] * 10])
    assert (recording.values[[0, -1], 0].tolist(), recording.units) == ([1280, 900], ("W",))


@pytest.mark.parametrize(("row", "ahead_min"), [(0, 5_000_000), (40, 720)])
def test_a_time_far_ahead_costs_only_itself(row, ahead_min, read):
    rows = [f"{when(at + ahead_min * (at == row))},{at % 7}" for at in COUNT]
    recording, notes = read(["time,a", *rows])
    assert np.flatnonzero(np.isnan(recording.times)).tolist() == [row] and "leaps ahead" in notes
    assert recording.values[:, 0].tolist() == [at % 7 for at in COUNT]


def test_home_assistants_hourly_statistics_do_not_set_the_period(run, tmp_path):
    minutes = [*range(0, 6000, 60), *np.arange(6002, 8000, 5) + 0.1]
    rows = [f"sensor.t,{near(21, at)},{when(minute)}" for at, minute in enumerate(minutes)]
    (tmp_path / "history.csv").write_text("\n".join(["entity_id,state,last_changed", *rows, ""]))
    assert "first 100 readings are an hour apart" in run("fit", "history.csv", "-o", "b").err
    assert load_bundle("b").period_s == 300


def test_parquet_is_read_as_its_csv_would_be_and_needs_its_extra(tmp_path, monkeypatch):
    times = pd.to_datetime(START + 60 * np.arange(80), unit="s", utc=True).tz_convert("Asia/Tokyo")
    columns = {"a": np.float32(NOISE[:80]), "on": NOISE[:80] > 0, "note": "fine"}
    nested = [{"b": None if at == 3 else at % 7} for at in COUNT]
    pd.DataFrame({**columns, "s": nested}, times.rename("time")).to_parquet(tmp_path / "x")
    recording = read_recording(tmp_path / "x", Options())
    assert recording.channels == ("a", "on", "s.b") and recording.times[0] == START
    assert recording.values[:, 0].tolist() == NOISE[:80].tolist()
    assert np.flatnonzero(np.isnan(recording.values[:, 2])).tolist() == [3]
    (tmp_path / "cut").write_bytes((tmp_path / "x").read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        read_recording(tmp_path / "cut", Options())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"edge-change-agent\[parquet\]"):
        read_recording(tmp_path / "x", Options())


def test_a_hidden_recording_in_a_folder_is_listed(run, write, tmp_path):
    for name in ("pump.csv", ".other.csv"):
        write(NOISE[:240].reshape(80, 3), name)
    assert "passed over the hidden '.other.csv'" in run("fit", tmp_path, "-o", "out").err


def test_parquet_row_labels_are_no_sensor_and_a_uuid_is_text(tmp_path):
    pyarrow, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
    columns = {"flow": [1.5, 2.5, 0.5], "__index_level_0__": [7, 3, 12]}
    if hasattr(pyarrow, "uuid"):
        columns["batch"] = pyarrow.array(
            [bytes([0xF0 + at]) * 16 for at in range(3)], pyarrow.uuid()
        )
    parquet.write_table(pyarrow.table(columns), tmp_path / "x.parquet")
    assert read_recording(tmp_path / "x.parquet", Options()).channels == ("flow",)

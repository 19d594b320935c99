import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from edge_agent import load_bundle
from edge_agent.detectors import DETECTORS
from edge_agent.gateway.config import load_config
from tests.support import pump
from tests.support.processes import complete, events_in, module

STEADY = pump.readings((600, 0))
CHANGING = pump.readings((600, 0), (300, 1))


def gist(lines):
    own = ("id", "related_id", "incident_id", "gateway")
    return [{key: one[key] for key in one if key not in own} for one in events_in(lines)]


def test_the_same_recording_and_seed_give_the_same_bytes(run, write):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(
            "fit",
            write(STEADY, f"{name}.csv"),
            "-o",
            name,
            "--detector",
            "lsdd-inc",
            "--seed",
            seed,
        )
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()


def test_show_prints_what_was_asked_of_fit(run, write):
    flags = ["--channels", "pressure,flow", "--rows", "100:500", "--false-alarms", "1/1d"]
    run(
        "fit",
        write(STEADY),
        "-o",
        "b",
        *flags,
        "--missing",
        "-200,-127",
        "--timezone",
        "Asia/Tokyo",
    )
    facts = json.loads(run("show", "b", "--json").out)
    assert facts["channels"] == ["pressure", "flow"] and facts["missing"] == [-200, -127]
    assert (facts["first_row"], facts["rows"], facts["timezone"]) == (100, 400, "Asia/Tokyo")
    assert facts["false_alarms_per_reading"] == pytest.approx(1 / 86400)
    assert "86,400 readings" in run("show", "b").out


@pytest.mark.parametrize(
    "times", ["iso", None, [*range(99), *range(999, 1800)], range(1_772_000_000, 1_772_000_900)]
)
def test_backtest_prints_the_events_of_replay(times, run, write):
    path = write(CHANGING, times=times)
    run("fit", path, "-o", "b", "--rows", ":500")
    events = gist(run("backtest", "b", path, "--json").out)
    assert [event["event"] for event in events] == ["change", "relearned"]
    assert events == gist(complete(module("edge_agent", "replay", "b", path)).stdout)


def test_the_agent_reads_the_numbered_lines_with_no_header_that_fit_read(run, write):
    path = write(CHANGING, times=range(900))
    path.write_text(path.read_text().partition("\n")[2])
    run("fit", path, "-o", "b", "--rows", ":500")
    events = gist(run("backtest", "b", path, "--json").out)
    assert events and events == gist(complete(module("edge_agent", "replay", "b", path)).stdout)


@pytest.mark.parametrize("times", ["iso", None])
@pytest.mark.parametrize("rows", [":", "450:"])
def test_an_index_is_the_data_row_whatever_is_blank_or_left_out(times, rows, run, write):
    values = CHANGING.copy()
    values[[0, 20, 460, 461, 500]] = np.nan
    run("fit", write(values, times=times), "-o", "b", "--rows", ":450")
    change = events_in(run("backtest", "b", "pump.csv", "--json", "--rows", rows).out)[0]
    assert change["onset_index"] == 600 <= change["index"] < 620


def test_limits_go_into_the_bundle_and_are_critical_in_a_backtest(run, write):
    limits = ["flow<10 for 1m", "temperature>70"]
    fitted = run("fit", write(STEADY), "-o", "b", "--limit", limits[0], "--limit", limits[1])
    assert "crosses" not in fitted.err
    assert json.loads(run("show", "b", "--json").out)["limits"] == limits
    assert re.findall(r"^limit +(.*)", run("show", "b").out, re.M) == limits
    values = STEADY.copy()
    values[300:, 0] = values[300:, 0] - 25
    lines = run("backtest", "b", write(values)).out
    assert re.search(r"row 360 .* critical +change: flow is .* below its limit of 10", lines)


def test_fit_warns_of_a_limit_that_the_fitted_rows_cross(run, write):
    values = STEADY.copy()
    values[200:210, 2] = values[400:410, 2] = 75
    values[150, 2] = 999
    flags = ["--rows", "100:", "--missing", 999, "--limit", "temperature>70"]
    err = run("fit", write(values), "-o", "b", *flags, "--limit", "temperature>70 for 1m").err
    assert re.findall("crosses the limit (.*?)[.]", err) == [
        "'temperature>70' 2 times, first at row 200"
    ]


def test_a_folders_bundles_all_get_the_limit_and_a_file_without_its_channel_fails(run, write):
    Path("site").mkdir()
    write(STEADY, "site/pump.csv"), write(STEADY[:, 0], "site/fan.csv", ["speed"])
    status, out, _ = run("fit", "site", "-o", "out", "--limit", "flow<10")
    assert status == 2 and re.search("fan +failed: .* names no channel", out)
    assert list(map(str, load_bundle("out/pump.bundle").limits)) == ["flow<10"]


def test_show_lists_the_pauses_of_the_link(run, write):
    at = np.arange(600)
    run("fit", write(STEADY, times=1_772_000_000 + at + 299 * (at // 200)), "-o", "b")
    assert json.loads(run("show", "b", "--json").out)["pauses_s"] == [300, 300]
    assert "2 recorded pauses, of up to 5 min" in run("show", "b").out


@pytest.mark.parametrize(
    ("rows", "summary"),
    [
        (":600", "No alert in 600 readings."),
        (":1200", "1 alert in 1,200 readings, of 1 incident, 1 still open at the end."),
        (":", "1 alert in 1,800 readings, of 1 incident, none still open."),
    ],
)
def test_a_backtest_counts_alerts_and_incidents(rows, summary, run, write):
    run("fit", write(pump.readings((600, 0), (600, 1), (600, 0))), "-o", "b", "--rows", ":500")
    assert run("backtest", "b", "pump.csv", "--rows", rows).out.splitlines()[-1] == summary


def test_a_constant_channel_is_kept_and_watched(run, write):
    values = pump.readings((900, 0))
    values[:, 1] = np.where(np.arange(900) < 700, 3, 4)
    assert "'pressure' is always 3" in run("fit", write(values), "-o", "b", "--rows", ":600").err
    assert "pressure rose from 3 to 4" in run("backtest", "b", "pump.csv").out


def test_a_likely_sentinel_is_pointed_out_and_then_masked(run, write):
    values = STEADY.copy()
    values[::50, 2] = -127
    assert "--missing -127" in run("fit", write(values), "-o", "b").err
    assert "--missing" not in run("fit", "pump.csv", "-o", "b", "--missing", -127).err
    assert load_bundle("b").normal.mean[2] == pytest.approx(61, abs=0.1)


def test_a_recording_with_a_change_is_told_which_rows_to_use(run, write):
    (rows,) = re.findall(r"--rows (\d+:\d+)", run("fit", write(CHANGING), "-o", "b").err)
    assert rows == "0:600"
    assert "holds a change" not in run("fit", "pump.csv", "-o", "b", "--rows", rows).err


def test_a_daily_cycle_needs_a_zone_to_fit_and_times_to_backtest(run, write):
    day = np.sin(np.arange(8 * 144) * 2 * np.pi / 144)
    values = 5 * day + np.random.default_rng(0).normal(size=len(day))
    path = write(values, channels=["a"], period_s=600)
    assert "--timezone" in run("fit", path, "-o", "b").err
    assert "--timezone" not in run("fit", path, "-o", "b", "--timezone", "Europe/Rome").err
    refused = run("backtest", "b", write(values, channels=["a"], times=None))
    assert refused.status == 2 and "no times" in refused.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit pump.csv -o b --channels flow,presure", "Did you mean 'pressure'"),
        ("fit pump.csv -o b --ignore lable", "no column to ignore"),
        ("fit pump.csv -o b --rows :20", "too short"),
        ("fit pump.csv -o b --rows 5000:", "none of its rows"),
        ("fit pump.csv -o b --rows -5:", "not a range"),
        ("fit pump.csv -o b --detector lsd-inc", "did you mean"),
        ("fit pump.csv -o b --limit presure>3", "did you mean 'pressure'"),
        ("fit nothing.csv -o b --limit flow=>3,5", "write it like 'flow>3.5'"),
        ("fit . -o b --limit flow", "is not a limit"),
        ("fit pump.csv -o b --set window", "KEY=VALUE"),
        ("fit pump.csv -o b --time none --ignore time --false-alarms 1/30d", "--time"),
        ("fit pump.csv -o b --encoding klingon", "no encoding"),
        ("fit pump.csv -o b --report nowhere/page.html", "no folder"),
        ("fit pump.csv -o pump.csv", "already uses"),
        ("fit nothing.csv -o b", "nothing.csv: cannot read"),
        ("backtest b other.csv", "no channel 'pressure'"),
        ("backtest damaged pump.csv", "damaged"),
        ("show pump.csv", "cannot use the bundle"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_bundle_whole(arguments, cause, run, write):
    write(STEADY), write(STEADY[:, 0], "other.csv", ["flow"])
    content = pump.bundle().to_bytes()
    Path("b").write_bytes(content)
    Path("damaged").write_bytes(content[:-9] + bytes(9))
    status, out, err = run(*arguments.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1) and cause in err
    assert Path("b").read_bytes() == content


def test_a_full_disk_leaves_the_bundle_whole(run, write, monkeypatch, tmp_path):
    def fail(_):
        raise OSError(28, "No space left on device")

    Path("b").write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", fail)
    assert "No space left" in run("fit", write(STEADY), "-o", "b").err
    assert Path("b").read_bytes() == b"earlier" and len(list(tmp_path.iterdir())) == 2


def test_without_the_extra_it_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    status, _, err = run("show", "b")
    assert status == 2 and "edge-change-agent[calibrate]" in err


def test_a_folder_gives_bundles_and_a_config_and_one_bad_file_stops_nothing(run, write):
    Path("site/hall").mkdir(parents=True)
    write(STEADY, 'site/pump "#1".csv'), write(STEADY, "site/hall/fan.CSV")
    Path("site/bad.csv").write_text("nothing\n")
    assert run("fit", "site", "-o", "out").status == 2
    assert "bad.csv: it holds no readings" in Path("out/summary.md").read_text()
    assert list(load_config({"config": "out/agent.toml"}).load_bundles()) == ["hall-fan", "pump-1"]
    Path("site/bad.csv").unlink()
    Path("out/agent.toml").write_text("# edited")
    assert run("fit", "site", "-o", "out").status == 0
    assert Path("out/agent.toml").read_text() == "# edited" and Path("out/agent.toml.new").exists()


def test_every_real_recording_fits_as_it_is(run, shared_data):
    assert run("fit", shared_data, "-o", "out", "--ignore", "anomaly,changepoint").status == 0
    assert len(load_bundle("out/skab-valve1-0.bundle").channels) == 8
    assert len(list(Path("out").glob("skab-*.bundle"))) == len(
        list(shared_data.rglob("skab/**/*.csv"))
    )
    office = load_bundle("out/occupancy-datatraining.bundle")
    assert office.channels[0] == "Temperature" and 19 < office.normal.mean[0] < 24
    assert (office.origin.rows, office.period_s) == (8143, 60)
    bundles = {path.stem: load_bundle(path) for path in Path("out").glob("*.bundle")}
    assert any("fridge" in name for name in bundles)
    assert not [name for name, one in bundles.items() if "work_cycle" in one.model.describe()]


def test_compare_tries_every_detector(run, write):
    results = events_in(run("compare", write(pump.readings((1200, 0))), "--json").out)
    assert [result["detector"] for result in results] == list(DETECTORS)
    auto = results[0]
    assert (auto["false_alarms"], auto["readings"]) == (0, 600)
    assert auto["step"]["caught"] == auto["step"]["tried"] == 15
    assert auto["step"]["delay"] < auto["drift"]["delay"]


def test_compare_counts_a_change_and_its_way_back_once(run, write):
    values = pump.readings((1100, 0), (400, 1), (500, 0))
    auto = events_in(run("compare", write(values), "--json").out)[0]
    assert (auto["false_alarms"], auto["incidents"]) == (1, 1)


def test_compare_says_which_detectors_a_short_recording_cannot_fit(run, write):
    table = run("compare", write(STEADY[:120])).out
    assert "0 in 60" in table and "cannot be fitted" in table


def test_a_time_column_with_no_name_is_described_by_its_pace(run):
    values = np.random.default_rng(0).normal(size=80)
    rows = (f"{1773478800 + 60 * at},nan,{value:.3f},0\n" for at, value in enumerate(values))
    Path("bare.csv").write_text("".join(rows))
    assert re.search(r"^time +every 60 s, UTC$", run("fit", "bare.csv", "-o", "b").out, re.M)

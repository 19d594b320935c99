"""What `fit`, `show` and the report say of each channel."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import calibrate
from calibrate import learned
from tests.support import pump
from tests.support.processes import events_in


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def variable_pump(count=4000):
    rng = np.random.default_rng(1)
    speed = np.repeat(rng.uniform(0.5, 1, count), rng.integers(20, 120, count))[:count]
    return np.column_stack([50 * speed + noise(count) / 50, 100 * speed + noise(count, 2) / 2])


def compressor(count=4000):
    return np.where(np.arange(count) % 60 < 20, 80 + noise(count), 0).round(1)


def unexplained_current(count=3000):
    """It jumps between loads that no other channel shows."""
    rng = np.random.default_rng(3)
    loads = np.repeat(rng.uniform(13, 45, count), rng.integers(5, 40, count))
    return loads[:count] + noise(count) / 4


def row_of(text, name):
    return re.split(r"  +", re.search(rf"^{name}  .*", text, re.M)[0])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (noise(3000), "steady"),
        (np.full(3000, 0.1), "constant"),
        (noise(3000).cumsum(), "wandering"),
        (noise(1200) + 9 * np.sin(np.arange(1200) * 2 * np.pi / 144), "daily"),
        (20 + (noise(3000) > 0), "steady"),
    ],
)
def test_fit_and_show_say_what_a_channel_is_like(values, words, run, write):
    fitted = run("fit", write(values * 1.0, channels=["a"], period_s=600), "-o", "b")
    assert row_of(fitted.out, "a")[-1] == words and "blind" not in fitted.err
    assert row_of(run("show", "b").out, "a") == row_of(fitted.out, "a")


def test_a_machine_has_its_run_and_pause_and_is_not_called_blind(run, write):
    fitted = run("fit", write(compressor(), channels=["power"], period_s=60), "-o", "b")
    assert re.search("runs 20 minutes, overdue .*; pauses 40 minutes, overdue", fitted.out)
    assert "blind" not in fitted.err and "{" not in run("show", "b").out


def test_a_driver_and_its_follower_are_named_and_neither_is_called_blind(run, write):
    fitted = run("fit", write(variable_pump(), channels=["speed", "flow"], period_s=60), "-o", "b")
    assert "follows speed" in row_of(fitted.out, "flow")[-1] and "blind" not in fitted.err
    assert "drives flow" in row_of(fitted.out, "speed")[-1]


def test_the_range_test_alarms_where_fit_says(run, write):
    walk = noise(3000).cumsum()
    out = run("fit", write(walk, channels=["a"], period_s=600), "-o", "b").out
    (low, high), (under, over) = (map(float, one.split(" to ")) for one in row_of(out, "a")[1:3])
    assert under < low < np.median(walk) < high < over
    write(np.full(20, over + 1) + noise(20) / 9, channels=["a"], period_s=600)
    assert "change: a rose" in run("backtest", "b", "pump.csv").out


def test_an_axis_is_warned_of_once(run, write):
    bands = ["x.0-200Hz_db", "x.200-400Hz_db"]
    path = write(unexplained_current(6000).reshape(2, -1).T, channels=bands, period_s=60)
    err = run("fit", path, "-o", "b").err
    assert err.count("nearly blind") == 1 and " and ".join(bands) in err


def test_a_nearly_blind_channel_is_warned_of_everywhere(run, write):
    Path("site").mkdir()
    path = write(unexplained_current(), "site/motor.csv", ["current"], period_s=60)
    warning = "nearly blind on 'current'"
    err = run("fit", path, "-o", "b", "--report", "fit.html").err
    assert warning in err and "still watched for leaving" in err and "--limit" in err
    assert "nearly blind" in run("show", "b").out
    run("backtest", "b", path, "--report", "backtest.html")
    for page in ("fit.html", "backtest.html"):
        assert Path(page).read_text(encoding="utf-8").count("nearly blind on") == 1
    run("fit", "site", "-o", "out")
    assert warning in Path("out/summary.md").read_text(encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calibrate.fit(path)
    assert [one.category for one in caught if warning in str(one.message)] == [UserWarning]


def test_show_and_the_report_give_one_noise(run, write):
    path = write(compressor(), channels=["power"], period_s=60)
    run("fit", path, "-o", "b", "--report", "page.html")
    shown, page = row_of(run("show", "b").out, "power"), Path("page.html").read_text("utf-8")
    assert "".join(f"<td>{cell}</td>" for cell in shown) in page and page.count(">noise<") == 1
    (stored,) = json.loads(run("show", "b", "--json").out)["model"]["noise"]
    assert float(shown[3]) == pytest.approx(stored, rel=0.01)


def test_the_report_draws_a_channel_beside_its_load_and_a_long_pause(run, write):
    values = np.column_stack([variable_pump(), compressor()])
    values = np.column_stack([values, values[:, 0] ** 2 / 50 + noise(4000, 3) / 4])
    values[3200:, 1] -= 6
    values[3600:, 2] = 0
    path = write(values, channels=["speed", "flow", "power", "head"], period_s=60)
    run("fit", path, "-o", "b", "--rows", ":3000", "--report", "page.html")
    captions = re.findall("<figcaption>(.*?)<", Path("page.html").read_text(encoding="utf-8"))
    moved = events_in(run("backtest", "b", path, "--json").out)[0]["channels"][0]
    assert f"{moved['name']}: off its load, before and after" in captions
    assert f"{moved['predictors'][0]}, for comparison" in captions
    assert "power: its pauses, before and after" in captions


def test_show_keeps_its_released_keys(run):
    Path("b").write_bytes(pump.bundle().to_bytes())
    released = "regimes pairs_watched noise wanders daily_cycle weekly_cycle smallest_step"
    model = json.loads(run("show", "b", "--json").out)["model"]
    assert {*released.split(), "smallest_step_readings"} <= set(model)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_narrow_range_far_from_zero_keeps_its_digits():
    bundle = calibrate.fit({"pressure": 101_325 + noise(1000)})
    low, high = map(float, learned.table_of(learned.channels_of(bundle))[1][1].split(" to "))
    assert 101_320 < low < 101_325 < high < 101_330

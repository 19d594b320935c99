"""The report, in a real browser."""

import re
from pathlib import Path

import numpy as np
import pytest

from firmware_sim import press
from tests.support import pump
from tests.support.browser import PHONE, browser
from tests.support.processes import events_in

__all__ = ["browser"]

NAME = "<script>document.title='run'</script><img src=x>"


@pytest.fixture
def page(browser):
    return browser.new_page(viewport=PHONE, offline=True)


def test_a_phone_shows_the_plots_and_alerts_offline_and_names_stay_text(page, run, write):
    values = pump.readings((900, 0), (400, 1), (400, 3))
    path = write(values, "<b>pump.csv", [NAME, "pressure", "temperature"])
    assert run("fit", path, "-o", "b", "--rows", ":800", "--report", "page.html").status == 0
    events = events_in(run("backtest", "b", path, "--json").out)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := Path("page.html").resolve().as_uri())

    assert requests == [address] and page.locator("script, img, b").count() == 0
    captions = page.locator("#signals figcaption").all_inner_texts()
    assert captions[-1].startswith("Score") and captions[:-1] == [NAME, "pressure", "temperature"]
    for curve in page.locator("#signals :is(.signal, .score)").all():
        assert curve.bounding_box()["width"] > 200 and curve.bounding_box()["height"] > 20
    assert page.locator("#signals path.fitted").count() == 4
    messages = [event["message"] for event in events if event["event"] == "change"]
    assert page.locator(".alert h3").all_inner_texts() == messages[:1] and len(messages) == 2
    assert messages[1] in page.locator(".alert").inner_text()
    assert page.locator("#signals path.normal").count() == 3
    assert page.locator("#signals path.incident").count() == 1
    assert "onset at row 900" in page.locator(".alert").first.inner_text()
    assert page.locator(".alert path.after").count() == 1
    assert page.locator("#shifts td").first.inner_text() == NAME
    assert page.locator("#channels td").first.inner_text() == NAME
    assert "edge-agent run --bundle b" in page.locator("#deploy").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_repair_is_the_end_of_its_alert_and_no_alert_itself(page, run, write):
    path = write(pump.readings((900, 0), (600, 1), (600, 0)), channels=[NAME, "b", "c"])
    run("fit", path, "-o", "b", "--rows", ":800", "--report", "page.html")
    page.goto(Path("page.html").resolve().as_uri())
    assert page.locator(".alert").count() == 1 and page.locator("script, img").count() == 0
    assert f"{NAME} is back to normal" in page.locator(".alert .outcome").inner_text()
    assert page.locator("#alerts td").first.is_hidden()
    page.locator("#alerts summary").click()
    assert set(page.locator("#alerts td:nth-child(3)").all_inner_texts()) == {"info"}


def test_a_backtest_marks_the_fitted_part_only_in_the_bundles_own_recording(run, write):
    run("fit", write(pump.readings((600, 0))), "-o", "b", "--rows", "100:400")
    write(pump.readings((600, 0), seed=2), "other.csv")
    for name, is_own in (("pump.csv", True), ("other.csv", False)):
        assert run("backtest", "b", name, "--report", "page.html").status == 0
        assert ("used for fitting" in Path("page.html").read_text(encoding="utf-8")) == is_own


STEADY = pump.readings((5000, 0))


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (STEADY, "Ready to deploy"),
        (STEADY[:300], "Record more before you deploy"),
        (pump.readings((3500, 0), (1500, 1)), "before you deploy</strong>.*--rows"),
        (np.where(np.arange(5000)[:, None] % 99, STEADY, -127), "before you deploy.*--missing"),
    ],
    ids=["ten days", "too short", "with a change", "with a sentinel"],
)
def test_the_verdict_says_whether_to_deploy_or_what_to_do(values, verdict, run, write):
    run("fit", write(values, period_s=180), "-o", "b", "--report", "page.html")
    text = Path("page.html").read_text(encoding="utf-8")
    assert re.search(verdict, text[text.index('id="verdict"') : text.index('id="signals"')])


def fridge(off=slice(0)):
    """Ten days by the minute, of 15 minutes' runs and 30 minutes' pauses."""
    rng = np.random.default_rng(0)
    is_on = np.repeat(np.arange(700) % 2, rng.integers(-2, 3, 700) + [30, 15] * 350)[:14400]
    is_on[off] = 0
    return 1 + is_on * rng.normal(80, 4, len(is_on)).round()


def report_of(run, path, *flags):
    assert run("fit", path, "-o", "b", "--report", "page.html", *flags).status == 0
    return Path("page.html").read_text(encoding="utf-8")


def test_an_outage_in_the_recording_is_an_obstacle_and_the_advised_rows_mend_it(run, write):
    path = write(fridge(slice(11000, 12440)), channels=["power"], period_s=60)
    text = report_of(run, path)
    assert "Fit again before you deploy" in text and "stays off for 24" in text
    text = report_of(run, path, "--rows", re.search(r"--rows (\d+:\d+)", text)[1])
    assert "Ready to deploy" in text and "A spike of one or two readings is ignored" in text
    assert re.search(r"While power is on, a loss of \d\d% was caught", text)


def test_one_nearly_blind_channel_is_no_obstacle(run, write):
    rng = np.random.default_rng(3)
    jumpy = np.repeat(rng.uniform(13, 45, 5000), rng.integers(5, 40, 5000))[:5000]
    values = np.c_[STEADY[:, 0], jumpy + rng.normal(0, 0.25, 5000)]
    text = report_of(run, write(values, channels=["a", "b"], period_s=600))
    assert "nearly blind on" in text and "Ready to deploy" in text


@pytest.mark.parametrize("flags", [(), ("--timezone", "UTC")])
def test_it_asks_for_a_time_zone_unless_one_was_given(flags, run, tmp_path):
    minutes = 10 * np.arange(3000)
    values = STEADY[:3000, 0] + 9 * np.sin(minutes * 2 * np.pi / 1440)
    times = np.datetime64("2026-01-05T00:00:00") + minutes.astype("m8[m]")
    rows = (f"{time},{value:.3f}" for time, value in zip(times, values, strict=True))
    (tmp_path / "local.csv").write_text("\n".join(["time,a", *rows]))
    assert ("give --timezone" in report_of(run, tmp_path / "local.csv", *flags)) == (not flags)


def test_a_changed_work_cycle_is_drawn_beside_the_usual_one(page, run, write):
    values = press.draw(np.random.default_rng(0), (np.arange(2000) >= 1600) * 1.0)
    path = write(values, channels=[NAME, "position", "oil"])
    done = run("fit", path, "-o", "b", "--rows", ":1500", "--report", "page.html")
    assert re.search(r"work cycle +(39|40) s, from", done.out)
    page.goto(Path("page.html").resolve().as_uri())
    assert page.locator(".alert figcaption").inner_text().startswith(NAME)
    usual, latest = (page.locator(f".alert path.{one}") for one in ("signal", "after"))
    assert usual.bounding_box()["width"] == latest.bounding_box()["width"] > 200
    assert usual.get_attribute("d") != latest.get_attribute("d")
    assert page.locator("script, img").count() == 0

"""The report, in a real browser."""

import re
from pathlib import Path

import numpy as np
import pytest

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

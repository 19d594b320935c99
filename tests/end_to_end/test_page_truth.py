"""What a phone sees of a real gateway when it is answered, and when its parts fail."""

import json
import shutil
import time
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.gateway.storage import journal
from edge_agent.gateway.storage.reader import StateReader
from tests.support.browser import browser, screenshot, see
from tests.support.processes import Process, module, wait_until

__all__ = ["browser"]

STREAMS = """
[streams.greenhouse]
subscribe = "greenhouse"
bundle = "greenhouse.bundle"
title = "Greenhouse"
units = { air = "°C", humidity = "%" }
limits = ["air>35 for 10m"]
[streams.freezer]
serial = "PORT"
title = "Cellar freezer"
units = { air = "°C" }
limits = ["air>-15"]
[streams.rooms]
subscribe = "rooms/+"
"""
STEP_S = 300


def greenhouse(times, seed):
    day = np.sin(2 * np.pi * times / 86400)[:, None]
    noise = np.random.default_rng(seed).normal(0, (0.3, 1), (len(times), 2))
    return ((21, 60) + day * (5, 0) + noise).round(2)


@cache
def greenhouse_bundle():
    times = time.time() - 86400 - STEP_S * np.arange(8 * 288)[::-1]
    return fit_bundle(greenhouse(times, 0), ["air", "humidity"], times, time_column="time")


def messages(times, **channels):
    rows = zip(times.tolist(), *(one.tolist() for one in channels.values()), strict=True)
    return [json.dumps(dict(zip(["time", *channels], row, strict=True))).encode() for row in rows]


def send_one(client, humidity):
    now = np.array([time.time()])
    air = greenhouse(now, 3)[:, 0]
    client.publish("greenhouse", *messages(now, air=air, humidity=np.array([humidity])))


@pytest.fixture
def site(browser, broker, port, webhook, write_config, start_agent, tmp_path):
    """A greenhouse with a daily cycle, a freezer on a serial port, and an open page."""
    (tmp_path / "greenhouse.bundle").write_bytes(greenhouse_bundle().to_bytes())
    (tmp_path / "password").write_text("secret\n")
    receiver = ["[[notify]]", f'webhook = "{webhook.url}"', 'group_wait = "0s"', 'name = "phone"']
    top = ['state = "state"', 'save_every = "30s"', STREAMS.replace("PORT", port.path), *receiver]
    config, client = write_config(*top, url=broker.url), broker.client()
    (state := tmp_path / "state").mkdir()
    flags = ["--allow-answers", "--password-file", tmp_path / "password", "--listen", "0"]

    def send(humidity_step=0, freezer_rise=0):
        times = int(time.time()) - STEP_S * np.arange(288)[::-1]
        air, humidity = greenhouse(times, 1).T
        humidity[-30:] += humidity_step
        client.publish("greenhouse", *messages(times, air=air, humidity=humidity))
        cold = np.random.default_rng(2).normal(-19, 0.2, 40)
        cold[-12:] += np.linspace(0, freezer_rise, 12)
        port.write(b"\n".join([*messages(times[-40:], air=cold.round(1)), b""]))
        see(page, "288 readings")
        see(page, "40 readings")

    with Process(module("edge_agent", "web", "--config", config, *flags)) as web:
        agent = start_agent("--config", config)
        client.wait_for_status("online")
        web.wait_for_log("the page is at")
        login, errors = {"username": "me", "password": "secret"}, []
        phone = {"viewport": {"width": 390, "height": 780}, "device_scale_factor": 2}
        page = browser.new_page(http_credentials=login, **phone)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(web.log[0].split()[-1])
        yield SimpleNamespace(
            page=page, send=send, agent=agent, client=client, config=config, state=state
        )
        page.close()
        assert not errors and not web.logged("error")


def assert_top_says(page, *texts):
    """It is first on the page, and still on the screen at the page's end."""
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    top = page.locator("main > :first-child")
    assert top.bounding_box()["y"] == 0 and all(one in top.inner_text() for one in texts)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.evaluate("scrollTo(0, 0)")


def green_cards(page):
    """By the colour that they are really drawn in."""
    cards = "all => all.map(one => [one.querySelector('h3').innerText, getComputedStyle(one)])"
    script = f"{cards}.filter(([, s]) => s.borderLeftColor == 'rgb(35, 122, 56)').map(([t]) => t)"
    return page.locator(".stream").evaluate_all(script)


def test_an_incident_is_answered_with_the_password_and_closes(site):
    page = site.page
    site.send(humidity_step=7, freezer_rise=12.8)
    see(page, "2 of 2 streams need attention")
    assert page.locator(".stream h3").all_inner_texts() == ["Cellar freezer", "Greenhouse"]
    screenshot(page, "list")
    page.get_by_text("Cellar freezer").click()
    assert "its upper limit is -15 °C" in page.inner_text("#open h3")
    screenshot(page, "limit", full_page=True)
    page.go_back()
    page.get_by_text("Greenhouse").click()
    screenshot(page, "open")

    button = page.get_by_role("button", name="False alarm")
    button.focus()
    page.add_style_tag(content="#history table { min-width: 800px }")
    page.evaluate("document.querySelector('#history .scrolls').scrollLeft = 50; scrollTo(0, 300)")
    send_one(site.client, humidity=67)
    see(page, "289 readings")
    kept = "[document.activeElement.innerText, scrollY, document.querySelector('#history .scrolls')"
    assert page.evaluate(f"{kept}.scrollLeft]") == ["False alarm", 300, 50]

    page.locator("h1").select_text()
    see(page, "Paused while text is selected")
    page.evaluate("document.getElementById('as-of').append(' old')")
    page.evaluate("async () => { await fetchAndShow() }")
    assert page.inner_text("#as-of").endswith(" old")
    page.evaluate("getSelection().removeAllRanges()")
    page.locator("#refresh:empty").wait_for(state="attached")

    button.click()
    page.locator("#past .alert").wait_for()
    assert page.locator("#open .alert").count() == 0
    assert " hours. Answered “False alarm”" in page.inner_text("#past .outcome")
    page.locator("#past").evaluate("one => one.scrollIntoView()")
    screenshot(page, "answered")
    page.get_by_text("Show the signals around it").click()
    page.wait_for_url("**incident=*")
    assert "Around: humidity rose" in page.inner_text("#signals h3")
    assert page.locator("#signals figcaption").first.inner_text() == "humidity (%)"
    screenshot(page, "around")
    page.get_by_role("link", name="day").click()
    page.wait_for_url("**span=day*")
    screenshot(page, "signals")


def test_the_top_tells_of_a_missing_port_a_dead_receiver_and_a_broker_that_is_down(
    site, port, broker, webhook
):
    page = site.page
    assert_top_says(page, "No reading has come in yet")
    assert green_cards(page) == [] and "All is quiet" not in page.inner_text("main")
    screenshot(page, "nothing-yet")
    site.send()
    assert_top_says(page, "Readings come in", "Alerts can go out to phone and the broker")
    assert green_cards(page) == ["Greenhouse"]
    screenshot(page, "quiet")

    port.unplug()
    see(page, "was unplugged")
    assert_top_says(page, "Some readings do not come in: 1 input fails")
    assert "All is quiet" not in page.inner_text("main")
    screenshot(page, "port-missing")
    port.plug()
    see(page, "All is quiet")

    broker.stop()
    see(page, "Some readings do not come in: the broker cannot be reached")
    assert_top_says(page, "Alerts cannot go out to the broker, only to phone")
    assert green_cards(page) == [] and "All is quiet" not in page.inner_text("main")
    screenshot(page, "broker-down")

    webhook.reply = 503
    port.write(b"\n".join([*messages(time.time() + np.arange(3), air=np.full(3, -6.2)), b""]))
    see(page, "Cannot notify phone")
    page.get_by_text("Cellar freezer").click()
    assert_top_says(page, "Alerts cannot go out to phone and the broker.")
    screenshot(page, "receiver-failing")


def test_a_killed_agent_shows_as_dead_and_loses_nothing_that_it_had_written(site, start_agent):
    page = site.page
    site.client.publish("rooms/attic", *[b'{"temperature": 18.5}'] * 3)
    site.send()
    see(page, "3 readings")
    send_one(site.client, humidity=61)

    def is_written():
        batches = journal.last_batches(site.state, "greenhouse")
        has_last = any(one.first_index + len(one.times) == 289 for _, one, _ in batches)
        saved = StateReader(site.state)._saved("stopped", None).streams
        return has_last and sorted(one["readings"] for one in saved) == [3, 40, 289]

    wait_until(is_written)
    site.agent.kill()
    see(page, "The agent was killed or lost power")
    assert_top_says(page, "The agent is not running")
    assert green_cards(page) == [] and page.locator(".stream path.signal").count() == 3
    assert all(one in page.inner_text("main") for one in ("289 readings", "humidity 61 %"))
    screenshot(page, "agent-killed")
    page.get_by_text("attic").click()
    see(page, "3 readings")
    page.go_back()
    page.get_by_text("Greenhouse").click()
    page.evaluate("scrollTo(0, 400)")
    screenshot(page, "agent-killed-scrolled")

    again = start_agent("--config", site.config)
    see(page, "to its restart at")
    see(page, "289 readings")
    resumed = StateReader(site.state).overview().streams
    assert sorted(one["readings"] for one in resumed) == [3, 40, 289]
    page.evaluate("scrollTo(0, 0)")
    screenshot(page, "restarted")

    again.kill()
    shutil.rmtree(site.state)
    see(page, "This page is out of date. The agent has nothing of this stream now.")
    assert page.inner_text("h1") == "Greenhouse"

"""A simulated bearing that wears out, and a real agent with no bundle."""

import re

from tests.support.browser import PHONE, browser, screenshot, see
from tests.support.processes import Process, complete, module, wait_until
from tests.support.schemas import check_event

__all__ = ["browser"]

STREAM = "[streams.motor]", "learn_readings = 100"
ALERT = r"vibration on x rose by .*[\d.]+ dB(, most)? at 3.2 to 4.8 kHz"


def bearing(command, length, *more):
    return module("firmware_sim", command, "bearing", "--length", length, "--rate", 0, *more)


def alerts(events):
    return [one for one in events if one["severity"] != "info"]


def test_a_wearing_bearing_is_told_through_mosquitto_and_drawn(
    broker, webhook, browser, write_config, start_agent, tmp_path
):
    config = write_config(
        'state = "state"',
        *STREAM,
        'subscribe = "plant/motor"',
        "waveform = { counts_per_g = 1000 }",
        'limits = ["x.velocity_rms_mm_s > 4.5"]',
        *("[[notify]]", f'webhook = "{webhook.url}"', 'group_wait = "0.1s"'),
        url=broker.url,
    )
    client, agent = broker.client(), start_agent("--config", config)
    client.wait_for_status("online")
    flags = "--change-at", 150, "--broker", broker.url, "--topic", "plant/motor"
    assert complete(bearing("mqtt", 270, *flags)).returncode == 0
    client.wait_for_state("motor", readings=270)
    first = wait_until(lambda: alerts(client.events))[0]
    check_event(first)
    assert 150 < first["index"] < 190 and re.match(ALERT, first["message"])
    notification = webhook.wait_for(1)[0]
    assert notification["title"] == "motor: vibration on x has changed"
    assert re.search(ALERT, notification["message"])

    flags = "--state", tmp_path / "state", "--listen", "127.0.0.1:0"
    with Process(module("edge_agent", "web", *flags)) as web:
        web.wait_for_log("the page is at")
        page = browser.new_page(viewport=PHONE)
        page.goto(web.log[0].split()[-1])
        page.locator(".stream").click()
        see(page, "Spectrum of y at the latest reading")
        screenshot(page, "vibration", full_page=True)
        assert page.locator("#open h3").first.inner_text().startswith("vibration on x")
        assert page.locator("#spectra path.normal").count() == 16
        assert all(
            one in page.inner_text("#signals") for one in ("temperature", "y.velocity_rms_mm_s")
        )
        assert "after" in page.locator("#spectra path.bar").nth(2).get_attribute("class")
    agent.stop()
    # The samples would take 2.8 MB in 16 bits.
    assert sum(one.stat().st_size for one in (tmp_path / "state").rglob("*")) < 1e6


def test_lines_of_samples_on_a_serial_port_are_learned_and_outlast_a_restart(
    write_config, start_agent, tmp_path
):
    waveform = 'waveform = { channels = ["x", "y"], rate_hz = 25600, window = 256 }'
    config = write_config('state = "state"', *STREAM, f'serial = "{tmp_path}/tty"', waveform)
    for length, more in (12, ["--no-change"]), (10, ["--change-at", 4, "--seed", 1]):
        flags = "--format", "plain", "--link", tmp_path / "tty", *more
        with Process(bearing("serial", length, *flags)) as firmware:
            firmware.wait_for(lambda: firmware.output, "its port")
            agent = start_agent("--config", config)
            assert firmware.wait() == 0
            if "--no-change" in more:
                agent.wait_for_log("learned from its first 100 readings")
                assert (agent.stop(), alerts(agent.events)) == (0, [])
    agent.wait_for(lambda: alerts(agent.events), "an alert")
    first = alerts(agent.events)[0]
    assert first["index"] > 155 and first["message"].startswith("vibration on x ")

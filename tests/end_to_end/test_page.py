"""The gateway's page, in a real browser beside a running agent."""

import time

from edge_agent.fitting import fit_bundle
from tests.support import pump
from tests.support.browser import PHONE, browser, refresh, see
from tests.support.processes import Process, module, wait_until

__all__ = ["browser"]

CHANNEL = "<script>document.title='run'</script><img src=x>"
DEVICE = "z<b onclick=x>&'\""


def test_a_phone_sees_an_incident_open_and_close(browser, broker, tmp_path, start_agent):
    bundle = fit_bundle(pump.readings((3000, 0), seed=9), [CHANNEL, "pressure", "temperature"])
    (tmp_path / "b").write_bytes(bundle.to_bytes())
    client, state = broker.client(), ("--state", tmp_path / "state")
    agent = start_agent(
        "--subscribe", "site/+", "--bundle", tmp_path / "b", "--broker", broker.url, *state
    )
    client.wait_for_status("online")

    def send(device, count, steps, seed):
        client.publish(f"site/{device}", *pump.lines(pump.readings((count, steps), seed=seed)))

    for device in ("a", DEVICE):
        send(device, 200, 0, seed=1)
    with Process(module("edge_agent", "web", *state, "--listen", "127.0.0.1:0")) as web:
        web.wait_for_log("the page is at")
        address = web.log[0].split()[-1]
        page, requests, errors = browser.new_page(viewport=PHONE), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        see(page, "All is quiet on 2 streams")
        assert page.locator(".stream h3").all_inner_texts() == ["a", DEVICE]

        send(DEVICE, 200, 1, seed=2)
        see(page, "1 of 2 streams needs attention")
        assert page.locator(".stream h3").all_inner_texts() == [DEVICE, "a"]
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        page.locator(".stream").first.click()
        assert agent.wait_for_events(1)[0]["message"] in page.locator("#open").inner_text()
        assert page.locator("#signals figcaption").first.inner_text().startswith(CHANNEL)
        drawn = [
            page.locator(f"#signals path.{one}").count() for one in ("signal", "normal", "incident")
        ]
        assert drawn == [3, 3, 1]

        send(DEVICE, 300, 0, seed=3)
        see(page, "All-clear at")
        assert "is back to normal" in page.locator("#past .outcome").inner_text()
        assert page.locator("#open .alert").count() == 0
        assert page.locator("#history td:nth-child(2)").last.inner_text() == "change"
        page.get_by_text("Show the signals around it").click()
        page.wait_for_url("**incident=*")
        assert page.locator("#signals path.incident").count() == 1
        assert page.locator("main :is(script, img, b)").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        # A phone that returns hours later, out of the gateway's reach, gets no reply at first.
        held = []
        wait_until(lambda: page.evaluate("clearTimeout(timer), !isFetching"))
        page.route("**", lambda route: held.append(route))
        page.clock.set_system_time(time.time() + 7200)
        refresh(page)
        wait_until(lambda: page.wait_for_timeout(50) or held)
        assert "out of date" in page.inner_text("#top") and page.inner_text("#health") == ""
        page.unroute("**")
        page.reload()

        agent.stop()
        see(page, "The agent has been stopped")
        assert web.stop() == 0 and not web.logged("error")
        see(page, "The gateway does not answer")
        assert page.locator("#health").inner_text() == ""
    assert not errors and all(one.startswith(address) for one in requests)

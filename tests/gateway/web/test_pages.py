"""What the pages say and draw, for streams that are driven as the agent drives them."""

import json
import re
import time
from contextlib import closing
from datetime import datetime
from html import unescape

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.agent import _as_past
from edge_agent.gateway.runtime.summary import fresh_readings, summary_of
from edge_agent.gateway.storage.reader import Overview, StateReader, now_of
from edge_agent.gateway.storage.store import DiskStore
from edge_agent.gateway.web import expected, health, list_page, stream_page, wording
from edge_agent.gateway.web.timeline import IncidentTimeline
from edge_agent.monitor.band import normal_bands
from edge_agent.parsing.stream.intake import Block
from firmware_sim import press
from tests.support import pump
from tests.support.gateway_streams import new_stream, work_off


class Site(StateReader):
    """One stream, with a reading a minute, and the state folder that the page reads."""

    def __init__(self, folder, stream):
        super().__init__(folder)
        self.stream, self.time_s, self.past_events = stream, float(pump.START_S), []
        stream.recorder._is_wanted = True

    def send(self, values, period_s=60):
        times = self.time_s + period_s * np.arange(1, len(values) + 1)
        self.time_s = times[-1]
        self.stream.backlog.add(Block(np.array(values, float).reshape(len(times), -1), times))
        self.keep(self.stream.let_out(work_off(self.stream)))

    def wait(self, seconds):
        self.stream.recorder.state.clock_offset_s += seconds
        self.stream.alerts.add(self.stream.watches.tick(self.time_s + seconds, seconds))
        self.keep(self.stream.let_out(self.stream.alerts.take_new()))

    def keep(self, events):
        self.past_events += events
        with closing(DiskStore(self.folder)) as store:
            closings = [one.as_row("pump") for one in self.stream.closings]
            for row in (*map(_as_past, events), *closings):
                store.add_past_event(row)
            store.commit()
        self.stream.closings.clear()

    def overview(self, stream=None):
        summary = json.loads(json.dumps(summary_of(self.stream)))
        return Overview("running", [summary], 0, fresh=fresh_readings(self.stream))

    def bundle_bytes(self, stream):
        return self.stream.bundle.to_bytes()

    def page(self, **view):
        return stream_page.render(self, self.overview(), stream_page.View(**view))


@pytest.fixture
def site(tmp_path):
    return lambda **settings: Site(tmp_path, new_stream(**settings))


def fitted(site, values, **settings):
    made = site(bundle=False, **settings)
    times = pump.START_S - 60.0 * np.arange(len(values))[::-1]
    made.stream.reader.restart(("power",), None)
    made.stream.start_watching(fit_bundle(values[:, None], ["power"], times))
    return made


def texts(html, name):
    found = re.findall(f"<{name}[^>]*>(.*?)</{name.split()[0]}>", html)
    return [unescape(re.sub("<.*?>", "", one)) for one in found]


def paths(html, style):
    return re.findall(f'<path d="([^"]+)" class="{style}"', html)


def fridge(cycles):
    rng = np.random.default_rng(0)
    phases = [np.r_[np.full(rng.integers(14, 17), 80), np.zeros(30)] for _ in range(cycles)]
    power = np.concatenate(phases)
    return power + rng.normal(0, 1, len(power)) * (power > 0)


def test_an_open_incident_has_its_present_value_start_and_length_and_the_newest_leads(site):
    limits = ("flow>35", "temperature>65")
    site = site(bundle=False, limits=limits, title="<i>Well</i>", units=(("flow", "l/s"),))
    site.stream.reader.restart(pump.CHANNELS, None)
    site.send([[36.0, 2, 60]] * 10)
    site.send([[41.5, 2, 60]] * 100 + [[41.5, 2, 70]] * 71)
    for html, headline in ((list_page.render(site), 'p class="headline"'), (site.page(), "h3")):
        assert texts(html, headline) == [
            "temperature is 70; its upper limit is 65",
            "flow is 41.5 l/s; its upper limit is 35 l/s",
        ]
        assert re.findall(r"For (.*?), since 2\d Feb 2026", html) == ["70 minutes", "3 hours"]
        assert "&lt;i&gt;Well" in html and "<i>" not in html
    signals = site.page().partition('id="signals"')[2]
    assert len(paths(signals, "limit")) == 2 and "normal" not in texts(signals, "p")[0]
    assert "flow: 41.5 l/s upper limit 35 l/s" in texts(signals, "figcaption")


def test_a_graver_incident_leads_a_newer_one_and_a_change_has_its_present_level(site):
    site = site(limits=("temperature>50",))
    site.send(pump.readings((100, 0), (30, 0.6), (60, 0.9)))
    limit, change = texts(list_page.render(site), 'p class="headline"')
    assert "upper limit" in limit
    assert float(re.match(r"flow is about (.*); normal is 3[12]", change)[1]) == pytest.approx(
        36.5, 0.02
    )


@pytest.mark.parametrize("keeps_sending", [True, False])
def test_a_pause_has_its_present_length_with_a_unit(site, keeps_sending):
    site = fitted(site, fridge(200), silent_after_s=86400)
    site.send(fridge(5))
    site.send(np.zeros(295)) if keeps_sending else (site.send(np.zeros(25)), site.wait(270 * 60))
    assert "5.4 hours" not in site.past_events[0]["message"]
    (headline,) = (one for one in texts(site.page(), "h3") if "pause" in one)
    assert re.fullmatch(r"the pause of power is 5.[34] hours long; normal is 3\d minutes", headline)


def test_a_changed_work_cycle_has_its_moment_and_is_drawn_beside_the_usual_one(site):
    values = press.draw(np.random.default_rng(0), (np.arange(2000) >= 1600) * 1.0)[:, :1]
    site = site(bundle=False)
    site.stream.reader.restart(("bar",), None)
    times = pump.START_S + np.arange(-1500, 0)
    site.stream.start_watching(fit_bundle(values[:1500], ["bar"], times))
    site.send(values[1500:], period_s=1)
    html = site.page()
    headline = r"bar is 13\d at second \d+ of the cycle; normal is 1[45]\d"
    assert re.fullmatch(headline, texts(html, "h3")[0])
    assert "usual cycle" in html and len(paths(html, "after")) == 1


def test_past_incidents_add_up_and_say_where_the_list_is_cut(site):
    site = site(bundle=False, limits=("level>5",))
    site.stream.reader.restart(("level",), None)
    for _ in range(33):
        site.send([9] * 7 + [1] * 5)
        site.send([1], period_s=5 * 3600)
    html = site.page()
    outcomes = texts(html, 'p class="outcome"')
    assert "The latest 30 of 33." in html and len(outcomes) == 30
    times = re.match(r"From (.*) \S+ to (.*) \S+: 7 minutes\. Then level", outcomes[0]).groups()
    start, end = (datetime.strptime(one, "%d %b %Y, %H:%M:%S") for one in times)
    assert (end - start).seconds == 7 * 60


def test_an_answered_incident_ends_at_its_answer_and_its_view_puts_its_channel_first(site):
    site, values = site(silent_after_s=3600), pump.readings((500, 0))
    values[200:, 2] += 2
    site.send(values)
    site.wait(120)
    assert site.stream.execute(Command("accept"))
    site.keep([])
    timeline = IncidentTimeline(site, site.overview().streams[0])
    (record,) = timeline.records.values()
    assert timeline.extent_s(record)[1] == pytest.approx(site.time_s + 120, abs=60)
    html = site.page(incident=record.id)
    assert "5 hours. Answered “This is normal”." in texts(html, 'p class="outcome"')[0]
    signals = html.partition('id="signals"')[2]
    assert "Around: temperature rose" in texts(signals, "h3")[0]
    assert texts(signals, "figcaption")[:3] == ["temperature", "flow", "pressure"]
    (shade,) = paths(signals, "incident")
    assert float(re.search(r"H([\d.]+)", shade)[1]) > 990
    assert list(site.events()) == site.past_events


def test_learning_has_its_time_left_and_differs_from_relearning(site):
    young, old = site(bundle=False), site()
    young.stream.reader.restart(pump.CHANNELS, None)
    young.send(pump.readings((20, 0)), period_s=30)
    html = list_page.render(young)
    assert "learning what is normal: 4%, about 4 hours left" in html
    assert "Nothing is watched yet" in html and "All is quiet" not in html
    old.send(pump.readings((200, 0), (20, 1)))
    assert re.search(r"relearning after a change: \d+%, about .* left", list_page.render(old))


def test_a_young_streams_steady_fall_is_drawn_as_one(site):
    site = site(bundle=False)
    site.stream.reader.restart(("level",), None)
    site.send(np.linspace(30, 20, 200), period_s=1)
    for html in (list_page.render(site), site.page(), site.page(span="month")):
        heights = [int(y) for y in re.findall(r"[ V](\d+)", paths(html, "signal")[0])]
        assert len(heights) > 300 and heights == sorted(heights)


def test_the_band_follows_the_hour_and_holds_the_healthy_readings(site):
    def day(times):
        noise = np.random.default_rng(len(times)).normal(0, 0.3, len(times))
        return 20 + 5 * np.sin(2 * np.pi * times / 86400) + noise

    site = fitted(site, day(pump.START_S - 60.0 * np.arange(8 * 1440)[::-1]))
    times, bundle = pump.START_S + 60.0 * np.arange(1, 1000), site.stream.bundle
    lows, highs = expected.band_at(bundle, "power", times)
    assert ((lows <= day(times)) & (day(times) <= highs)).mean() > 0.99
    assert (highs - lows).max() < np.ptp(normal_bands(bundle)[0]) / 3
    site.send(day(times))
    assert paths(site.page(), "normal")[0].count("L") > 100
    assert expected.band_at(pump.bundle(), "flow", times) is None


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"agent": "not answering"}, "The agent does not answer"),
        ({"input_faults": {"pump": "no port"}}, "No readings come in: 1 input fails."),
        ({"receivers": [{"name": "ntfy", "fault": "429", "waiting": 1}]}, "cannot go out to ntfy."),
        ({"broker": "away"}, "Alerts cannot go out to the broker."),
        (
            {"broker": "connected", "receivers": [{"name": "mqtt", "fault": "no", "waiting": 1}]},
            "cannot go out to the notification topic, only to the broker.",
        ),
    ],
)
def test_all_is_not_quiet_while_readings_or_alerts_are_held_up(site, facts, words):
    site = site()
    site.send(pump.readings((20, 0)))
    overview = site.overview()
    assert wording.of_streams(overview) == "All is quiet on 1 stream."
    assert health.verdicts(overview)[1].text == "Alerts reach nobody: no receiver is set."
    vars(overview).update(facts)
    assert words in " ".join(one.text for one in health.verdicts(overview))
    assert "quiet" not in wording.of_streams(overview)


def test_a_reading_that_waits_to_be_tested_does_not_lie_in_the_future(site):
    site = site()
    site.send(pump.readings((20, 0)))
    site.stream.backlog.add(Block(pump.readings((1, 0)), np.array([site.time_s + 86400])))
    assert now_of(summary_of(site.stream)) == pytest.approx(site.time_s + 86400, abs=600)


def test_a_summary_that_an_earlier_release_saved_is_still_shown(site):
    site = site()
    site.send(pump.readings((200, 0), (20, 1)))
    overview = site.overview()
    overview.agent, (summary,) = "stopped", overview.streams
    for key in ("gateway", "section", "title", "limits", "learning", "timed_alerts"):
        del summary[key]
    for channel in summary["channels"]:
        del channel["unit"]
    summary["clock_offset_s"] = site.time_s - time.time()
    html = stream_page.render(site, overview, stream_page.View(form_token="token"))
    assert texts(html, "h3")[0].startswith("flow was about 3") and "<button" not in html

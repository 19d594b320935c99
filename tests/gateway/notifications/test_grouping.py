"""Which events go out together, when, and in which words."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.clock import timestamp
from edge_agent.gateway.config.notify import ReceiverSettings
from edge_agent.gateway.notifications import delivery
from edge_agent.gateway.notifications.grouping import next_groups
from edge_agent.gateway.notifications.notice import Notice
from edge_agent.gateway.notifications.notification import notification_of
from edge_agent.gateway.notifications.queue import Queue
from edge_agent.gateway.storage.store import Store

LEVEL = [{"name": "air", "kind": "level", "before": -19.04, "after": -6.237}]
LIMIT = [{"name": "air", "kind": "limit", "before": -15, "after": -14.996}]


def notice(stream="freezer", name="change", channels=LEVEL, severity="warning", title=None):
    key = f"{stream}-{name}-{severity}"
    event = {"id": key, "incident_id": key, "event": name, "severity": severity}
    event |= {"gateway": "gw", "stream": stream, "channels": channels, "message": "air rose"}
    event |= {"onset_time": "2026-07-03T12:05:00Z", "time": "2026-07-03T12:06:00Z"}
    return Notice(event, title or stream, "zigbee2mqtt", {"air": "°C"}, {"air": [-20.51, -17.5]}, 0)


def changed(notice, **fields):
    return notice._replace(event=notice.event | fields)


@pytest.fixture
def deliver(monkeypatch):
    """For (second, notice) pairs, gives (second, notification) pairs. The group wait is 30 s."""

    def run(notices, down_until=0):
        sent, second, left = [], 0, sorted(notices, key=lambda one: one[0])
        monkeypatch.setattr(delivery, "time", SimpleNamespace(monotonic=lambda: second))

        def send(notification, finish):
            sent.extend([(second, notification)] * (second >= down_until))
            finish(None if second >= down_until else delivery.NotDelivered("down"))

        own = delivery.Delivery(ReceiverSettings("a", "ntfy"), Queue("a", Store()), send)
        while left or own.queue:
            while left and left[0][0] <= second:
                own.add(changed(left.pop(0)[1], id=str(len(left))), limit=9999)
            own.group(at_once=False)
            own.send()
            second += 1
        return sent

    return run


@pytest.mark.parametrize(
    ("events", "sent"),
    [
        ([(0, False), (20, False)], [30]),
        ([(0, True), (1, True), (9, True)], [0, 39]),
        ([(0, False), (5, True)], [5]),
        ([(0, True), (100, True)], [0, 100]),
        ([(at, False) for at in range(0, 600, 3)], [30, 627]),
        ([(at, False) for at in range(0, 1000, 20)], [30, 940, 1010]),
        ([(at, True) for at in range(0, 200, 20)], [0, 140, 210]),
    ],
)
def test_a_burst_is_sent_at_its_beginning_and_at_its_end(events, sent, deliver):
    notices = [(at, notice(severity=("warning", "critical")[is_so])) for at, is_so in events]
    assert [second for second, _ in deliver(notices)] == sent


@pytest.mark.parametrize(("count", "period_s"), [(32, 600), (200, 600), (200, 3600)])
def test_slow_devices_that_fail_together_are_told_twice_and_delay_no_other_alert(
    count, period_s, deliver
):
    """Each is found silent ten periods after its own last reading, and returns at its own time."""
    phases = np.random.default_rng(0).integers(0, period_s, count).tolist()
    times = {"onset_time": timestamp(0.0), "time": timestamp(10.0 * period_s)}
    silences = [(at, changed(notice(f"r{at}", "silent", []), **times)) for at in phases]
    returns = [
        (2 * period_s + at, changed(one, event="recovered", duration_s=12 * period_s))
        for at, one in silences
    ]
    sent = deliver(silences + returns)
    kinds = [{event["event"] for event in one["events"]} for _, one in sent]
    assert kinds == [{"silent"}] * 2 + [{"recovered"}] * 2 and sent[0][0] == min(phases) + 30
    assert deliver([*silences, (300, notice())])[1][0] == 330


def test_what_came_and_went_during_an_outage_is_no_flood_and_what_is_open_comes_last(deliver):
    alerts = [changed(notice(), incident_id=str(at)) for at in range(51)]
    ends = [changed(one, event="recovered", severity="info") for one in alerts[:-1]]
    notices = [(100 * at, one) for at, one in enumerate(alerts)]
    notices += [(100 * at + 50, one) for at, one in enumerate(ends)]
    sent = [one for _, one in deliver(notices, down_until=6000)]
    assert [len(one["events"]) for one in sent] == [1, 49, 50, 1]
    assert {one["incident_id"] for one in sent[-1]["answers"]} == {"50"}


@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from(["silent", "recovered"]))))
def test_groups_lose_nothing_and_keep_each_streams_last_word(events):
    groups = next_groups([notice(stream, name, []) for stream, name in events])
    assert all(len({one.is_all_clear for one in group}) == 1 for group in groups)
    sent = [(one.stream, one.event["event"]) for group in groups for one in group]
    assert sorted(sent) == sorted(events) and dict(sent) == dict(events)


def test_a_streams_latest_alert_leads_its_notification():
    worse = changed(notice(channels=[LEVEL[0] | {"after": 3.0}]), message="air rose further")
    made = notification_of([*[notice()] * 7, worse])
    assert made["title"] == "freezer: air is 3 °C" and "further" in made["message"]


def test_one_alert_gives_the_title_the_unit_what_is_normal_and_since_when(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        made = notification_of([notice(title="Cellar freezer")])
    time.tzset()
    assert made["title"] == "Cellar freezer: air is -6.24 °C"
    assert made["message"].splitlines() == [
        "air rose",
        "air is normally -20.5 to -17.5 °C",
        "Since Fri 3 Jul 14:05 CEST, on gateway gw",
    ]
    assert [one["command"] for one in made["answers"]] == ["accept", "false-alarm", "mute 1d"]


def test_a_limit_leads_its_streams_change_and_can_only_be_muted():
    limit = notice(channels=LIMIT, severity="critical")
    both = notification_of([notice(), limit])
    assert (both["severity"], both["title"]) == ("critical", "freezer: air is -14.996 °C")
    assert {one["incident_id"] for one in both["answers"]} == {notice().event["id"]}
    assert [one["command"] for one in notification_of([limit])["answers"]] == ["mute 1d"]


@pytest.mark.parametrize(
    ("name", "channels", "news"),
    [
        ("silent", [], "fell silent"),
        ("recovered", [], "are reporting again"),
        ("change", LEVEL, "need attention"),
        ("recovered", LEVEL, "are back to normal"),
    ],
)
def test_many_streams_are_counted_and_get_no_buttons(name, channels, news):
    made = notification_of([notice(f"room{at}", name, channels) for at in range(32)])
    assert made["title"] == f"32 sensors under zigbee2mqtt {news}" and not made["answers"]
    assert made["message"].startswith("room") and " more\n" in made["message"]


def test_an_all_clear_replaces_its_alert_only_when_no_other_is_open():
    alert, over = notification_of([notice()]), notice(name="recovered", severity="info")
    assert notification_of([over])["tag"] == alert["tag"]
    partly = notification_of([over._replace(open_alerts=1)])
    assert (
        partly["title"] == "freezer: 1 alert still open, one over" and partly["tag"] != alert["tag"]
    )
    assert notification_of([over._replace(open_alerts=1), over])["tag"] == alert["tag"]


@given(st.lists(st.text(min_size=1).map(lambda text: text * 40), min_size=1, max_size=15))
def test_any_names_stay_short_plain_lines(titles):
    made = notification_of([notice(str(at), title=one) for at, one in enumerate(titles)])
    lines = made["message"].split("\n")
    assert all(one.isprintable() for one in [made["title"], *lines]) and len(lines) <= 7
    assert len((made["title"] + made["message"]).encode()) < 2500

"""Which events go out together, when, and in which words."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.gateway.notifications.grouping import GroupTimer, next_groups
from edge_agent.gateway.notifications.notice import Notice
from edge_agent.gateway.notifications.notification import notification_of

LEVEL = [{"name": "air", "kind": "level", "before": -19.04, "after": -6.237}]
LIMIT = [{"name": "air", "kind": "limit", "before": -15, "after": -14.996}]


def notice(stream="freezer", name="change", channels=LEVEL, severity="warning", title=None):
    key = f"{stream}-{name}-{severity}"
    event = {"id": key, "incident_id": key, "event": name, "severity": severity}
    event |= {"gateway": "gw", "stream": stream, "channels": channels, "message": "air rose"}
    event["onset_time"] = "2026-07-03T12:05:00Z"
    return Notice(event, title or stream, "zigbee2mqtt", {"air": "°C"}, {"air": [-20.51, -17.5]}, 0)


def times_sent(events):
    """For (second, is_critical) of each event, with a group wait of 30 s."""
    timer, is_waiting, sent = GroupTimer(30), False, []
    for second in range(max(events)[0] + 40):
        for is_critical in (one for at, one in events if at == second):
            timer.add(is_critical, second)
            is_waiting = True
        if is_waiting and timer.is_due(second):
            timer.note_sent()
            is_waiting, sent = False, [*sent, second]
    return sent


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
def test_a_burst_is_sent_at_its_beginning_and_at_its_end(events, sent):
    assert times_sent(events) == sent


@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from(["silent", "recovered"]))))
def test_groups_lose_nothing_and_keep_each_streams_order(events):
    left, sent = [notice(stream, name, []) for stream, name in events], []
    while groups := next_groups(left):
        assert all(len({one.is_all_clear for one in group}) == 1 for group in groups)
        sent += [(one.stream, one.event["event"]) for group in groups for one in group]
        left = left[sum(map(len, groups)) :]
    assert sorted(sent, key=lambda one: one[0]) == sorted(events, key=lambda one: one[0])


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
    assert "room0" in made["message"] and " more\n" in made["message"]


def test_an_all_clear_replaces_its_alert_only_when_no_other_is_open():
    alert, over = notification_of([notice()]), notice(name="recovered", severity="info")
    assert notification_of([over])["tag"] == alert["tag"]
    partly = notification_of([over._replace(open_alerts=1)])
    assert (
        partly["title"] == "freezer: 1 alert still open, one over" and partly["tag"] != alert["tag"]
    )


@given(st.lists(st.text(min_size=1).map(lambda text: text * 40), min_size=1, max_size=15))
def test_any_names_stay_short_plain_lines(titles):
    made = notification_of([notice(str(at), title=one) for at, one in enumerate(titles)])
    lines = made["message"].split("\n")
    assert all(one.isprintable() for one in [made["title"], *lines]) and len(lines) <= 7
    assert len((made["title"] + made["message"]).encode()) < 2500

"""The user's own limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.limits import Limit
from edge_agent.monitor import Monitor
from tests.support.site import Site
from tests.support.streams import START_S, fit, without_ids


def of_limits(events):
    return [e for e in events if e["channels"] and e["channels"][0]["kind"] == "limit"]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("temperature>-15 for 75m", Limit("temperature", ">", -15, 4500)),
        ("  Flow rate (l/min) <= 1e1 FOR 2 hours ", Limit("Flow rate (l/min)", "<=", 10, 7200)),
        ("a>b≥−0.5", Limit("a>b", ">=", -0.5)),
    ],
)
def test_a_limit_is_read_as_people_write_it(text, limit):
    assert Limit.parse(text) == limit == Limit.parse(str(limit))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("temperature above 8,5°C 10m", "like 'temperature>8.5 for 10m'"),
        ("flow=<3", "names no channel"),
        ("flow<3 l/min", "like 'flow<3'"),
        ("flow>nan", "like 'temperature>-15 for 75m'"),
        ("flow>3 for a while", "is not a duration"),
        ("C0>3", "did you mean 'c0'"),
        ("humidity>3", "the channels are 'c0', 'c1', 'c2'"),
    ],
)
def test_a_bad_limit_is_refused_with_the_nearest_right_one(text, advice):
    with pytest.raises(InputError, match=advice):
        Site(limits=[text])


@given(st.text())
def test_any_text_is_a_limit_or_is_refused(text):
    try:
        limit = Limit.parse(text)
    except InputError as error:
        assert "limit" in str(error)
    else:
        assert Limit.parse(str(limit)).channel == limit.channel


@pytest.mark.parametrize("restarts", [False, True])
def test_a_limit_holds_for_its_time_through_any_learning_and_closes(restarts):
    site = Site(restarts=restarts, limits=["c0<25 for 75m"])
    assert of_limits(site.run(100) + site.run(75, c0=20) + site.run(300)) == []
    (crossed,) = of_limits(site.run(1000, c0=20))
    assert (crossed["event"], crossed["severity"]) == ("change", "critical")
    assert (crossed["onset_index"], crossed["index"]) == (475, 550)
    site.monitor.accept(), site.monitor.relearn()
    assert of_limits(site.run(500, c0=20)) == []
    (incident,) = site.incidents
    assert incident["id"] == crossed["id"] and incident["channels"][0]["normal"] == 25
    (over,) = of_limits(site.run(20))
    assert (over["related_id"], over["duration_s"]) == (crossed["id"], 1500 * 60)


def test_a_limit_in_the_bundle_holds_from_the_first_reading():
    bundle = fit(np.random.default_rng(0).normal(size=500), limits=["c0>9"])
    (event,) = Monitor(Bundle.from_bytes(bundle.to_bytes())).update([10.0])
    assert (event["index"], event["message"]) == (0, "c0 is 10, above its limit of 9")


def test_a_signal_that_hovers_at_its_limit_is_one_incident():
    site = Site(limits=["c0>32"])
    assert len(of_limits(site.run(5000))) == 1


def test_no_answer_moves_a_limit():
    site = Site(limits=["c0>20"])
    site.run(5)
    with pytest.raises(InputError, match="change the limit"):
        site.monitor.false_alarm()


def test_a_limit_for_a_time_needs_times():
    with pytest.raises(InputError, match="needs a recording with times"):
        fit(np.arange(100.0), limits=["c0>9 for 1h"])


@given(st.integers(0, 2**32 - 1), st.integers(1, 90))
def test_limits_do_not_depend_on_blocks_gaps_or_a_clock_set_back(seed, size):
    rng = np.random.default_rng(seed)
    values = np.sin(np.arange(400) / 15) + rng.normal(0, 0.1, 400)
    values[rng.random(400) < 0.1] = np.nan
    times = START_S + rng.choice([60, 60, 60, 0, -900], 400).cumsum()
    options = {"limits": ["c0>0.3 for 5m", "c0<-0.5"]}
    whole, monitor = Monitor(_BUNDLE, **options).update(values, times), Monitor(_BUNDLE, **options)
    parts = [
        e
        for at in range(0, 400, size)
        for e in monitor.update(values[at : at + size], times[at : at + size])
    ]
    assert len(of_limits(whole)) >= 8 and without_ids(parts) == without_ids(whole)


_BUNDLE = fit(np.random.default_rng(0).normal(size=500))


def test_one_wrong_reading_does_not_start_a_limits_time_afresh():
    values = np.where(np.arange(200) % 50 == 49, -127.0, 9.0)
    events = Monitor(_BUNDLE, limits=["c0>5 for 75m"]).update(
        values, START_S + 60.0 * np.arange(200)
    )
    assert [event["index"] for event in of_limits(events)] == [75]

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from edge_agent.gateway.mqtt.topics import Pattern, check_name, without_overlap
from edge_agent.parsing.text import escape

FILTERS = st.builds(
    lambda levels, ending: "/".join(levels + ending),
    st.lists(st.sampled_from("ab+"), min_size=1, max_size=3),
    st.sampled_from([[], ["#"]]),
)
TOPICS = ["/".join(one) for size in range(1, 5) for one in itertools.product("abc", repeat=size)]


@pytest.mark.parametrize(
    ("pattern", "topic", "match"),
    [
        ("tele/+/SENSOR", "tele/hall/SENSOR", ("hall", None)),
        ("tele/+/SENSOR", "tele/hall/LWT", None),
        ("home/+/{channel}", "home/10.0.0.7/heat", ("10.0.0.7", "heat")),
        ("site/#", "site/a/b", ("a.b", None)),
        ("site/#", "site/a.b", ("a%2Eb", None)),
        ("site/+", "site/x\ny", ("x%0Ay", None)),
        ("site/+", "site/", ("%", None)),
    ],
)
def test_a_topic_names_its_device_and_channel(pattern, topic, match):
    assert Pattern.parse(pattern).match(topic) == match


@given(FILTERS)
def test_patterns_match_as_paho_says(text):
    pattern = Pattern.parse(text)
    assert all(bool(pattern.match(one)) == topic_matches_sub(text, one) for one in TOPICS)


@given(st.lists(FILTERS, max_size=5))
def test_each_wanted_topic_is_subscribed_to_exactly_once(filters):
    merged = without_overlap(filters)
    for topic in TOPICS:
        if any(topic_matches_sub(one, topic) for one in filters):
            assert sum(topic_matches_sub(one, topic) for one in merged) == 1


@given(st.text(min_size=1, max_size=12), st.text(min_size=1, max_size=12))
def test_any_text_escapes_to_a_name_of_its_own_that_fits_a_topic(first, second):
    check_name(escape(first), "it")
    assert (escape(first) == escape(second)) == (first == second)

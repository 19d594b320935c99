import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.detectors.explain import Moved
from edge_agent.monitor.wording import back_to_normal, change
from tests.support.streams import only, watch


@pytest.mark.parametrize(
    ("moved", "message"),
    [
        ([Moved(0, "level", 32.1234, 28.4321)], "flow fell from 32.1 to 28.4"),
        ([Moved(0, "level", 1013.21, 1013.58)], "flow rose from 1013.2 to 1013.6"),
        ([Moved(1, "spread", 0.5, 1.0)], "the spread of heat rose from 0.5 to 1"),
        (
            [Moved(0, "relation", 0.9, 0.1, 1), Moved(1, "relation", 0.9, 0.1, 0)],
            "the correlation of flow with heat fell from 0.9 to 0.1",
        ),
        (
            [Moved(0, "relation", 0.9991, 0.9968, 1)],
            "the correlation of flow with heat fell from 0.999 to 0.997",
        ),
    ],
)
def test_the_message_shows_the_difference_in_few_digits(moved, message):
    assert change(moved, ["flow", "heat"]) == message


@given(st.integers(0, 2**32 - 1))
@settings(max_examples=25)
def test_a_message_about_a_level_has_values_that_the_sensor_gave_and_their_direction(seed):
    rng, at = np.random.default_rng(seed), np.arange(6000)
    power = (at // 60 % 3 == 0) * rng.normal(80, 2, 6000) + (rng.random(6000) < 0.02)
    for start in rng.integers(3000, 6000, 5):
        power[start:] *= rng.choice([0.4, 0.8, 1.5])
    changes = only("change", watch(power.round(1), 3000))
    assert changes
    for event in changes:
        channel = event["channels"][0]
        if channel["kind"] == "level":
            assert min(channel["before"], channel["after"]) >= 0 and channel["after"] <= power.max()
        if said := re.search(r"(rose|fell) from (\S+) to ([^\s;]+)", event["message"]):
            assert float(said[2]) != float(said[3])
            assert (said[1] == "rose") == (float(said[3]) > float(said[2]))


def test_a_difference_that_is_only_rounding_adds_no_digits():
    moved = Moved(0, "level", 64.5988630557541, 64.59886305575408)
    assert back_to_normal([moved], ["flow"]) == "flow is back to normal at 64.6"

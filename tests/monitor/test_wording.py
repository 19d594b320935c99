import pytest

from edge_agent.detectors.explain import Moved
from edge_agent.monitor.wording import change_message


@pytest.mark.parametrize(
    ("moved", "message"),
    [
        ([Moved(0, "level", 32.1234, 28.4321)], "flow fell from 32.1 to 28.4"),
        ([Moved(0, "level", 1013.21, 1013.58)], "flow rose from 1013.2 to 1013.6"),
        ([Moved(1, "spread", 0.5, 1.0)], "the spread of heat rose from 0.5 to 1"),
        (
            [Moved(0, "relation", 0.9, 0.1, 1), Moved(1, "relation", 0.9, 0.1, 0)],
            "the correlation of flow with heat fell from 0.90 to 0.10",
        ),
    ],
)
def test_the_message_shows_the_difference_in_few_digits(moved, message):
    assert change_message(moved, ["flow", "heat"]) == message

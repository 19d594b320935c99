"""A stream follows a firmware update."""

import json

import numpy as np
import pytest

from edge_agent.gateway.config import FirstFitSettings
from edge_agent.gateway.mqtt.command import Command
from edge_agent.parsing.stream.shape import Shape
from tests.support.gateway_streams import new_stream, open_ids, restarted, state_of, work_off
from tests.support.pump import START_S

RELEARN = Command.parse(b"relearn")
SETTINGS = {"bundle": False, "first_fit": FirstFitSettings(readings=100)}


class Device:
    def __init__(self):
        self.count, self._rng = 0, np.random.default_rng(0)

    def send(self, stream, count, **levels):
        messages = []
        for self.count in range(self.count + 1, self.count + count + 1):  # noqa: B020
            fields = {name: round(self._rng.normal(one, 0.1), 2) for name, one in levels.items()}
            payload = json.dumps({**fields, "tick": self.count}).encode()
            messages.append((payload, START_S + self.count, None))
        stream.receive(messages, has_room=True)
        return work_off(stream)


@pytest.mark.parametrize("before", [40, 200], ids=["gathering", "watching"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_renamed_field_is_named_once_and_relearn_adopts_it(before, restarts, caplog):
    settings = {**SETTINGS, "limits": ("humidity>60",)}

    def again(stream):
        return restarted(stream, **settings) if restarts else stream

    stream, device = new_stream(**settings), Device()
    (crossed,) = device.send(stream, before, temperature=20, humidity=70)
    for _ in range(3):
        stream = again(stream)
        device.send(stream, 5, temp=20, humidity=70, linkquality=80)
    stream = again(stream)
    state = state_of(stream)
    assert (state["new_fields"], state["gone_channels"]) == (["temp"], ["temperature"])
    assert caplog.text.count("it now sends 'temp',") == 1 == caplog.text.count("it now sends")

    assert stream.execute(RELEARN)
    stream = again(stream)
    assert stream.intake.channels == ("humidity", "temp") and open_ids(stream) == [crossed["id"]]
    assert (state_of(stream)["state"], state_of(stream)["new_fields"]) == ("learning", [])
    assert device.send(stream, 300, temp=20, humidity=70, linkquality=80) == []
    stream = again(stream)
    change = device.send(stream, 60, temp=28, humidity=70)[0]
    assert change["channels"][0]["name"] == "temp" and change["index"] >= before + 310
    assert crossed["id"] in [
        e.get("related_id") for e in device.send(stream, 9, temp=28, humidity=50)
    ]


def test_a_silence_of_a_stream_whose_only_field_was_renamed_ends_with_the_next_message():
    stream, device = new_stream(**SETTINGS), Device()
    device.send(stream, 200, temperature=20)
    device.send(stream, 5, temp=20)
    stream.reader.heard_at -= 7200
    (silent,) = stream.tick(can_hear=True)
    assert stream.execute(RELEARN) and stream.intake.channels == ("temp",)
    assert open_ids(stream) == [silent["id"]]
    assert [event["related_id"] for event in device.send(stream, 1, temp=20)] == [silent["id"]]


def test_a_limit_on_a_field_that_comes_late_holds_once_it_is_adopted():
    stream, device = new_stream(**SETTINGS, limits=("battery<10",)), Device()
    device.send(stream, 200, heat=20)
    assert device.send(stream, 2, heat=20, battery=5) == [] and state_of(stream)["refused_limits"]
    assert stream.execute(RELEARN) and not state_of(stream)["refused_limits"]
    assert device.send(stream, 1, heat=20, battery=5)[0]["severity"] == "critical"


def test_a_limit_on_a_channel_that_is_let_go_is_refused_and_a_switch_with_one_is_kept():
    stream, device = new_stream(**SETTINGS, limits=("heat>50", "leak>0.5")), Device()
    stream.receive([(b'{"heat": 20, "leak": false}', START_S, None)] * 10, has_room=True)
    device.send(stream, 5, temp=20)
    assert stream.execute(RELEARN) and stream.intake.channels == ("leak", "temp", "tick")
    (refusal,) = state_of(stream)["refused_limits"]
    assert "heat>50" in refusal


def test_a_new_topic_and_a_new_column_are_new_fields():
    topics, rows = new_stream(**SETTINGS), new_stream(**SETTINGS)
    names = ["heat"] * 40 + ["door", "heat", "wifi_signal"] * 2
    topics.receive([(b"1", START_S + at, name) for at, name in enumerate(names)], has_room=True)
    lines = [b"a,b", *[b"1,2"] * 40, b"a,b,c", *[b"1,2,3"] * 9]
    for line in lines:
        rows.receive([(line, START_S, None)], has_room=True)
    assert (state_of(topics)["new_fields"], state_of(topics)["gone_channels"]) == (["door"], [])
    assert (state_of(rows)["new_fields"], state_of(rows)["gone_channels"]) == (["c"], [])


@pytest.mark.parametrize(
    ("shape", "times"), [(Shape(), 1), (Shape(ignore=("ex*",)), 9), (Shape(("heat",)), 9)]
)
def test_a_field_that_comes_once_or_is_not_asked_for_is_no_news(shape, times):
    stream, device = new_stream(**SETTINGS, shape=shape), Device()
    device.send(stream, 200, heat=20)
    device.send(stream, times, heat=20, extra=3)
    assert state_of(stream)["new_fields"] == []
    assert stream.execute(RELEARN) and stream.bundle

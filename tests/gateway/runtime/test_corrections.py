"""A stream corrects its own choice between a level and a total."""

import json

import numpy as np
import pytest

from edge_agent.gateway.config import FirstFitSettings
from edge_agent.parsing.stream.shape import Shape
from tests.support import pump
from tests.support.gateway_streams import new_stream, open_ids, restarted, work_off

SETTINGS = {"bundle": False, "first_fit": FirstFitSettings(readings=100)}
COUNT = np.arange(1500)
NOISE, MORE_NOISE = np.random.default_rng(0).normal(0, 1, (2, 1500))
# A meter that stands still in the first fit's readings. Its pace doubles at 1300.
METER = 500 + np.cumsum((COUNT >= 200) * (1 + (COUNT >= 1300)) * (1 + NOISE / 20))
# It warms steadily in those readings, and then wanders about 40 until it steps at 1300.
BOILER = np.where(COUNT < 120, np.cumsum(0.3 + NOISE / 20), 40 + NOISE / 5 + 5 * (COUNT >= 1300))


def send(stream, values, batch=1500, other=20 + MORE_NOISE / 9, start=0):
    times, events = pump.START_S + 10 * COUNT, []
    rows = zip(times.tolist(), values.round(3).tolist(), other.round(2).tolist(), strict=False)
    lines = [(json.dumps({"time": t, "x": x, "y": y}).encode(), t, None) for t, x, y in rows]
    for at in range(start, len(lines), batch):
        stream.receive(lines[at : at + batch], has_room=True)
        events += work_off(stream)
    return events


@pytest.mark.parametrize(("values", "channel"), [(METER, "rate(x)"), (BOILER, "x")])
def test_a_disproved_choice_is_corrected_however_readings_are_batched(values, channel, caplog):
    streams = [new_stream(**SETTINGS) for _ in range(3)]
    found = [send(one, values, batch) for one, batch in zip(streams, (1500, 50, 7), strict=True)]
    assert pump.gist(found[0]) == pump.gist(found[1]) == pump.gist(found[2])
    assert caplog.text.count(f"should be {channel!r}") == 3 == caplog.text.count("should be")
    later = [one for one in found[0] if one["index"] > 400 and one["severity"] != "info"]
    assert later[0]["channels"][0]["name"] == channel and 1300 <= later[0]["index"] < 1320
    assert restarted(streams[0], **SETTINGS).intake.channels == (channel, "y")


def test_a_level_that_drifts_steadily_stays_a_fault_also_after_a_restart():
    values = np.where(
        COUNT < 300, 20 + NOISE / 9, 21 + np.cumsum((COUNT >= 300) * (9 + NOISE)) / 99
    )
    stream = new_stream(**SETTINGS)
    send(stream, values[:300])
    stream = restarted(stream, **SETTINGS)
    send(stream, values, start=300)
    assert stream.intake.channels == ("x", "y") and open_ids(stream)


def test_a_correction_waits_for_the_end_of_another_channels_fault():
    stream, other = new_stream(**SETTINGS), 20 + MORE_NOISE / 9 + 5 * (abs(COUNT - 450) < 300)
    send(stream, METER[:700], other=other)
    assert stream.intake.channels == ("x", "y")
    send(stream, METER, other=other, start=700)
    assert stream.intake.channels == ("rate(x)", "y")


def test_the_users_word_is_never_corrected():
    stream = new_stream(**SETTINGS, shape=Shape(kinds=(("x", "level"),)))
    send(stream, METER)
    assert stream.intake.channels == ("x", "y") and stream.bundle.verbatim == ("x",)

import json

import msgpack
import numpy as np
import pytest

from edge_agent.clock import timestamp
from edge_agent.fitting import fit_bundle
from tests.support import pump
from tests.support.processes import complete, events_in, module
from tests.support.schemas import check_event

VALUES = pump.readings((300, 0), (1500, 1))
MAPS = [dict(zip(pump.CHANNELS, row, strict=True)) for row in VALUES.tolist()]
PLAIN = b"\n".join(pump.lines(VALUES))


@pytest.fixture
def replay(tmp_path, bundle_file):
    def replay(data):
        (tmp_path / "lines").write_bytes(data)
        return complete(module("edge_agent", "replay", bundle_file, tmp_path / "lines"))

    return replay


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.replace(b"\n", b"\r\nboot\r\n\xfe\xff 1\r\n"),
        PLAIN.decode().encode("utf-16"),
        "\n".join(map(json.dumps, MAPS)).encode(),
        b"".join(map(msgpack.packb, MAPS)),
    ],
    ids=["plain", "noisy", "utf-16", "json", "msgpack"],
)
def test_replay_prints_the_monitors_events_and_nothing_else(replay, data):
    result = replay(data)
    events = events_in(result.stdout)
    assert [event["event"] for event in events] == ["change", "relearned"]
    assert (result.returncode, pump.gist(events)) == (0, pump.expected(VALUES))
    assert len(result.stderr.splitlines()) <= 2
    for event in events:
        check_event(event)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"flow,pressure,other\n" + PLAIN, "lacks the bundle's channel 'temperature'"),
        (b'{"flow": 32, "pressure": 2.4}\n', "lacks the bundle's channel 'temperature'"),
        (b"1,2\n" * 10, "holds no reading"),
        (json.dumps(MAPS[:9], indent=1).encode(), "one JSON document"),
    ],
    ids=["header", "json", "width", "document"],
)
def test_a_file_that_does_not_suit_the_bundle_gets_a_clear_message(replay, data, message):
    result = replay(data)
    assert result.returncode == 2 and message in result.stderr


def test_a_damaged_bundle_gets_one_clear_message(replay, bundle_file):
    bundle_file.write_bytes(bundle_file.read_bytes()[:-9])
    result = replay(PLAIN)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "pump.bundle: it is damaged" in result.stderr


def test_one_sentinel_of_a_quantised_sensor_is_a_glitch_and_many_are_a_fault(replay, bundle_file):
    values = (pump.readings((4000, 0))[:, :1] * 2).round() / 2
    bundle = fit_bundle(values[:2000], ["heat"], missing=[85, -127])
    bundle_file.write_bytes(bundle.to_bytes())
    values[2100], values[3000:3800] = 85, -127
    events = events_in(replay(b"\n".join(pump.lines(values[2000:]))).stdout)
    assert [(event["event"], event["onset_index"]) for event in events] == [
        ("silent", 1000),
        ("recovered", 1800),
    ]
    for event in events:
        check_event(event)


def test_a_daily_cycle_that_cannot_be_followed_without_times_is_named(replay, bundle_file):
    times = pump.START_S + 600.0 * np.arange(1500)
    values = pump.readings((1500, 0))
    values[:, 2] += 5 * np.sin(times * 2 * np.pi / 86400)
    bundle_file.write_bytes(fit_bundle(values, pump.CHANNELS, times).to_bytes())
    untimed = replay(b"\n".join(pump.lines(values[:99])))
    assert "not watched in 99 of 99 readings: 'temperature'" in untimed.stderr
    timed = replay(b"\n".join(pump.lines(np.c_[times, values][:99])))
    assert (timed.returncode, len(timed.stderr.splitlines())) == (0, 1)


@pytest.mark.parametrize(("row", "ahead_s"), [(0, 3.2e8), (100, 43200)])
def test_a_time_far_ahead_changes_no_event(replay, row, ahead_s):
    times = pump.START_S + np.arange(len(VALUES), dtype=float)
    times[row] += ahead_s
    events = events_in(replay(b"\n".join(pump.lines(np.c_[times, VALUES]))).stdout)
    assert pump.gist(events) == pump.expected(VALUES)
    assert events[0]["onset_time"] == timestamp(pump.START_S + 300)

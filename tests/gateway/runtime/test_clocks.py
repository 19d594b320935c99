"""Wrong clocks cost no limit and no reading, and raise no false alert."""

import json
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from edge_agent.clock import timestamp
from edge_agent.gateway.config import load_config
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage import chunks
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.parsing.stream.intake import Intake, concatenate
from edge_agent.parsing.stream.shape import Shape
from edge_agent.timekeeping.keeper import Arrival
from tests.support.crossings import BRIEF, COUNT, HELD, LASTING, VALUES
from tests.support.gateway_streams import work_off
from tests.support.processes import Process

START_S, HOUR_S, DAY_S, YEAR_S = 1772359200.0, 3600.0, 86400.0, 365 * 86400.0


def new_stream(for_s, detector="none", limit="level>5", archive=None):
    flags = {"stdin": True, "limit": [f"{limit} for {for_s:g}s"]}
    (section,) = load_config(flags).sections
    section = replace(section, first_fit=replace(section.first_fit, detector=detector))
    return Stream("gw", section, "", None, Throttle(period_s=0), archive or Archive.in_memory())


def arrival(time_s, stepped_s=0.0):
    found = Arrival(time_s + stepped_s)
    found.stepped_s = stepped_s
    return found


def play(stream, values, stamps, arrivals, rng=None):
    """In batches of any size, as the main loop may take them."""
    messages = []
    for value, stamp, at in zip(values, stamps, arrivals, strict=True):
        fields = {} if stamp is None else {"time": timestamp(round(stamp))}
        messages.append((json.dumps(fields | {"level": value}).encode(), at, None))
    events = []
    while messages:
        size = rng.choice([1, 1, 3, 40]) if rng else 1
        stream.receive(messages[:size], has_room=True)
        events, messages = events + work_off(stream), messages[size:]
    stream.flush(interrupted=True)
    return events + work_off(stream)


def restarted(stream, for_s):
    stream.recorder.flush()
    again = new_stream(for_s, archive=stream.recorder.archive)
    snapshot.resume(again, SavedStream.from_bytes(snapshot.save(stream, with_backlog=True)))
    return again


def kept(stream):
    stream.recorder.flush()
    archive, found = stream.recorder.archive, []
    for segment in archive.segments_of(stream.name):
        with archive.shelf.open(segment) as file:
            found += [chunks.decode(place.read(file)) for place in chunks.places(file)]
    found.sort(key=lambda one: one.first_index)
    return np.concatenate([one.values[:, 0] for one in found]), np.hstack([c.times for c in found])


def corrupted(true, fault, rng):
    """The device's stamps, or None for each, and the gateway's steps so far."""
    stamps, steps = true.copy(), np.zeros(COUNT)
    at, size = rng.choice([*BRIEF[::3], 335]), rng.choice([HOUR_S, 7 * HOUR_S, 40 * DAY_S, YEAR_S])
    kind, _, way = fault.partition(" ")
    size *= -1 if way == "back" else 1
    if kind == "stuck":
        stamps[at : at + rng.choice([60, COUNT])] = stamps[at]
    elif kind == "crawling":
        stamps[at:] = stamps[at] + (stamps[at:] - stamps[at]) / rng.choice([3, 60])
    elif kind == "alternating":
        stamps[at:] = stamps[at] + np.arange(COUNT - at) % 2 * rng.choice([1, -1, 7, 60, size])
    elif kind == "stray":
        for row in rng.choice(np.arange(20, COUNT - 20, 10), 35, replace=False):
            stamps[row : row + rng.choice([1, 1, 3])] += size * rng.uniform(1, 2)
    elif kind == "step":
        stamps[at:] += size
    elif kind == "set":  # It was wrong until then.
        stamps[:at] -= size
    else:
        steps[at:] = size
    if kind == "both":  # The stamps are from the gateway's own clock.
        stamps[at:] += size
    return [None] * COUNT if kind == "unstamped" else stamps, steps


WAYS = ("ahead", "back")
OF_THE_DEVICE = ["stuck", *(f"{kind} {way}" for kind in ("stray", "step", "set") for way in WAYS)]
OF_THE_GATEWAY = [f"{kind} {way}" for kind in ("gateway", "both", "unstamped") for way in WAYS]


def check(stream, events, slack):
    (alarm,) = (one for one in events if one["severity"] != "info")
    assert alarm["severity"] == "critical" and alarm["onset_index"] == LASTING[0]
    assert abs(alarm["index"] - LASTING[HELD]) <= slack
    assert " days" not in alarm["message"]
    values, times = kept(stream)
    assert values.tolist() == VALUES.tolist()
    return times


@pytest.mark.parametrize("fault", OF_THE_DEVICE + OF_THE_GATEWAY)
def test_a_live_streams_limit_fires_when_due_and_only_then(fault, caplog):
    for seed in range(6):
        rng, period_s = np.random.default_rng(seed), [5.0, 60.0, 300.0][seed % 3]
        true = START_S + period_s * np.arange(COUNT)
        stamps, steps = corrupted(true, fault, rng)
        arrivals = list(map(arrival, true + rng.uniform(0, 0.4, COUNT), steps))
        stream = new_stream(HELD * period_s)
        caplog.clear()
        times = check(stream, play(stream, VALUES, stamps, arrivals, rng), slack=1)
        if fault in OF_THE_DEVICE:
            # Until a clock is set, nothing says which of the two is wrong.
            rows = slice(340, None) if fault.startswith("set") else slice(None)
            assert times[rows] == pytest.approx(true[rows], abs=2)
            assert caplog.text.count("the device's time") == (not fault.startswith("set"))
        else:
            last_s = true[-1] + steps[-1] * (not fault.startswith("gateway"))
            assert times[-1] == pytest.approx(last_s, abs=2)


@pytest.mark.parametrize("fault", ["crawling", "alternating"])
def test_so_does_one_whose_clock_moves_but_gets_nowhere(fault, caplog):
    for seed in range(32):
        rng, period_s = np.random.default_rng(seed), [1.0, 5.0, 60.0, 300.0][seed % 4]
        true = START_S + period_s * np.arange(COUNT)
        stamps, _ = corrupted(true, fault, rng)
        stream = new_stream(HELD * period_s)
        caplog.clear()
        events = play(stream, VALUES, stamps, (true + rng.uniform(0, 0.4, COUNT)).tolist(), rng)
        # It takes three readings and ten seconds to tell such a clock from a late message.
        slack = 3 + 12 // period_s
        assert check(stream, events, slack) == pytest.approx(true, abs=slack * period_s + 10)
        assert "the device's time" in caplog.text


@pytest.mark.parametrize("row", [1, 2])
@pytest.mark.parametrize("length", [1, 3, COUNT])
@pytest.mark.parametrize(
    ("period_s", "off_s", "waiting"),
    [(0.5, 0, 0), (1, 0, 0), (1, 0, 2), (60, 0, 2), (1, 40 * DAY_S, 0), (60, -HOUR_S, 0)],
)
def test_a_stamp_far_ahead_right_after_a_start_makes_no_limit_due(
    row, length, period_s, off_s, waiting
):
    """Some messages may be `waiting` for the start, and the device's clock may be off."""
    true = START_S + period_s * np.arange(COUNT)
    stamps, arrivals = true + off_s, np.maximum(true, true[waiting])
    stamps[row : row + length] += YEAR_S
    values, stream, events = (
        np.r_[[9.1, 9.2, 9.3, 9.4], VALUES[4:]],
        new_stream(HELD * period_s),
        [],
    )
    for value, stamp, at in zip(values.tolist(), stamps.tolist(), arrivals.tolist(), strict=True):
        events += play(stream, [value], [stamp], [at])
    assert [one["onset_index"] for one in events if one["severity"] != "info"] == [LASTING[0]]
    if not (off_s or waiting):
        assert kept(stream)[1] == pytest.approx(true, abs=2)


@pytest.mark.parametrize("pause_s", [0.01, 0.5])
def test_a_recording_that_is_played_slowly_keeps_its_stamps(pause_s, caplog):
    true, stream = START_S + 300.0 * np.arange(COUNT), new_stream(HELD * 300)
    events = play(stream, VALUES, true, (START_S + YEAR_S + pause_s * np.arange(COUNT)).tolist())
    assert check(stream, events, slack=0).tolist() == true.tolist()
    assert "the device's time" not in caplog.text


@pytest.mark.parametrize("fault", ["stuck", "stray ahead", "stray back", "step back"])
def test_so_does_that_of_a_recording_at_full_speed_whose_gaps_stay(fault):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        true = START_S + 60.0 * np.arange(COUNT)
        stamps, _ = corrupted(true, fault, rng)
        stamps[15:] += 3 * DAY_S
        stream = new_stream(HELD * 60.0)
        arrivals = START_S + 0.7 * YEAR_S + np.arange(COUNT) // 50 / 100
        events = play(stream, VALUES, stamps, arrivals.tolist(), rng)
        times = check(stream, events, slack=1)
        assert times[14:16].tolist() == stamps[14:16].tolist()
        assert times[-1] == pytest.approx(true[-1] + 3 * DAY_S, abs=60)


@pytest.mark.parametrize("is_stamped", [False, True])
@pytest.mark.parametrize("wrong_s", [40 * DAY_S, -40 * DAY_S, HOUR_S])
def test_a_start_with_the_gateways_clock_wrong_and_then_set(is_stamped, wrong_s):
    true, start, set_at = START_S + 60.0 * np.arange(COUNT), BRIEF[45], BRIEF[85]
    stamps = true if is_stamped else [None] * COUNT
    stream = new_stream(HELD * 60.0)
    events = play(stream, VALUES[:start], stamps[:start], true[:start].tolist())
    stream = restarted(stream, HELD * 60.0)
    arrivals = [
        arrival(true[at] + wrong_s, -wrong_s * (at >= set_at)) for at in range(start, COUNT)
    ]
    events += play(stream, VALUES[start:], stamps[start:], arrivals)
    assert check(stream, events, slack=1)[set_at:].tolist() == true[set_at:].tolist()


def test_a_step_of_the_gateways_clock_makes_no_run_overdue():
    """A pump that runs for half a minute every two hours, and else reports every ten minutes."""

    def notified(step_s, delay_s=0.0):
        rng, cycle_s = np.random.default_rng(0), [0, 2, 15, 30, *range(600, 7200, 600)]
        times = (START_S + 7200.0 * np.arange(200)[:, None] + cycle_s).ravel()
        values = np.tile([500.0] * 3 + [0.0] * 12, 200) * rng.normal(1, 0.02, len(times))
        is_later = np.arange(len(times)) > 198 * len(cycle_s) + 1
        arrivals = list(map(arrival, times + delay_s * is_later, step_s * is_later))
        events = play(new_stream(60, "auto", "level<-1"), values, [None] * 3000, arrivals, rng)
        return [one["message"] for one in events if one["severity"] != "info"]

    assert notified(40 * DAY_S) == [] and "has been on for" in notified(0.0, delay_s=1500)[0]


def test_a_backlog_after_an_outage_and_uploads_in_batches_keep_their_stamps(caplog):
    true = START_S + 60.0 * np.arange(COUNT)
    outage = np.where((true > true[100]) & (true < true[390]), true[390], true)
    for arrivals in outage, true[29::30].repeat(30).tolist() + [true[-1]] * 10:
        stream = new_stream(HELD * 60.0)
        events = play(stream, VALUES, true, list(map(float, arrivals)))
        assert check(stream, events, slack=0).tolist() == true.tolist()
    assert "the device's time" not in caplog.text


def test_a_recording_that_is_fed_line_by_line_has_each_reading_tested_once():
    stream, events = new_stream(300), []
    for at, value in enumerate([1, 9, 1, 9, 1, 1]):
        events += play(stream, [value], [START_S + DAY_S * at**2], [START_S + YEAR_S])
    assert [one["onset_index"] for one in events if one["event"] == "change"] == [1, 3]


def local_times(fields, offsets_s):
    stream, true = new_stream(60), START_S + 50.0 * np.arange(len(offsets_s))
    for at, (time_s, offset_s) in enumerate(zip(true.tolist(), offsets_s, strict=True)):
        stamp = f"{datetime.fromtimestamp(time_s + offset_s, UTC):%Y-%m-%d %H:%M:%S}"
        payload = json.dumps({"time": stamp, **fields, "level": at % 3})
        stream.receive([(payload.encode(), time_s + 0.6, None)], has_room=True)
        work_off(stream)
    return (kept(stream)[1] - true).tolist()


@pytest.mark.parametrize("hours", [(1, 2), (2, 1), (-5, -4), (5.75, 5.75), (0, 1)])
def test_rtl_433s_local_stamps_need_no_zone_also_when_summer_time_changes(hours):
    offsets_s = np.repeat(hours, 40) * HOUR_S
    assert local_times({"model": "Acme-TH", "id": 37}, offsets_s) == [0.0] * 80


def test_another_devices_local_stamps_are_read_as_before_and_the_log_names_the_key(caplog):
    assert local_times({}, [HOUR_S] * 40) == [HOUR_S] * 40
    assert caplog.text.count("set timezone") == 1


STEPPED = """
import os, sys, time
from edge_agent import cli
true_time, flag = time.time, sys.argv.pop()
time.time = lambda: true_time() + 40 * 86400 * os.path.exists(flag)
cli.main()
"""


def test_the_running_agent_notices_a_step_of_its_clock(tmp_path):
    limits = "--limit", "level>5 for 1h", "--limit", "mark>5", "--limit", "mark<-5"
    with Process(
        [sys.executable, "-c", STEPPED, "run", "--stdin", *limits, tmp_path / "set"]
    ) as run:
        run.write([b'{"level": 9, "mark": 0}', b'{"level": 8, "mark": 9}'])
        run.wait_for(lambda: run.output, "the first mark")
        (tmp_path / "set").touch()
        run.write([b'{"level": 9, "mark": -9}'])
        run.wait_for(lambda: len(run.output) > 1, "the second mark")
        run.wait_for_log("clock was set forward by 40 days")
        assert run.stop() == 0
    assert [one["channels"][0]["limit"] for one in map(json.loads, run.output)] == [
        "mark>5",
        "mark<-5",
    ]


@pytest.mark.parametrize("size", [1, 2, 20])
def test_a_recordings_stray_stamp_is_mended_while_its_successor_waits_to_be_joined(size):
    fields = [("a", 0), ("b", 0), ("a", 60), ("b", 60), ("a", YEAR_S), ("a", 180), ("b", 180)]
    lines = [json.dumps({"time": START_S + at, name: at}).encode() for name, at in fields]
    messages = [(line, START_S + 2 * YEAR_S, None) for line in lines]
    intake = Intake(Shape(("a", "b")), lambda kind, message: None)
    blocks = [intake.feed(messages[at : at + size]) for at in range(0, len(messages), size)]
    times = concatenate(list(filter(None, [*blocks, intake.flush()]))).times
    assert (times - START_S).tolist() == [0, 60, 120, 180]

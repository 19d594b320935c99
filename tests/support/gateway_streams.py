"""Drives a gateway's Stream as the main loop and the worker do, in one thread."""

from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.runtime import slow_steps, snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.runtime.worker import run_job
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.parsing.stream.intake import Block
from tests.support import pump
from tests.support.schemas import check_event, check_state
from tests.support.site import told


def new_stream(bundle=True, archive=None, **settings):
    section = Section("pump", serial="port", **settings)
    return Stream("gw", section, "", pump.bundle() if bundle else None, Throttle(), archive)


def self_taught(channels=("level",), **settings):
    stream = new_stream(bundle=False, **{"refit": True, **settings})
    stream.reader.restart(channels, None)
    return stream


def notifications(stream, seconds, values, size=10**9):
    """For these readings, in blocks of this size."""
    events, values = [], values.reshape(len(values), -1)
    for at in range(0, len(values), size):
        rows = slice(at, at + size)
        stream.backlog.add(Block(values[rows], pump.START_S + seconds[rows] * 1.0))
        events += stream.let_out(work_off(stream))
    assert not stream.failures.count
    return told(events)


def give(stream, lines):
    messages = [(line, pump.START_S + at, None) for at, line in enumerate(lines)]
    stream.receive(messages, has_room=True)


def work_off(stream):
    events = stream.advance()
    while stream.is_behind:
        if stream.needs_refitter and (job := stream.begin_refit()):
            stream.refits.finish(*run_job(job))
        if stream.needs_worker and (step := slow_steps.begin(stream)):
            step.adopt(*run_job(step.job))
        events += stream.advance()
    return events


def restarted(stream, bundle=True, **settings):
    again = new_stream(bundle, stream.recorder.archive, **settings)
    snapshot.resume(again, SavedStream.from_bytes(snapshot.save(stream, with_backlog=True)))
    return again


def live(stream, *stretches):
    """The events that leave the stream for these readings, each checked against its schema."""
    give(stream, pump.lines(pump.readings(*stretches)))
    events = stream.let_out(work_off(stream))
    for event in events:
        check_event(event)
    return events


def state_of(stream):
    counters = {"queued_events": 0, "dropped_events": 0, "refused_messages": 0}
    names = {"schema": 1, "gateway": "gw", "stream": stream.name}
    state = {**names, **stream.status(), "gateway_counters": counters}
    check_state(state)
    return state


def open_ids(stream):
    return [incident["id"] for incident in state_of(stream)["incidents"]]

"""Drives a gateway's Stream as the main loop and the worker do, in one thread."""

from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.runtime.worker import run_job
from edge_agent.gateway.storage.saved_stream import SavedStream
from tests.support import pump


def new_stream(bundle=True, **settings):
    section = Section("pump", serial="port", **settings)
    return Stream("gw", section, "", pump.bundle() if bundle else None, Throttle())


def give(stream, lines):
    messages = [(line, pump.START_S + at, None) for at, line in enumerate(lines)]
    stream.receive(messages, has_room=True)


def work_off(stream):
    events = []
    while stream.is_behind:
        if stream.needs_worker:
            stream.end_job(*run_job(stream.begin_job()))
        events += stream.advance()
    return events


def restarted(stream, bundle=True, **settings):
    again = new_stream(bundle, **settings)
    snapshot.resume(again, SavedStream.from_bytes(snapshot.save(stream, with_backlog=True)))
    return again
